"""Runs chunks of work on a thread pool, with progress and cancelling."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np

from . import checks
from .blas import single_threaded_blas
from .checks import Array

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

CHUNK_POINTS = 2048


class CancelledError(Exception):
    """The ``cancelled`` callback given to :func:`execution` asked the work to stop."""


@dataclass(frozen=True)
class _Context:
    threads: int | None = None
    progress: Callable[[float], None] | None = None
    cancelled: Callable[[], bool] | None = None
    log: Callable[[str], None] | None = None
    status: Callable[[str], None] | None = None
    span: tuple[float, float] = (0.0, 1.0)
    job_size: int = 0


_DEFAULT = _Context()
_context: ContextVar[_Context] = ContextVar("geosmooth_execution", default=_DEFAULT)


@contextmanager
def _using(context: _Context) -> Iterator[None]:
    token = _context.set(context)
    try:
        yield
    finally:
        _context.reset(token)


@contextmanager
def execution(
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
    log: Callable[[str], None] | None = None,
    status: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Set how the calls inside a ``with`` block run. Results do not depend on it.

    ``threads`` defaults to every core. ``progress`` receives the finished share of each call, from 0 to 1.
    ``cancelled`` is polled, also from worker threads, and a true answer raises :class:`CancelledError`.
    ``log`` receives messages about the machine, such as numba being unusable.
    ``status`` receives a few words on the step that is starting.

    >>> from geosmooth.core import KernelRegression
    >>> with execution(threads=1):
    ...     KernelRegression(bandwidth=1).fit([[0, 0], [2, 0]], [1, 3]).predict([[1, 0]])
    array([2.])
    """
    checks.whole_number("number of threads", threads, 1)
    with _using(_Context(threads, progress, cancelled, log, status)):
        yield


def checkpoint() -> None:
    """Stop here if the work was cancelled."""
    cancelled = _context.get().cancelled
    if cancelled is not None and cancelled():
        raise CancelledError("The work was cancelled.")


def advance(share: float) -> None:
    """Report the finished share of the current portion."""
    checkpoint()
    context = _context.get()
    if context.progress is not None:
        start, end = context.span
        context.progress(start + share * (end - start))


def log(message: str) -> None:
    receiver = _context.get().log
    if receiver is not None:
        receiver(message)


def announce(step: str) -> None:
    """Say which step is starting."""
    receiver = _context.get().status
    if receiver is not None:
        receiver(step)


def job_size() -> int:
    """How many locations the whole job has, of which the caller sees one chunk."""
    return _context.get().job_size


@contextmanager
def portion(start: float, end: float) -> Iterator[None]:
    """Map the progress of a block of code on to a part of the current portion."""
    context = _context.get()
    low, high = context.span
    with _using(replace(context, span=(low + start * (high - low), low + end * (high - low)))):
        yield
        advance(1.0)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing temporary arrays back to the system, and faulting them in again each time.

    That can double a job's time. It keeps freed memory up to twice the largest block it has released, of at most
    32 MiB (see mallopt(3)), so one such block is released here. It is never touched, and costs nothing elsewhere.
    """
    np.empty(31 << 20, np.uint8)


def map_chunks(function: Callable[[Chunk], Result], chunks: Sequence[Chunk], size: int = 0) -> Iterator[Result]:
    """Yield ``function(chunk)`` in order, holding only a few results at once. ``size`` counts all locations."""
    outer = _context.get()
    abandoned = threading.Event()

    def should_stop() -> bool:
        return abandoned.is_set() or (outer.cancelled is not None and outer.cancelled())

    inner = replace(
        outer, threads=1, progress=None, status=None, cancelled=should_stop, job_size=max(size, outer.job_size)
    )

    def work(chunk: Chunk) -> Result:
        with _using(inner):
            checkpoint()
            return function(chunk)

    threads = min(outer.threads or os.cpu_count() or 1, len(chunks))
    _keep_freed_memory()
    with single_threaded_blas():
        results = map(work, chunks) if threads <= 1 else _pooled(work, chunks, threads, abandoned)
        for done, result in enumerate(results, start=1):
            advance(done / len(chunks))
            yield result


def _pooled(
    work: Callable[[Chunk], Result], chunks: Sequence[Chunk], threads: int, abandoned: threading.Event
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="geosmooth") as pool:
        try:
            for chunk in chunks:
                pending.append(pool.submit(work, chunk))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()


def abandonable(work: Callable[[], Result]) -> Result:
    """Run one long library call that cannot be stopped. A cancel stops the wait, and leaves it to finish unheeded."""
    if _context.get().cancelled is None:
        return work()
    pool = ThreadPoolExecutor(1, thread_name_prefix="geosmooth")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while not wait([future], timeout=0.1).done:
        checkpoint()
    return future.result()


def split_in_two(points: Array, rows: Array) -> tuple[Array, Array]:
    """Halve the rows across the longest side of their bounding box."""
    axes = points.take(rows, axis=0).T.copy()  # numpy reduces long rows much faster than short ones
    half = len(rows) // 2
    order = axes[(axes.max(axis=1) - axes.min(axis=1)).argmax()].argpartition(half)
    return rows[order[:half]], rows[order[half:]]


def compact_chunks(points: Array, limit: int) -> list[Array]:
    """Row numbers in groups of nearby points, which therefore share most of their neighbours."""
    # This halves them as split_in_two does, but all the groups of one size at once. Each is a stretch of the order.
    order, axes, waiting, starts = np.arange(len(points)), points.T.copy(), {len(points): [0]}, []
    while waiting:
        checkpoint()
        size = max(waiting)
        firsts, half = waiting.pop(size), size // 2
        if size <= limit:
            starts += firsts
            continue
        slots = np.add.outer(firsts, np.arange(size))
        rows, groups = order.take(slots), np.arange(len(firsts))
        along = axes.take(rows, axis=1)
        longest = (along.max(axis=2) - along.min(axis=2)).argmax(axis=0)
        order[slots] = rows.take(along[longest, groups].argpartition(half) + size * groups[:, None])
        waiting.setdefault(half, []).extend(firsts)
        waiting.setdefault(size - half, []).extend(first + half for first in firsts)
    starts.sort(reverse=True)
    return [order[start:end] for start, end in zip(starts, [len(points), *starts])]


def sampled_patches(points: Array, limit: int, seed: int, fewest: int = 4) -> Array:
    """All the row numbers, or about ``limit`` of them in a few compact patches, which keep the points' density."""
    if len(points) <= limit:
        return np.arange(len(points))
    patches = compact_chunks(points, limit // fewest)
    chosen = np.random.default_rng(seed).permutation(len(patches))[: limit // len(patches[0])]
    return np.sort(np.concatenate([patches[number] for number in chosen]))


def map_rows(function: Callable[[Array], Array], points: Array, limit: int = CHUNK_POINTS) -> Array:
    """Stack ``function(rows)``, which gives one result row per point, over compact chunks of the points."""
    if not len(points):
        return function(np.arange(0))
    if len(points) <= limit and _context.get().threads == 1 and _context.get().job_size:
        return function(np.arange(len(points)))  # already one chunk of a larger job
    return stack_chunks(function, compact_chunks(points, limit))


def stack_chunks(function: Callable[[Array], Array], chunks: Sequence[Array]) -> Array:
    """Like :func:`map_rows`, for given chunks that hold each row once."""
    stacked, count = np.empty(0), sum(map(len, chunks))
    for number, result in enumerate(map_chunks(function, chunks, count)):
        if number == 0:
            stacked = np.empty((count, *result.shape[1:]), result.dtype)
        stacked[chunks[number]] = result
    return stacked


def map_points(function: Callable[[Array], Array], points: Array, limit: int = CHUNK_POINTS) -> Array:
    """Like :func:`map_rows`, for a function of the points themselves."""
    return map_rows(lambda rows: function(points[rows]), points, limit)


def batches(rows: Array, count: int) -> list[Array]:
    """The rows in at most so many nearly equal parts, none of them empty."""
    return np.array_split(rows, min(count, len(rows))) if len(rows) else []

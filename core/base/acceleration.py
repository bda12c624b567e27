"""The numba policy: when a compiled loop replaces its numpy twin, and what happens when numba fails."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .execution import log

ENVIRONMENT_VARIABLE = "GEOSMOOTH_NUMBA"
# Reordered sums let the compiler use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@dataclass
class _State:
    permission: Callable[[], bool] | None = None
    failed: bool = False
    compiled: dict[Callable[..., None], Callable[..., None]] = field(default_factory=dict)


_state = _State()
_lock = threading.Lock()


def set_permission(permission: Callable[[], bool] | None) -> None:
    """Have the host application decide whether importing numba is safe. It is asked only for large jobs."""
    _state.permission = permission


def will_compile(large_job: bool) -> bool:
    """Whether :func:`run_compiled` would try numba, for callers whose loop needs costly arguments."""
    choice = os.environ.get(ENVIRONMENT_VARIABLE, "").strip()
    if _state.failed or choice == "0":
        return False
    if choice == "1":
        return True
    return large_job and (_state.permission is None or _state.permission())


def _compile(loop: Callable[..., None], arguments: tuple[Any, ...]) -> Callable[..., None]:
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="llvmlite")  # its own, and harmless
    import numba

    # Serial and nogil, for our own pool: numba's parallel mode can abort the process when two tasks overlap.
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    signature = tuple(numba.typeof(argument) for argument in arguments)
    try:
        compiled = numba.njit(cache=True, **options)(loop)
        compiled.compile(signature)
    except Exception:  # an unwritable or stale cache must not cost the speed-up
        compiled = numba.njit(**options)(loop)
        compiled.compile(signature)
    return compiled


def run_compiled(loop: Callable[..., None], *arguments: Any, large_job: bool) -> bool:
    """Run a loop, which fills its output arguments, through numba. False tells the caller to use numpy."""
    if not will_compile(large_job):
        return False
    try:
        with _lock:
            if _state.failed:
                return False
            if loop not in _state.compiled:
                _state.compiled[loop] = _compile(loop, arguments)
        _state.compiled[loop](*arguments)
    except Exception as error:  # a broken numba raises anything, from ImportError to SystemError
        with _lock:
            first, _state.failed = not _state.failed, True
        if first:
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            log(f"numba cannot be used ({reason}). Continuing with numpy, which gives the same results.")
        return False
    return True

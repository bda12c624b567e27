"""The permutation tests of the local statistics: what is shuffled, how often, and the p-values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from ..base.arithmetic import ranks_of
from ..base.checks import Array, InputError
from ..base.execution import advance, checkpoint, portion
from ..windows.observations import Observations
from .surrogates import Surrogates

Shuffle = Mapping[int, Array]  # for each field, the observation whose value each observation takes

MEANINGS = {
    "shuffle": "A small p-value means that the statistic is unlike what values scattered at random would give. Any "
    "trend or patchiness can cause that.",
    "spatial": "A small p-value means that the statistic is unlike what the field's broad trend and its usual "
    "patchiness would give. For a pair, it means that the two are related differently here than elsewhere.",
    "unrelated": "A small p-value means that the statistic is unlike what the field's broad trend and its usual "
    "patchiness would give. For a pair, it means that the two are related here, beyond their broad trends.",
}
_MAX_SHUFFLED = 500_000_000
_AUTOMATIC_SHUFFLED = 100_000_000
_BATCH_VALUES = 500_000
_LEVEL = 0.05
_SETTLED = 20  # chance results on each side. The p-value is then known to about a fifth of itself.
_ROUND = 25


def enough_permutations(window_share: float, values: int) -> int:
    """So many that a patch of half a window's share of the map can pass the false discovery adjustment.

    The least p-value is 2/(count + 1), and the adjustment divides it by the share of places that have it.
    """
    wanted = 1000 * min(math.ceil(2 / (_LEVEL * window_share / 2) / 1000), 10)
    return max(100, min(wanted, _AUTOMATIC_SHUFFLED // values // 100 * 100)) - 1


def pattern_strength(data: Observations, values: Array) -> float:
    """The correlation of ranks with those at the nearest other sites, in rough standard errors."""
    rows, ranks = data.sample(2000, 0), ranks_of(values)
    around = ranks[data.without_barriers().nearest(data.positions[rows], 6, skip_site=True)[1]].mean(axis=1)
    if not (np.ptp(ranks[rows]) and np.ptp(around)):
        return 0.0
    return float(np.corrcoef(ranks[rows], around)[0, 1]) * math.sqrt(len(rows))


def is_patterned(data: Observations, values: Array) -> bool:
    return pattern_strength(data, values) > 4


def draw_shuffles(data: Observations, fields: Mapping[int, Array], test: str, count: int, seed: int) -> list[Shuffle]:
    """Fields move together, and so stay related, unless the test is "unrelated"."""
    size, tables = len(data), 1 if test == "shuffle" else len(fields)
    if count * size * tables > _MAX_SHUFFLED:
        raise InputError(
            f"{count:,} permutations of {size * tables:,} values pass the limit of {_MAX_SHUFFLED:,} "
            f"shuffled values. Use at most {_MAX_SHUFFLED // (size * tables):,} permutations."
        )

    def draw(stream: int, finish: Callable[[Array], Array]) -> Array:
        generator, table = np.random.default_rng(stream), np.empty((count, size), np.int32)
        for start in range(0, count, step := 1 + _BATCH_VALUES // size):
            advance(start / count)
            part = table[start : start + step]
            part[:] = finish(np.array([generator.permutation(size) for _ in part]))
        return table

    if test == "shuffle":
        return [dict.fromkeys(fields, row) for row in draw(seed, lambda plain: plain)]
    # The smoothest goes first: a noisy field is a smooth one plus independent noise, but not the other way round.
    order = sorted(fields, key=lambda field: -pattern_strength(data, fields[field]))
    drawn, earlier = [], list[Surrogates]()
    for number, field in enumerate(order):
        with portion(number / tables, (number + 0.5) / tables):
            surrogates = Surrogates(data, fields[field], seed, earlier if test == "spatial" else ())
            earlier.append(surrogates)
        with portion((number + 0.5) / tables, (number + 1) / tables):
            drawn.append(draw(seed + 1 + field * (test == "unrelated"), surrogates.from_shuffles))
    return [dict(zip(order, rows)) for rows in zip(*drawn)]


def p_values(
    observed: Array, by_chance: Callable[[Array, Shuffle], Array], shuffles: list[Shuffle], stop_early: bool
) -> Array:
    """Two-sided, for (places, statistics). ``by_chance`` gives the statistics at some of the places.

    With ``stop_early``, a result that is plainly ordinary gets no more shuffles (Besag and Clifford 1991).
    """
    counts = np.ones((3, *observed.shape))  # as low, as high and defined, with the observed result among them
    limit = _SETTLED if stop_early else math.inf
    for start in range(0, len(shuffles), _ROUND):
        rows = np.flatnonzero((np.isfinite(observed) & (counts[:2].min(axis=0) <= limit)).any(axis=1))
        if not len(rows):
            break
        seen, part = observed[rows], counts[:, rows]
        tie = 1e-12 * np.abs(seen)
        for shuffle in shuffles[start : start + _ROUND]:
            checkpoint()
            chance = by_chance(rows, shuffle)
            part += (part[:2].min(axis=0) <= limit) & [chance <= seen + tie, chance >= seen - tie, np.isfinite(chance)]
        counts[:, rows] = part
    return np.where(np.isfinite(observed), np.minimum(1, 2 * counts[:2].min(axis=0) / counts[2]), np.nan)

"""L2 boosting of a kernel mean (Di Marzio and Taylor): smooth the residuals again, and add the result.

B rounds equal one smoothing of the targets y + e₁ + … + e_{B−1}, where e_b are the residuals after round b.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import CHUNK_POINTS, compact_chunks, map_chunks, map_rows, portion
from ..windows.kernels import Window
from ..windows.neighbourhood import Block, Neighbourhoods
from ..windows.observations import Observations
from ..windows.validation import Validation

_EXACT_SITES = 300
_FOLDS = 24
_KEPT_WEIGHTS = 20_000_000


def boosted_targets(data: Observations, window: Window, counts: Array, rounds: int) -> Iterator[Array]:
    """The targets for 1, 2, … rounds, with a column for each column of ``counts``. Deviations are boosted."""
    chunks = compact_chunks(data.positions, CHUNK_POINTS)
    kept: dict[int, list[Block]] = {}
    residuals = targets = np.repeat(data.deviations[:, None], counts.shape[1], axis=1)

    def blocks_of(number: int) -> Iterable[Block]:
        blocks: list[Block] = []
        size = 0
        for block in Neighbourhoods(data, window, data.positions[chunks[number]]):
            size += block.weights.size
            blocks = [*blocks, block] if size * len(chunks) <= _KEPT_WEIGHTS else []
            yield block
        if blocks:
            kept[number] = blocks

    def smooth(number: int) -> Array:
        means = np.zeros((len(chunks[number]), counts.shape[1]))
        for block in kept.get(number) or blocks_of(number):
            drawn = counts[block.members].astype(np.float64)
            means[block.rows] = ratio(block.weights @ (drawn * residuals[block.members]), block.weights @ drawn)
        return np.nan_to_num(means)  # only a point absent from the column can have an empty window

    yield targets
    for done in range(1, rounds):
        fitted = np.empty(residuals.shape)
        with portion((done - 1) / (rounds - 1), done / (rounds - 1)):
            for number, means in enumerate(map_chunks(smooth, range(len(chunks)))):
                fitted[chunks[number]] = means
        residuals = residuals - fitted
        targets = targets + residuals
        yield targets


def means_by_round(window: Window, rounds: int, data: Observations, points: Array) -> Array:
    """The estimate at some points after each round (columns)."""
    targets = np.hstack(list(boosted_targets(data, window, np.ones((len(data), 1), np.uint8), rounds)))
    means = np.full((len(points), rounds), np.nan)
    for block in Neighbourhoods(data, window, points):
        means[block.rows] = ratio(block.weights @ targets[block.members], block.weights.sum(axis=1, keepdims=True))
    return data.centre + means


def left_out_by_round(validation: Validation, window: Window, rounds: int, seed: int) -> Array:
    """Predictions at the validation points after each round (columns), each site being left out of every round.

    Beyond 300 sites, a random 24th of the validation sites are left out together.
    """
    data, sites = validation.observations, validation.sites
    folds = (
        len(sites)
        if len(data.sites) <= _EXACT_SITES
        else int(np.clip(_FOLDS * len(sites) // len(data.sites), 1, _FOLDS))
    )
    fold_of = np.full(len(data.sites), -1)
    fold_of[sites] = np.random.default_rng(seed).permutation(len(sites)) % folds
    counts = fold_of[data.site, None] != np.arange(folds)
    with portion(0, 0.8):
        targets = list(boosted_targets(data, window, counts, rounds))

    def predict(chosen: Array) -> Array:
        results = np.full((len(chosen), rounds), np.nan)
        for block in Neighbourhoods(data, window, data.sites[sites[chosen]], skip_site=True, depth=4):
            cells = block.members, fold_of[sites[chosen[block.rows]], None]
            weights = block.weights * counts[cells]
            sums = np.column_stack([np.einsum("ij,ij->i", weights, each[cells]) for each in targets])
            results[block.rows] = ratio(sums, weights.sum(axis=1, keepdims=True))
        return results

    with portion(0.8, 1):
        return data.centre + map_rows(predict, data.sites[sites])[validation.site_of_row]

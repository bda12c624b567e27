"""The accuracy of the raster tools on rounded, resampled and rough rasters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from raster_scenes import (
    EDGES,
    UNBROKEN,
    agreement,
    cell_error,
    farmland,
    fractal,
    hills,
    plain_edges,
    resampled,
    upper_side,
    white,
)

from geosmooth import core
from scenes import Array, rmse

_NULL_RUNS = 6


def raster_false_alarms() -> Iterator[str]:
    """Unbroken rasters, of 6, on which detectjumps drew any line, all automatic"""
    for name, scene in UNBROKEN.items():
        yield f"{name}: {sum(bool(core.JumpDetector().fit(scene(seed)).breaks()) for seed in range(_NULL_RUNS))}"


def jacksboro() -> Array:
    from matplotlib.cbook import get_sample_data

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as file:
        return file["elevation"].astype(float)


def _terrain() -> dict[str, list[Array]]:
    dem = jacksboro()
    return {
        "Jacksboro DEM": [
            dem[row : row + 120, column : column + 120] for row, column in ((0, 0), (200, 50), (100, 250))
        ],
        "fractal": [fractal(seed, hurst) for seed, hurst in enumerate((0.5, 0.8, 1.3))],
    }


def raster_recall() -> Iterator[str]:
    """detectjumps on steps of four shapes added to rough ground. An SD is the error of predicting a cell"""
    for name, grounds in _terrain().items():
        for height in (3, 4, 6):
            scores = []
            for ground in grounds:
                for upper in (upper_side(edge, ground.shape) for edge in EDGES):
                    lines = core.JumpDetector().fit(ground + height * cell_error(ground) * upper).breaks()
                    scores.append(agreement(lines, upper))
            recall, right, drawn = np.mean(scores, axis=0)
            yield f"{name}, {height} SD: recall {recall:.2f}, precision {right / drawn if drawn else np.nan:.2f}"


def field_edges() -> Iterator[str]:
    """detectjumps on simulated farmland, in 3 runs: the plain edges that have a line, and the share by chance"""
    scores = []
    for values, levels in map(farmland, range(100, 103)):
        model = core.JumpDetector().fit(values)
        lines = model.breaks()
        scores.append(plain_edges([*lines, *model.candidates(lines)], levels))
    yield "tested lines and candidates: {:.2f}, against {:.2f}".format(*np.mean(scores, axis=0))


def raster_grain() -> Iterator[str]:
    """jumpsmooth's RMSE over the input's, all automatic, in 3 runs"""
    cliff, disc = upper_side("wavy", hills(0).shape), 1.0 * upper_side("disc", (60, 60))
    cases = {
        name: [(np.round(truth), truth) for truth in (relief * hills(seed) + 3 * cliff for seed in range(3))]
        for name, relief in (("wide terraces", 1.5), ("narrow terraces", 12))
    }
    for name, factor, order in (("nearest, 2×", 2, 0), ("bilinear, 2×", 2, 1), ("cubic, 3×", 3, 3)):
        truth = resampled(disc, factor, order)
        cases[name] = [(truth + resampled(0.5 * white(seed, 60), factor, order), truth) for seed in range(3)]
    for name, pairs in cases.items():
        shares = [rmse(core.JumpSmoother().fit(given).smooth(), truth) / rmse(given, truth) for given, truth in pairs]
        yield f"{name}: {np.mean(shares):.2f}"


RASTER_BREAKS = {
    "raster-false-alarms": raster_false_alarms,
    "raster-recall": raster_recall,
    "field-edges": field_edges,
    "raster-grain": raster_grain,
}

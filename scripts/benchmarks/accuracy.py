"""The long simulations, and the errors on real data. Each case yields its lines."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import area_trials
import boundary_trials as trials
from break_trials import REAL, UNBROKEN, agreement, unbroken, with_step
from geosmooth import core
from geosmooth.core.base.blas import single_threaded_blas
from geosmooth.core.estimation.bounds import overshoot
from regression_trials import names, simulated
from scenes import (
    HORSESHOE_SLIT,
    SHAPES,
    Array,
    circle_agreement,
    horseshoe,
    rmse,
    shape_sample,
    split,
    table,
    xy,
)
from surveys import LAYOUTS, known_truth, revisited, survey

from .holes_and_dates import HOLES_AND_DATES
from .local_statistics import LOCAL_STATISTICS
from .own_data import OWN_DATA
from .raster_breaks import RASTER_BREAKS
from .wide_windows import WIDE_WINDOWS
from .workloads import image

_CELLS = core.Grid.covering((0, 0, 1, 1), 0.01).centres()
_NULL_RUNS = 20
# Qiu's (1998) Table 1: for each σ, the k, k* and mean squared error at n = 71, 100, 141 and 200.
_TABLE_1 = {
    0.25: [(5, 9, 0.0060), (7, 11, 0.0043), (7, 11, 0.0029), (7, 13, 0.0021)],
    0.5: [(7, 11, 0.0112), (9, 15, 0.0081), (11, 17, 0.0055), (13, 19, 0.0042)],
    0.75: [(9, 13, 0.0181), (9, 15, 0.0128), (13, 21, 0.0079), (17, 25, 0.0063)],
    1.0: [(9, 13, 0.0242), (13, 17, 0.0182), (13, 21, 0.0111), (19, 29, 0.0083)],
}


def _on_one_thread(function: Callable[[int], Any], seed: int) -> Any:
    with core.execution(threads=1), single_threaded_blas():
        return function(seed)


def _for_each(function: Callable[[int], Any], seeds: Iterable[int]) -> list[Any]:
    """Small runs share the cores better as processes than as threads."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(_on_one_thread, function), seeds))


def _paper_sample(surface: str, count: int, noise: float, seed: int) -> tuple[Array, Array]:
    return core.sample_points(surface, count, noise, seed)[:2]


def _raster_error(model: Any, size: int, noise: float, runs: int, surface: str = "circle") -> float:
    images = (image(size, noise, seed, surface) for seed in range(runs))
    return float(np.mean([rmse(model.fit(noisy).smooth(), truth) ** 2 for noisy, truth in images]))


def qiu_table() -> Iterator[str]:
    """Three-stage MSE over that of Qiu's Table 1, in 30 runs, at n = 71, 100, 141 and 200"""
    for noise, row in _TABLE_1.items():
        ratios = [
            _raster_error(core.JumpSmoother("three-stage", k, k_star, noise=noise), size, noise, 30) / published
            for size, (k, k_star, published) in zip((71, 100, 141, 200), row)
        ]
        yield f"σ {noise:<5}" + "".join(f"{ratio:6.2f}" for ratio in ratios)


def rasters() -> Iterator[str]:
    """jumpsmooth's MSE on 100 × 100 cells at σ 0.5, all automatic, in 10 runs"""
    for surface in ("circle", "corner", "smooth"):
        methods = ("averaged-steps", "three-stage", "kernel")
        yield f"{surface:<8}" + "".join(
            f"  {method} {_raster_error(core.JumpSmoother(method), 100, 0.5, 10, surface):.4f}" for method in methods
        )


def raster_lines() -> Iterator[str]:
    """detectjumps on 100 × 100 cells at σ 0.5, all automatic, in 20 runs"""
    found = [core.JumpDetector().fit(image(100, 0.5, seed)[0]).breaks() for seed in range(20)]
    rings = [lines[0] for lines in found if len(lines) == 1 and lines[0].closed]
    offset = max(np.abs(np.hypot(*(ring.coordinates - 50).T) - 25).mean() for ring in rings)
    jumps = [ring.jump for ring in rings]
    yield f"circle: {len(rings)} lone rings, at most {offset:.2f} cells off, {min(jumps):.2f} to {max(jumps):.2f} high"
    x, y = _CELLS.T.reshape(2, 100, 100)
    hill = 10 * np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.05)
    for name, truth in (("noise", 0 * x), ("steep plane", 50 * x + 30 * y), ("hill", hill)):
        samples = (np.random.default_rng(seed).normal(truth, 0.5) for seed in range(20))
        yield f"{name}: a line in {sum(bool(core.JumpDetector().fit(each).breaks()) for each in samples)}"


def _error_share(name: str, count: int, noise: float, seed: int) -> float:
    truth = SHAPES[name](*_CELLS.T) if name in SHAPES else core.true_surface(name, _CELLS)
    sample = (shape_sample if name in SHAPES else _paper_sample)(name, count, noise, seed)
    ours, plain = (kind().fit(*sample).predict(_CELLS) for kind in (core.JumpSurface, core.KernelRegression))
    return rmse(ours, truth) / rmse(plain, truth)


def point_surfaces() -> Iterator[str]:
    """jumpsurface's RMSE over kernelregression's, both automatic, in 5 runs"""
    papers = [("step", 500, 0.05), ("circle", 2000, 0.1), ("circle", 2000, 0.25), ("circle", 5000, 0.5)]
    papers += [("smooth", 2000, 0.25), ("corner", 2000, 0.25)]
    for name, count, noise in [*papers, *((shape, 2000, 0.25) for shape in SHAPES)]:
        ratios = _for_each(partial(_error_share, name, count, noise), range(5))
        yield f"{name}, n {count}, σ {noise}: {np.mean(ratios):.2f}"


def circle_lines() -> Iterator[str]:
    """detectbreaks on the circle, n 2000, σ 0.25, in 10 runs"""
    models = (core.BreakDetector().fit(*_paper_sample("circle", 2000, 0.25, seed)) for seed in range(10))
    found, true = np.array([circle_agreement(model.breaks()) for model in models]).T
    yield f"edge with a line within 0.03: mean {found.mean():.1%}, least {found.min():.1%}"
    yield f"line within 0.03 of the edge: mean {true.mean():.1%}, least {true.min():.1%}"


def _has_a_line(kind: str, seed: int) -> bool:
    return bool(core.BreakDetector().fit(*unbroken(kind, seed)).breaks())


def false_alarms() -> Iterator[str]:
    """detectbreaks on about 1,000 points with no break: runs with any line, at the level 0.05"""
    for kind in UNBROKEN:
        yield f"{kind}: {sum(_for_each(partial(_has_a_line, kind), range(2000, 2000 + _NULL_RUNS)))} of {_NULL_RUNS}"


def _step_found(name: str, size: float, seed: int) -> tuple[float, float]:
    points, values, line = with_step(name, size, seed)
    return agreement([each.coordinates for each in core.BreakDetector().fit(points, values).breaks()], [line], points)


def added_steps() -> Iterator[str]:
    """detectbreaks on real data with a step of 2 or 3 SD added: mean recall and precision in 9 runs"""
    for name in REAL:
        for size in (2, 3):
            recall, precision = np.nanmean(_for_each(partial(_step_found, name, size), range(100, 109)), axis=0)
            yield f"{name}, {size} SD: {recall:.2f} {precision:.2f}"


def held_out() -> Iterator[str]:
    """Real data, as in a dialog: RMSE at the held-out points, then the cover and width of 95% prediction intervals"""
    kinds: list[Any] = [core.KernelRegression, core.LocalTrend, core.Kriging, core.BilateralRegression]
    for name, field in (("sic97", "rainfall"), ("walker_lake", "v"), ("lucas_county_houses", "price")):
        points, values, places, truth = split(name, field)
        for kind in [*kinds, core.JumpSurface, core.BestSurface]:
            settings: dict[str, Any] = {"model": "combined"} if kind is core.Kriging else {}
            model = kind(transform="auto", bounds="auto", **settings)
            estimate, _, lower, upper = model.fit(points, values).predict_interval(places, interval="prediction")
            covered, width = np.mean((lower <= truth) & (truth <= upper)), np.mean(upper - lower)
            yield f"{name:<21}{kind.__name__:<21}{rmse(estimate, truth):10.1f}{covered:8.1%}{width:10.0f}"


_SURFACES: list[Any] = [core.KernelRegression, core.LocalTrend, core.TrendSurface, core.Kriging]
_SURFACES += [core.BilateralRegression, core.JumpSurface]


def _stated_error(kind: Any, layout: str, seed: int) -> list[float]:
    points, values, cells, truth = survey(layout, seed, *[(0.5, 0.1), (1.5, 0.1), (0.5, 0.5)][seed % 3])
    inside, model = core.Reach(points).includes(cells), kind().fit(points, values)
    estimate, _, lower, upper = model.predict_interval(cells[inside], interval="prediction")
    error, covered = rmse(estimate, truth[inside]), np.mean((lower <= truth[inside]) & (truth[inside] <= upper))
    return [model.map_rmse() / error, model.cross_validate().rmse / error, covered, overshoot(estimate, values)]


def stated_errors() -> Iterator[str]:
    """12 simulated surveys each: MAP_RMSE and CV_RMSE over the true error, 95% cover, and the worst overshoot"""
    for kind in _SURFACES:
        for layout in LAYOUTS:
            stated, left_out, covered, beyond = np.array(_for_each(partial(_stated_error, kind, layout), range(12))).T
            yield (
                f"{kind.__name__:<21}{layout:<9}{stated.mean():.2f} ({stated.min():.2f} to {stated.max():.2f})  "
                f"{left_out.mean():.2f}  {covered.mean():.1%} ({covered.min():.0%} to {covered.max():.0%})  "
                f"{beyond.max():.0%}"
            )


def revisits() -> Iterator[str]:
    """Swiss rainfall at the held-out stations: RMSE and 95% cover, as given and with each station repeated 1 cm away"""
    points, values, places, truth = split("sic97", "rainfall")
    for kind in [*_SURFACES, core.BestSurface]:
        line = f"{kind.__name__:<21}"
        for data in ((points, values), revisited(points, values, 0.01)):
            estimate, _, lower, upper = kind().fit(*data).predict_interval(places, interval="prediction")
            line += f"{rmse(estimate, truth):8.1f}{np.mean((lower <= truth) & (truth <= upper)):7.1%}"
        yield line


def _covers(kind: Any, seed: int) -> list[float]:
    shares = []
    for name in ("smooth", "rough"):
        points, values, cells, truth = known_truth(name, seed)
        model = kind().fit(points, values)
        for interval in ("confidence", "bias-aware"):
            _, _, lower, upper = model.predict_interval(cells, interval=interval)
            shares.append(np.mean((lower <= truth) & (truth <= upper)))
    points, values, cells, truth = known_truth("lognormal", seed)
    for transform in ("none", "log"):
        model = kind(transform=transform).fit(points, values)
        estimate, _, lower, upper = model.predict_interval(cells, interval="prediction")
        highest = estimate > np.quantile(estimate, 0.8)
        shares += [
            np.mean(truth < lower),
            np.mean(truth > upper),
            np.mean(((lower <= truth) & (truth <= upper))[highest]),
        ]
    return shares


def intervals() -> Iterator[str]:
    """6 samples: confidence and bias-aware cover, smooth then rough; lognormal tails and top fifth, plain then log"""
    for kind in dict.fromkeys([*_SURFACES, core.TrendSurface]):
        shares = np.mean(_for_each(partial(_covers, kind), range(6)), axis=0)
        yield f"{kind.__name__:<21}" + "".join(f"{share:7.1%}" for share in shares)


def _horseshoe_error(kind: Any, seed: int) -> float:
    cells, given = table("horseshoe_truth"), table("horseshoe_sample")
    sample = (xy(given), given["z"]) if seed < 0 else horseshoe(600, seed)
    return rmse(kind(barriers=[HORSESHOE_SLIT]).fit(*sample).predict(xy(cells)), cells["truth"])


def barriers() -> Iterator[str]:
    """RMSE on the horseshoe with a barrier between its arms: the mean over 20 samples, then mgcv's own sample"""
    for kind in (core.KernelRegression, core.LocalTrend, core.Kriging):
        given, *fresh = _for_each(partial(_horseshoe_error, kind), range(-1, 20))
        yield f"{kind.__name__:<21}{np.mean(fresh):.4f}  {given:.4f}"


def area_ranges() -> Iterator[str]:
    """Known rasters in 9 blocks, 12 samples: 95% ranges that hold the true mean and area, at 40, 150 and 400 places"""
    for name in area_trials.RASTERS:
        held = (np.mean(_for_each(partial(area_trials.covers, name, count), range(12)), 0) for count in (40, 150, 400))
        yield f"{name:<22}" + "".join(f"{mean:8.0%}{area:5.0%}" for mean, area in held)


def next_samples() -> Iterator[str]:
    """The same, with a quarter more samples: the true RMSE and wrong side of chosen ones, as shares of random ones'"""
    for name in area_trials.RASTERS:
        trial = partial(area_trials.errors_after_sampling, name)
        errors = (np.mean(_for_each(partial(trial, count), range(8)), 0) for count in (40, 150, 400))
        yield f"{name:<22}" + "".join("{:8.2f}{:5.2f}".format(*each[:, 0] / each[:, 1]) for each in errors)


def boundaries() -> Iterator[str]:
    """testboundary: false rejections of 400 placebo curves at 0.05 and 0.01; cover and power for 150 steps of 1 SD"""
    for name in [*trials.SIMULATED, *trials.REAL]:
        p_values = np.array(_for_each(partial(_on_sample, trials.placebo_p_value, name), range(5000, 5400)))
        p_values = p_values[np.isfinite(p_values)]
        cover, power = np.nanmean(_for_each(partial(_on_sample, trials.added_step, name), range(6000, 6150)), axis=0)
        yield f"{name:<21}{np.mean(p_values < 0.05):7.1%}{np.mean(p_values < 0.01):7.1%}{cover:7.1%}{power:7.1%}"


def zone_borders() -> Iterator[str]:
    """testboundary: maps, of 100, with any significant border between eight zones that mean nothing"""
    for name in ("rough", "skewed", "clustered"):
        yield f"{name}: {sum(_for_each(partial(_on_sample, trials.any_false_border, name), range(100)))}"


def _with_breaks(kind: str, seed: int) -> float:
    points, values, truth = simulated(kind, 1500, 2, seed)
    fits = (core.LocalRegression(names(2), keep_breaks=keep).fit(points, values) for keep in (True, False))
    broken, plain = (rmse(fit.local_.coefficients, truth) for fit in fits)
    return broken / plain


def _said_to_vary(kind: Any, seed: int) -> Array:
    return kind(names(2)).fit(*simulated("smooth", 400, 2, seed)[:2]).variation()[1:] <= 0.05


def regressions() -> Iterator[str]:
    """gwr's coefficient error with breaks over that without, in 6 runs; and how often a term is said to vary, in 100"""
    for kind in ("zoned", "smooth"):
        ratios = _for_each(partial(_with_breaks, kind), range(100, 106))
        yield f"{kind}: mean {np.mean(ratios):.2f}, most {max(ratios):.2f}"
    for method in (core.LocalRegression, core.MultiscaleRegression):
        ramp, constant = np.mean(_for_each(partial(_said_to_vary, method), range(100, 200)), axis=0)
        yield f"{method.__name__}: a ramp {ramp:.0%}, a constant {constant:.0%}"


def _on_sample(trial: Callable[[trials.Sample, int], Any], name: str, seed: int) -> Any:
    return trial(trials.named(name), seed)


ACCURACY = {
    "qiu-table": qiu_table,
    "rasters": rasters,
    "raster-lines": raster_lines,
    "point-surfaces": point_surfaces,
    "circle-lines": circle_lines,
    "false-alarms": false_alarms,
    "added-steps": added_steps,
    **RASTER_BREAKS,
    "regressions": regressions,
    **LOCAL_STATISTICS,
    "boundaries": boundaries,
    "zone-borders": zone_borders,
    "dependent-points": trials.dependent_points,
    "held-out": held_out,
    "stated-errors": stated_errors,
    "revisits": revisits,
    "intervals": intervals,
    "barriers": barriers,
    "area-ranges": area_ranges,
    "next-samples": next_samples,
    **HOLES_AND_DATES,
    **OWN_DATA,
    **WIDE_WINDOWS,
}

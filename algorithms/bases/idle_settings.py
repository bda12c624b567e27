"""Warns of a setting that was changed, but that the other choices leave with no effect."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...core.base.options import BASES, ESTIMATORS, SMOOTHING_METHODS
from ...core.windows.kernels import BANDWIDTH_TYPES
from .run import Run


class _Rule(NamedTuple):
    """It holds for each tool that has the parameter ``needs``."""

    settings: tuple[str, ...]
    needs: str
    is_idle: Callable[[Run], bool]
    reason: str


def _without(*names: str) -> Callable[[Run], bool]:
    return lambda run: not any(map(run.given, names))


def _unless(name: str, options: tuple[str, ...], option: str) -> Callable[[Run], bool]:
    return lambda run: run.option(name, options) != option


def _nothing_is_gridded(run: Run) -> bool:
    if getattr(run.algorithm, "WORKS_ON_CELLS", False):
        return False
    traced = ("OUTPUT_BREAKS", "OUTPUT_CANDIDATES", "OUTPUT_CONTOURS")
    return all(run.destination(name).kind != "raster" and name not in traced for name in run.outputs_asked())


_LIMITS = ("OUTPUT_LOWER", "OUTPUT_UPPER", "OUTPUT_FEATURES", "REPORT")
_RULES = (
    _Rule(("LEVEL",), "LEVEL", _without(*_LIMITS), "no limits are asked for"),
    _Rule(("INTERVAL",), "INTERVAL", _without("OUTPUT_SE", *_LIMITS), "no standard error or limits are asked for"),
    _Rule(("CONTOUR_INTERVAL",), "CONTOUR_INTERVAL", _without("OUTPUT_CONTOURS"), "no contours are asked for"),
    _Rule(("PIXEL_SIZE",), "PIXEL_SIZE", _nothing_is_gridded, "no raster is asked for"),
    _Rule(
        ("EFFECTS",),
        "EFFECTS",
        _without("COVARIATE_FIELDS", "COVARIATE_RASTERS"),
        "there are no covariates that are numbers",
    ),
    _Rule(
        ("KERNEL",),
        "BANDWIDTH_TYPE",
        lambda run: run.option("BANDWIDTH_TYPE", BANDWIDTH_TYPES) == "rank",
        "weights by distance rank have no kernel",
    ),
    _Rule(("ANISOTROPY_ANGLE",), "ANISOTROPY_RATIO", _without("ANISOTROPY_RATIO"), "no anisotropy ratio is given"),
    _Rule(("ORDER_RULE",), "ORDER", lambda run: run.given("ORDER"), "the order is given"),
    _Rule(("WAVELENGTH",), "BASIS", _unless("BASIS", BASES, "harmonic"), "the basis is not harmonic"),
    _Rule(("MODEL",), "ESTIMATOR", _unless("ESTIMATOR", ESTIMATORS, "gls"), "the estimator is OLS"),
    _Rule(
        ("SMOOTHING_WINDOW",),
        "SMOOTHING_WINDOW",
        lambda run: run.given("WINDOW") and run.option("METHOD", SMOOTHING_METHODS) == "averaged-steps",
        "only three-stage has two windows",
    ),
    _Rule(
        ("WINDOW",),
        "SMOOTHING_WINDOW",
        lambda run: run.given("SMOOTHING_WINDOW") and run.option("METHOD", SMOOTHING_METHODS) == "kernel",
        "a plain kernel takes the smoothing window",
    ),
    _Rule(
        ("ALPHA",),
        "SMOOTHING_WINDOW",
        _unless("METHOD", SMOOTHING_METHODS, "three-stage"),
        "the method is not three-stage",
    ),
    _Rule(
        ("TEST", "FDR"),
        "P_VALUES",
        lambda run: not (run.flag("P_VALUES") or run.integer("PERMUTATIONS")),
        "no p-values are asked for",
    ),
    _Rule(
        ("OWN_WINDOWS",), "OWN_WINDOWS", lambda run: not _without("BANDWIDTH", "NEIGHBORS")(run), "the window is given"
    ),
    _Rule(("LABEL_FIELD",), "LOCATIONS", _without("LOCATIONS"), "there is no layer of places"),
)


def warn_if_changed(run: Run, names: tuple[str, ...], reason: str) -> None:
    for name in filter(run.changed, names):
        run.log.warn(f"{run.named(name)} has no effect, because {reason}.")


def warn_of_idle_settings(run: Run) -> None:
    for rule in _RULES:
        if run.algorithm.parameterDefinition(rule.needs) and any(map(run.changed, rule.settings)) and rule.is_idle(run):
            warn_if_changed(run, rule.settings, rule.reason)

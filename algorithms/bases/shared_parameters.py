"""The parameters that the point algorithms have in common, and their translation to the core's settings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsProcessingParameterExtent, QgsProcessingParameterRasterLayer

from ...core.base.options import COMBINED, COVARIANCE_MODELS, GAP_HANDLINGS, KRIGING_MODELS
from ...core.estimation.bootstrap import MAX_RESAMPLES
from ...core.windows.kernels import BANDWIDTH_TYPES, KERNELS
from ..framework import parameters as p
from ..reading.points import Points
from .run import Run

WINDOW_NUMBERS = {
    "FITTED_BANDWIDTH": "Bandwidth used",
    "FITTED_NEIGHBORS": "Number of neighbours used",
    "FITTED_BANDWIDTH_TYPE": "Bandwidth type used",
}
GAP_NUMBERS = {"FITTED_GAP_HANDLING": "Gap handling used"}
WIDENING_HELP = (
    "Widens a fixed Gaussian or exponential window far from the data, so that gaps have no creases. Automatic does "
    "that when it chooses the window for clustered data or survey lines."
)
GRID_NUMBERS = {"FITTED_PIXEL_SIZE": "Pixel size used"}
COUNT_NUMBERS = {"N_USED": "Observations used", "N_SKIPPED": "Observations skipped"}
ERROR_NUMBERS = {"CV_RMSE": "Leave-one-out root mean squared error", "CV_MAE": "Leave-one-out mean absolute error"}


def input_layer() -> p.Parameter:
    return p.source(
        "INPUT",
        "Input layer",
        "The observations. Each part of a multipoint is one; a polygon counts at its centroid.",
    )


def value_field() -> p.Parameter:
    return p.field(
        "FIELD",
        "Value field (empty: Z coordinate)",
        "A number field, or text that holds numbers. Leave it empty to use the Z coordinate.",
    )


def value_fields() -> p.Parameter:
    return p.field("FIELDS", "Value fields (empty: Z coordinate)", "Numbers, or text that holds them.", multiple=True)


def title_of(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{len(names)} fields"


def reading() -> list[p.Parameter]:
    """The advanced choices in how the input is read."""
    return [
        p.field("WEIGHT_FIELD", "Weight field", "How much each observation counts. Zero leaves it out."),
        p.later_choice(
            "LINES_AS",
            "Lines count at their",
            "Vertices suit contours and profiles: each takes its line's value, or its own Z if no field is chosen.",
            ["Centroids", "Vertices"],
            in_dialogs=1,
        ),
    ]


def window(default_kernel: str = "gaussian") -> list[p.Parameter]:
    return [
        p.automatic(
            p.distance(
                "BANDWIDTH",
                "Bandwidth",
                "The kernel's width, the same everywhere. Wider is smoother. Give this or a number of neighbours.",
            )
        ),
        p.automatic(
            p.integer(
                "NEIGHBORS",
                "Number of neighbours",
                "Makes the bandwidth the distance to this many observations, so it widens where data are sparse.",
                lowest=1,
            )
        ),
        p.choice(
            "KERNEL",
            "Kernel",
            "How weight falls with distance. Gaussian and exponential weights never reach zero. The others end "
            "at the bandwidth, and leave NoData where no observation is that near.",
            [name.capitalize() for name in KERNELS],
            list(KERNELS).index(default_kernel),
        ),
        p.choice(
            "BANDWIDTH_TYPE",
            "Bandwidth type",
            "Automatic follows whichever of the bandwidth and the number of neighbours is given, or else takes "
            "the better by cross-validation. Distance rank weighs by exp(−rank / neighbours) and has no kernel.",
            ["Automatic", "Fixed distance", "Nearest neighbours", "Distance rank"],
        ),
    ]


def barriers() -> p.Parameter:
    parameter = p.source(
        "BARRIERS",
        "Barriers",
        "Lines, or polygons whose outlines count, such as faults, shores or break lines. The map may break along "
        "them, and a closed area with no observation is NoData.",
        True,
    )
    parameter.setDataTypes([p.SourceType.TypeVectorLine, p.SourceType.TypeVectorPolygon])
    return parameter


def common_settings(run: Run, points: Points) -> dict[str, Any]:
    """The settings that every point estimator takes."""
    return {"geographic": points.frame.geographic, "seed": run.integer("SEED")}


def window_settings(run: Run) -> dict[str, Any]:
    return {
        "kernel": run.option("KERNEL", KERNELS),
        "bandwidth_type": run.option("BANDWIDTH_TYPE", BANDWIDTH_TYPES),
        "bandwidth": run.number("BANDWIDTH"),
        "neighbors": run.integer("NEIGHBORS"),
    }


def chosen_window(model: Any) -> dict[str, Any]:
    """The settings that give another estimator this one's window."""
    return {"bandwidth": model.bandwidth_, "neighbors": model.neighbors_, "bandwidth_type": model.bandwidth_type_}


def error_results(validation: Any) -> dict[str, Any]:
    """None, for a run that was not validated, gives empty results."""
    return {"CV_RMSE": validation and validation.rmse, "CV_MAE": validation and validation.mae}


def window_results(model: Any) -> dict[str, Any]:
    return {
        "FITTED_BANDWIDTH": model.bandwidth_,
        "FITTED_NEIGHBORS": model.neighbors_,
        "FITTED_BANDWIDTH_TYPE": BANDWIDTH_TYPES.index(model.bandwidth_type_),
    }


COVARIANCE_NUMBERS = {
    "FITTED_MODEL": "Covariance model used",
    "FITTED_RANGE": "Range used",
    "FITTED_SILL": "Partial sill used",
    "FITTED_NUGGET": "Nugget used",
}


def _covariance_model(can_combine: bool) -> p.Parameter:
    help_text = (
        "With u = distance / range: exponential exp(−u); spherical, which ends at the range; Gaussian exp(−u²); "
        "Matérn 3/2, (1 + u)·exp(−u). Automatic chooses one of them by likelihood."
    )
    combined = (
        " Combined predicts best: it averages several sums of a short and a long covariance, and lets covariates "
        "interact. Given a range or a sill, it is the same as Automatic."
    )
    labels = ["Automatic", "Exponential", "Spherical", "Gaussian", "Matérn", *["Combined"] * can_combine]
    parameter = p.choice("MODEL", "Covariance model", help_text + combined * can_combine, labels)
    if can_combine:
        parameter.setGuiDefaultValueOverride(KRIGING_MODELS.index(COMBINED))
    return parameter


def covariance(can_combine: bool = False) -> list[p.Parameter]:
    return [
        _covariance_model(can_combine),
        p.automatic(p.distance("RANGE", "Range", "The distance scale of the covariance, as in R's gstat.")),
        p.automatic(
            p.number(
                "SILL",
                "Partial sill, in squared units",
                "The variance of the spatially correlated part.",
                decimals=30,
            )
        ),
        p.automatic(p.number("NUGGET", "Nugget, in squared units", "The variance of independent noise.", decimals=30)),
    ]


def covariance_settings(run: Run) -> dict[str, Any]:
    numbers = {name.lower(): run.number(name) for name in ("RANGE", "SILL", "NUGGET")}
    return {"model": run.option("MODEL", KRIGING_MODELS), **numbers}


def covariance_results(found: Any) -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(COVARIANCE_NUMBERS)
    return dict(zip(COVARIANCE_NUMBERS, [COVARIANCE_MODELS.index(found.model), found.range, found.sill, found.nugget]))


def line_limits(length_help: str = "") -> list[p.Parameter]:
    return [
        p.number("MIN_JUMP", "Least height of a break, in the value's units", "Lower lines are left out."),
        p.distance("MIN_LENGTH", "Least length", f"Shorter lines are left out. {length_help}".strip()),
    ]


def line_settings(run: Run) -> dict[str, Any]:
    return {"min_jump": run.number("MIN_JUMP"), "min_length": run.number("MIN_LENGTH")}


def resamples(label: str, help_text: str, default: int) -> p.Parameter:
    return p.integer("RESAMPLES", label, help_text, default, 0, MAX_RESAMPLES)


def gap_handling(help_text: str) -> p.Parameter:
    return p.later_choice("GAP_HANDLING", "Bridge gaps in the data", help_text, ["Automatic", "On", "Off"])


def gap_settings(run: Run) -> dict[str, Any]:
    return {"gap_handling": run.option("GAP_HANDLING", GAP_HANDLINGS)}


def gap_results(model: Any) -> dict[str, Any]:
    return {"FITTED_GAP_HANDLING": GAP_HANDLINGS.index(model.gap_handling_)}


def bounds() -> p.Parameter:
    return p.later_choice(
        "BOUNDS",
        "Bounds on the values",
        "Automatic keeps the map and its limits from crossing zero, if no observation does.",
        ["None", "Automatic", "Range of the data"],
        in_dialogs=1,
    )


def _hull(in_scripts: bool) -> p.Parameter:
    help_text = "Cells outside the hull, where the surface is an extrapolation, are NoData."
    parameter = p.flag("CLIP_TO_HULL", "Clip to the data's convex hull", help_text, in_scripts)
    parameter.setGuiDefaultValueOverride(False)  # dialogs map where the data reach instead
    return parameter


def _margin() -> p.Parameter:
    help_text = (
        "Widens any thin stalk in the outline of the data's reach. With no extent given, it also adds cells round "
        "their bounding box, so that the outline is not cut flat. A script gets that unless it gives a pixel size."
    )
    parameter = p.flag("MARGIN", "Round off the outline", help_text, False, optional=True)
    parameter.setGuiDefaultValueOverride(True)
    return parameter


def map_area(clip_to_hull: bool = False) -> list[p.Parameter]:
    return [
        p.later_choice(
            "COVERAGE",
            "Area to map",
            "Where the data reach fills the ordinary gaps between points, and leaves out bays and large voids. A mask "
            "or a greatest distance replaces it.",
            ["Whole extent", "Where the data reach"],
            in_dialogs=1,
        ),
        p.source(
            "MASK",
            "Mask",
            "These polygons are filled to their edge, and cells outside them are NoData.",
            True,
            p.SourceType.TypeVectorPolygon,
        ),
        p.automatic(
            p.number(
                "PIXEL_SIZE",
                "Pixel size, in CRS units",
                "Empty takes a round size that gives about 500 cells along the longer side.",
            )
        ),
        p.described(
            QgsProcessingParameterExtent("EXTENT", "Extent", None, True),
            "Empty takes that of the data and the mask. Observations outside it still count.",
        ),
        p.described(
            QgsProcessingParameterRasterLayer("TEMPLATE", "Copy the grid of a raster", None, True),
            "The result gets this raster's CRS, extent and cells, in place of an extent and a pixel size.",
        ),
        p.distance("MAX_DISTANCE", "Greatest distance from the data", "Cells farther from all data are NoData."),
        _margin(),
        _hull(clip_to_hull),
        p.source(
            "LOCATIONS",
            "Locations for the feature output",
            "The features at which to evaluate. Empty takes the input features.",
            True,
        ),
    ]


def features_output() -> p.Parameter:
    return p.feature_output(
        "OUTPUT_FEATURES", "Results at features", "The locations in their order, with their attributes and the results."
    )

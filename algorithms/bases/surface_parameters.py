"""The parameters for covariates, transforms, outliers, intervals and thresholds, which surfaces share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsProcessingParameterMultipleLayers

from ...core.base.options import CHOSEN_TRANSFORMS, TRANSFORMS
from ..framework import parameters as p

OUTLIER_NUMBERS = {"N_OUTLIERS": "Observations that their neighbours contradict"}
TRANSFORM_NUMBERS = {"FITTED_TRANSFORM": "Transform used (0: none, 1: log, 2: square root)"}
_INTERVALS = {
    "confidence": (
        "Confidence (for the surface)",
        "A confidence interval shows how far the surface would move with another sample. It is narrow: new "
        "observations, and often the true surface, fall outside it.",
    ),
    "prediction": ("Prediction (for a new observation)", "A prediction interval is where a new observation will fall."),
    "bias-aware": (
        "Bias-aware confidence (for the true surface)",
        "A bias-aware interval adds what smoothing misses, so it holds the true surface.",
    ),
    "boosted-bootstrap": (
        "Boosted bootstrap (as published; slow)",
        "The boosted bootstrap is Di Marzio and Taylor's, for up to 1,000 observations. It leaves out their noise.",
    ),
}


def covariates() -> list[p.Parameter]:
    def rasters(name: str, label: str, help_text: str) -> p.Parameter:
        return p.described(
            QgsProcessingParameterMultipleLayers(name, label, p.SourceType.TypeRaster, None, True), help_text
        )

    return [
        rasters("COVARIATE_RASTERS", "Covariate rasters", "Such as elevation. Band 1 is read at each point and cell."),
        p.field(
            "COVARIATE_FIELDS",
            "Covariate fields",
            "Numbers, such as floor area, or text for categories. Rasters show the value for typical ones, and "
            "locations need fields of the same names.",
            multiple=True,
        ),
        rasters("CATEGORY_RASTERS", "Categorical covariate rasters", "Rasters of codes, such as land cover."),
        p.field("CATEGORY_FIELDS", "Categorical covariate fields", "Fields whose numbers are codes.", multiple=True),
    ]


def effects() -> p.Parameter:
    return p.later_choice(
        "EFFECTS",
        "Shape of the covariates' effects",
        "An effect curves only where that predicts better. Automatic allows it, except in kriging with a "
        "covariance that you give.",
        ["Automatic", "May curve", "Straight"],
    )


def transform(can_choose: bool = True, in_dialogs: str = "auto") -> p.Parameter:
    automatic = " Automatic takes the scale on which neighbours predict each other best." if can_choose else ""
    return p.later_choice(
        "TRANSFORM",
        "Transform",
        "Log suits skewed values such as prices and concentrations, and the square root those with many zeros."
        f"{automatic} Estimates and limits come back in the value's units. Settings and break heights are on the "
        "transformed scale.",
        ["None", "Log", "Square root", *["Automatic"] * can_choose],
        CHOSEN_TRANSFORMS.index(in_dialogs),
    )


def transform_results(model: Any) -> dict[str, int]:
    return {"FITTED_TRANSFORM": TRANSFORMS.index(model.transform_)}


def outliers() -> p.Parameter:
    return p.later_choice(
        "OUTLIERS",
        "Outliers",
        "Values that their neighbours contradict. Set them aside if they are glitches, as in a yield map. Keep them if "
        "a hot spot is what you are looking for. A surface's results at the input features flag them in the "
        "field 'outlier'.",
        ["Keep and flag", "Set aside"],
    )


def exact() -> p.Parameter:
    help_text = (
        "The map shows each observed value at its place, or their mean where there are several. That suits exact "
        "readings, such as water levels. Noisy ones leave dimples, and a slightly worse map between the points."
    )
    return p.flag("EXACT", "Pass through the points", help_text, False, optional=True)


def interval(kinds: Sequence[str], in_scripts: str, in_dialogs: str) -> p.Parameter:
    labels, sentences = zip(*(_INTERVALS[kind] for kind in kinds))
    help_text = " ".join([*sentences, "The standard error follows the same choice."])
    parameter = p.choice("INTERVAL", "Kind of interval", help_text, labels, kinds.index(in_scripts))
    if in_dialogs != in_scripts:
        parameter.setGuiDefaultValueOverride(kinds.index(in_dialogs))
    return parameter


def level() -> p.Parameter:
    return p.number("LEVEL", "Interval level", "The share of cases that the interval should cover.", 0.95, 0, 1)


def threshold() -> p.Parameter:
    help_text = (
        "A limit. The log gives the area above it, and the chance that a new observation is above it goes to its "
        "raster and to 'p_exceed'."
    )
    return p.number("THRESHOLD", "Threshold, in the value's units", help_text, lowest=None)


def exceedance_output() -> p.Parameter:
    help_text = (
        "From 0 to 1: the chance that a new observation in each cell is above the threshold. A dialog makes it "
        "whenever there is one."
    )
    return p.raster_output("OUTPUT_EXCEEDANCE", "Chance of exceeding the threshold", help_text, by_default=True)

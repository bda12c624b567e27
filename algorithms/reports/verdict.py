"""The sentences with which a surface's log ends and its report opens."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from ...core.base.words import counted, percent, rounded

if TYPE_CHECKING:
    from ...core.compare.appraisal import Appraisal

NOTHING = 0.05  # of the variation
_ALIKE = 0.01


class Circumstances(NamedTuple):
    name: str
    rmse: float
    map_rmse: float
    level: float
    is_measurement: bool
    has_covariates: bool
    methods_were_compared: bool
    outliers: int
    are_set_aside: bool
    maps_its_error: bool


def _next_step(found: Appraisal, run: Circumstances) -> str:
    if found.explained < NOTHING:
        return "add covariates that explain the values, or check that this is the right field"
    if not run.is_measurement:
        return "try kernel regression of the 0 and 1 values, which can follow local patterns"
    if found.gain < -3 * _ALIKE and not run.methods_were_compared:
        return "let 'Interpolate points (automatic)' choose a method that suits these data"
    if found.is_skewed:
        return "set the transform (TRANSFORM), as the values are skewed"
    if run.map_rmse > 1.5 * run.rmse and not run.maps_its_error:
        return "map the standard error, to see where the gaps make the map unsure"
    if found.explained < 0.8 and not run.has_covariates:
        return f"add as a covariate anything that you have measured or mapped, and that '{run.name}' depends on"
    if not run.methods_were_compared:
        return "see whether 'Interpolate points (automatic)' finds a better method"
    return "look at the residuals, for places that the map gets wrong"


def surface_verdict(found: Appraisal, run: Circumstances) -> list[str]:
    error = f"The typical error in '{run.name}' is about {rounded(run.rmse)} at a new place like those observed"
    if run.map_rmse > 1.25 * run.rmse:
        error += f", and {rounded(run.map_rmse)} in a typical cell, which is farther from the data"
    sentences = [f"{error}."]
    if math.isnan(found.explained):
        return [f"Every value of '{run.name}' is the same, so the map is flat."]
    if found.explained < NOTHING:
        what = "Location and the covariates explain" if run.has_covariates else "Location explains"
        sentences.append(f"{what} next to nothing: the overall mean predicts about as well. Do not trust any pattern.")
    else:
        against = ""
        if math.isfinite(found.gain):
            size = "about the same as" if abs(found.gain) < _ALIKE else f"{percent(abs(found.gain))} "
            size += "" if abs(found.gain) < _ALIKE else "less than" if found.gain > 0 else "more than"
            against = f", and its error is {size} inverse distance's"
        share = "over 99%" if found.explained > 0.99 else f"{found.explained:.0%}"
        sentences.append(f"The map explains {share} of the variation{against}.")
    if math.isfinite(found.cover):
        sentences.append(f"The {100 * run.level:g}% prediction interval held {found.cover:.0%} of held-out values.")
    if run.outliers:
        fate = "The map leaves out" if run.are_set_aside else "The map keeps"
        remedy = "" if run.are_set_aside else " If such values are glitches, set 'Outliers' (OUTLIERS) to 'Set aside'."
        sentences.append(f"{fate} {counted(run.outliers, 'outlier')}, far from the values nearby.{remedy}")
    return [*sentences, f"Next, {_next_step(found, run)}."]

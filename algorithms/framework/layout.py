"""Which parameters a dialog shows at once, and the order of the others."""

from __future__ import annotations

from collections.abc import Sequence

from .parameters import Parameter

_ALWAYS_SHOWN = ("INPUT", "FIELD", "FIELDS", "BAND", "BANDS", "REPORT")
OWN_SUBJECT = "Method"  # of any parameter that is not listed
SUBJECTS = {
    "Area and cells": "MASK COVERAGE PIXEL_SIZE EXTENT MARGIN TEMPLATE MAX_DISTANCE CLIP_TO_HULL BARRIERS",
    "Values": "TRANSFORM OUTLIERS BOUNDS WEIGHT_FIELD LINES_AS",
    "Covariates": "COVARIATE_RASTERS COVARIATE_FIELDS CATEGORY_RASTERS CATEGORY_FIELDS EFFECTS",
    "Results": "THRESHOLD CONTOUR_INTERVAL LOCATIONS INTERVAL LEVEL",
    OWN_SUBJECT: "",
    "Random draws": "SEED",
}


def subject_of(parameter: Parameter) -> str:
    return next((subject for subject, names in SUBJECTS.items() if parameter.name() in names.split()), OWN_SUBJECT)


def is_advanced(parameter: Parameter) -> bool:
    return bool(parameter.flags() & parameter.Flag.FlagAdvanced)


def arranged(parameters: Sequence[Parameter], shown: Sequence[str]) -> list[Parameter]:
    """Inputs and then outputs. Those that are ``shown`` come first, in that order, and the rest become advanced."""
    first = [*_ALWAYS_SHOWN[:-1], *shown, _ALWAYS_SHOWN[-1]]

    def place(parameter: Parameter) -> tuple[int, ...]:
        name, subject = parameter.name(), subject_of(parameter)
        if name in first:
            return parameter.isDestination(), 0, first.index(name)
        within = 0 if subject == OWN_SUBJECT else SUBJECTS[subject].split().index(name)
        return parameter.isDestination(), 1, list(SUBJECTS).index(subject), within

    for parameter in parameters:
        if parameter.name() not in first:
            parameter.setFlags(parameter.flags() | parameter.Flag.FlagAdvanced)
    return sorted(parameters, key=place)

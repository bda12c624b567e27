"""Shares the progress bar between the stages of a run."""

from __future__ import annotations

from contextlib import AbstractContextManager
from itertools import accumulate

from ...core.base.execution import announce, portion

# What is shown during each stage. Those that are always quick are left out, as the words also go to the log.
STAGE_TEXTS = {
    "read": "Reading the input",
    "fit": "Choosing the settings and fitting",
    "validate": "Checking the predictions",
    "areas": "Simulating possible maps",
    "choosing": "Choosing the places",
    "lines": "Tracing the breaks",
    "candidates": "Tracing the candidates",
    "raster": "Computing the map",
    "rasters": "Computing the map",
    "features": "Computing the results at features",
    "report": "Writing the report",
}


class Stages:
    """Stages in order, each with its rough cost. One that will not run costs 0."""

    def __init__(self, **costs: float) -> None:
        total = sum(costs.values())
        ends = accumulate(costs.values())
        self._spans = {name: ((end - cost) / total, end / total) for (name, cost), end in zip(costs.items(), ends)}

    def __call__(self, name: str) -> AbstractContextManager[None]:
        start, end = self._spans[name]
        if end > start and name in STAGE_TEXTS:
            announce(STAGE_TEXTS[name])
        return portion(start, end)

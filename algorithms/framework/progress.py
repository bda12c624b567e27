"""Shares the progress bar between the stages of a run."""

from __future__ import annotations

from contextlib import AbstractContextManager
from itertools import accumulate

from ...core.base.execution import portion


class Stages:
    """Stages in order, each with its rough cost. One that will not run costs 0."""

    def __init__(self, **costs: float) -> None:
        total = sum(costs.values())
        ends = accumulate(costs.values())
        self._spans = {name: ((end - cost) / total, end / total) for (name, cost), end in zip(costs.items(), ends)}

    def __call__(self, name: str) -> AbstractContextManager[None]:
        return portion(*self._spans[name])

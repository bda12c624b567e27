"""A surface through points that finds its own breaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..base import checks
from ..base.options import EDGES
from ..estimation.surface import Surface
from ..geometry.space import Geographic
from ..windows.layout import Layout
from .break_map import BreakMap
from .detector import FindsBreaks
from .jump_method import JumpMethod


@dataclass(repr=False, eq=False)
class JumpSurface(Surface[JumpMethod], FindsBreaks):
    """f(s) = Σ Pr(edge | window)·fit(edge, s), over straight, curved and cornered edges and none.

    Each fit is a quadratic plus a step across the edge, in a window of the nearest ``neighbors`` places, which is
    chosen by cross-validation if not given. "soft" ``edges`` give that mean, which is the best prediction.
    "sharp" ones give the likelier side, which is the best picture.

    With a "thorough" ``search``, steps are kept only near the lines that a :class:`BreakDetector` finds at the level
    ``alpha``, and the surface is blended with kriging that has steps at those lines. "auto" does that unless
    ``neighbors`` is given.

    >>> from geosmooth.core import sample_points
    >>> model = JumpSurface(neighbors=200).fit(*sample_points("step")[:2])
    >>> abs(model.predict([[0.5, 0.48], [0.5, 0.52]])).round(1)
    array([0., 1.])
    >>> [round(line.jump, 1) for line in model.breaks()]
    [1.0]
    """

    neighbors: int | None = None
    edges: str = "soft"
    geographic: Geographic = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    covariates: Sequence[str] = ()
    transform: str = "none"
    effects: str = "auto"
    search: str = "auto"
    alpha: float = 0.05
    outliers: str = "keep"

    VALIDATION = "Five-fold cross-validation"

    def __post_init__(self) -> None:
        self._check_search()
        checks.one_of("kind of edge", self.edges, EDGES)
        checks.proportion("significance level", self.alpha, 0.05)

    def _method_for(self, layout: Layout) -> JumpMethod:
        return JumpMethod(layout, replace(self), is_rival=False)

    def _searched(self) -> BreakMap:
        return self._method.searched()


class JumpsOrLocalFits(JumpSurface):
    """For comparing with kriging. Where it finds no break it leaves kriging out, or the two would be the same."""

    def _method_for(self, layout: Layout) -> JumpMethod:
        return JumpMethod(layout, replace(self), is_rival=True)

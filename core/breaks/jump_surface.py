"""A surface through points that finds its own breaks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array
from ..base.execution import map_points, portion, sampled_patches
from ..base.options import EDGES, MAX_STEP_NEIGHBOURS, MIN_STEP_NEIGHBOURS
from ..estimation.bounds import eased
from ..estimation.estimator import Curves
from ..estimation.held_out import HeldOut
from ..estimation.surface import Surface, symmetric_interval
from ..geometry.area import Area
from ..geometry.lines import BreakLine, line_through, select_lines
from ..geometry.space import Geographic, embed
from ..kriging.bias import Smoother
from ..windows.layout import Trial
from ..windows.observations import Observations
from ..windows.search import Curve
from .point_breaks import Trace, trace_breaks
from .sites import Sites, sites_of
from .step_field import Opinions, StepField
from .step_validation import FITTED_SITES, Fold, FoldFits, choose_size, fifths

_PROFILE_SPACINGS = 5


@dataclass(repr=False, eq=False)
class JumpSurface(Smoother):
    """f(s) = Σ Pr(edge | window)·fit(edge, s), over straight, curved and cornered edges and none.

    Each fit is a quadratic plus a step across the edge, in a window of the nearest ``neighbors`` places, which is
    chosen by cross-validation if not given. "soft" ``edges`` give that mean, which is the best prediction.
    "sharp" ones give the likelier side, which is the best picture.

    >>> from geosmooth.core import sample_points
    >>> model = JumpSurface(neighbors=200).fit(*sample_points("step")[:2])
    >>> np.abs(model.predict([[0.5, 0.48], [0.5, 0.52]])).round(1)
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

    VALIDATION = "Five-fold cross-validation"

    def __post_init__(self) -> None:
        checks.whole_number("number of neighbours", self.neighbors, 1, MAX_STEP_NEIGHBOURS)
        checks.one_of("kind of edge", self.edges, EDGES)

    def _fit(self) -> list[str]:
        self._observations = self._layout.places
        with portion(0, 0.05):
            everyone, usable = self._all_sites, self._usable = sites_of(self._observations)
        self._sites, self.noise_ = everyone.subset(usable), everyone.noise
        self._fifths: FoldFits | None = None
        self._traces: list[Trace] | None = None
        self.curves_: Curves = {}
        size, how = max(int(self.neighbors or 0), MIN_STEP_NEIGHBOURS), ""
        if self.neighbors is None and len(everyone) > size:
            with portion(0.05, 0.8):
                size, curve = self._choose_in_gaps() if self._layout.has_gaps else self._choose_in_fifths()
            self.curves_ = {"nearest": (np.array(curve.settings), np.array(curve.scores))}
            how = " chosen by cross-validation"
        self.neighbors_ = min(size, len(everyone))
        with portion(0.8, 1):
            self._fields = [StepField.fitted(sites, self.neighbors_) for sites in self._on_each_chart()]
        self._field = self._fields[0]
        notes = [f"Window{how}: the {self.neighbors_} nearest places.", f"Usual noise: {self.noise_:g}."]
        if not usable.all():
            notes.append(f"{(~usable).sum():,} places lie far outside their neighbours' values, and are not fitted.")
        return notes

    def _choose_in_fifths(self) -> tuple[int, Curve]:
        rows = sampled_patches(self._all_sites.flat, FITTED_SITES, self.seed)
        sample = self._all_sites.subset(rows)
        fits = FoldFits(sample, self._usable[rows], fifths(len(sample), self.seed))
        self._fifths = fits if len(sample) == len(self._all_sites) else None
        return choose_size(sample, fits, fits.weights)

    def _choose_in_gaps(self) -> tuple[int, Curve]:
        layout, sites = self._layout, self._all_sites
        random, trials = fifths(len(sites), self.seed)[:2], self._trials()[: 1 + FITTED_SITES // 2 // len(sites)]
        folds = [*random, *(Fold(layout.places.site[trial.rows], trial.kept) for trial in trials)]
        fits = FoldFits(sites, self._usable, folds)
        rows = layout.places.site_start[np.concatenate([fold.rows for fold in random])]
        return choose_size(sites, fits, layout.tuning_weights(rows, trials) * self._usable[fits.rows])

    def _trials(self) -> list[Trial]:
        return super()._trials()[: 2 + FITTED_SITES // len(self._all_sites)]

    def _flat(self, points: Array) -> Array:
        return self._observations.chart.project(points)

    def _on_each_chart(self) -> Iterator[Sites]:
        data, sites = self._observations, self._sites
        yield sites
        for chart in data.charts[1:]:
            yield Sites(chart.project(data.sites[self._usable]), sites.values, sites.weights, sites.noise)

    def _read(self, points: Array, reading: Callable[[Opinions], Array], with_variance: bool = False) -> Array:
        data = self._observations
        return data.across_charts(
            lambda number, part: reading(self._fields[number](data.charts[number].project(part), with_variance)), points
        )

    def _values(self, deviations: Array) -> Array:
        """A window's quadratic can run wild in a gap."""
        return eased(self._observations.centre + deviations, *self._range)

    def _estimate(self, points: Array) -> Array:
        return self._values(self._read(points, Opinions.soft if self.edges == "soft" else Opinions.sharp))

    def _cut_to(self, area: Area) -> Surface:
        pairs = zip(self._fields, self._observations.charts)
        return self._copy_with(_fields=[field.cut_to(area.mapped(chart.project)) for field, chart in pairs])

    def _confidence(self, points: Array, level: float) -> Array:
        return symmetric_interval(self._estimate(points), self._read(points, Opinions.standard_error, True), level)

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        everyone, usable = sites_of(data)
        field = StepField.fitted(everyone.subset(usable), self.neighbors_)
        return self._values(field.soft(self._flat(points)))

    def _validate(self, everywhere: bool) -> HeldOut:
        data, fits = self._observations, self._fifths
        if fits is None or (everywhere and len(fits.rows) < len(data.sites)):
            fits = FoldFits(self._all_sites, self._usable, fifths(len(data.sites), self.seed, everywhere))
        predicted = np.full(len(data.sites), np.nan)
        predicted[fits.rows] = self._values(fits.predict(self.neighbors_))
        rows = np.flatnonzero(np.isfinite(predicted[data.site]))
        return HeldOut.of(rows, predicted[data.site[rows]])

    def _traced(self) -> list[Trace]:
        self._require_fit()
        if self._traces is None:
            traces = trace_breaks(self._sites, self._field, self.seed)
            credible = [trace for trace in traces if trace.false_alarms < 100]
            self._vertices = cKDTree(np.vstack([np.empty((0, 2)), *(trace.path for trace in credible)]))
            self._credibility = np.repeat([1 / (1 + t.false_alarms) for t in credible], [len(t.path) for t in credible])
            self._traces = traces
        return self._traces

    def breaks(
        self, alpha: float = 0.05, min_jump: float | None = None, min_length: float | None = None
    ) -> list[BreakLine]:
        """The break lines, strongest first. A map that is rough but unbroken has any with probability ``alpha``."""
        checks.proportion("significance level", alpha, 0.05)
        significant = [trace for trace in self._traced() if trace.false_alarms <= alpha]
        lines = [
            line_through(self._observations.chart.lift(t.path), self.geographic, t.jump, t.false_alarms)
            for t in significant
        ]
        return select_lines(lines, min_jump, min_length)

    def break_probability(self, coordinates: ArrayLike) -> Array:
        """The chance that a break passes near each location: within three quarters of the spacing of the points.

        It is the windows' chance of an edge there, times the chance that the nearest line is more than roughness.
        """
        flat = self._flat(self._locate(coordinates))
        self._traced()

        def chance(places: Array) -> Array:
            distances, vertex = self._vertices.query(places)
            remote = distances / (4 * self._sites.spacing(places))
            near, result = remote < 2, np.zeros(len(places))
            if near.any():
                fading = self._credibility[vertex[near]] * np.exp(-(remote[near] ** 4))
                result[near] = np.minimum(self._field.edge_signs(places[near])[:, 2] * fading, 1)
            return result

        return map_points(chance, flat) if len(self._credibility) else np.zeros(len(flat))

    def profile(self, line: BreakLine) -> tuple[Array, Array]:
        """For the places near a line: their distance to its left, and their value above the level midway up it."""
        self._require_fit()
        sites, path = self._sites, self._flat(embed(line.coordinates, self.geographic))
        starts, along = path[:-1], np.diff(path, axis=0)
        along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        reach = _PROFILE_SPACINGS * sites.spacing(starts)
        rows = np.unique(np.concatenate(sites.tree.query_ball_point(starts, reach))).astype(int)
        segment = cKDTree(starts + np.diff(path, axis=0) / 2).query(sites.flat[rows])[1]
        offsets = sites.flat[rows] - starts[segment]
        left = along[segment, 0] * offsets[:, 1] - along[segment, 1] * offsets[:, 0]
        beside = np.abs(np.sum(along[segment] * offsets, axis=1)) <= 2 * reach[segment] / _PROFILE_SPACINGS
        opinions = self._field(starts)
        heights = sites.values[rows] - opinions.mean(opinions.smooth)[segment]
        return (left / self._observations.chart.stretch(sites.flat[rows]))[beside], heights[beside]

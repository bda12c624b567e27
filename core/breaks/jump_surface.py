"""A surface through points that finds its own breaks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..base import checks
from ..base.checks import Array
from ..base.execution import map_chunks, portion, sampled_patches
from ..base.options import EDGES, MIN_STEP_NEIGHBOURS
from ..estimation.bounds import eased
from ..estimation.estimator import Curves
from ..estimation.held_out import HeldOut
from ..estimation.surface import Surface, symmetric_interval
from ..geometry.area import Area
from ..geometry.space import Geographic
from ..kriging.bias import Smoother
from ..windows.layout import Trial
from ..windows.observations import Observations
from .break_map import WIDEST_WINDOW, BreakMap
from .cliff_kriging import CliffKriging
from .detector import FindsBreaks
from .sites import Sites, outlier_notes, sites_of
from .step_field import Opinions, StepField
from .step_validation import FITTED_SITES, Fold, FoldFits, choose_size, fifths, is_unpatterned, kriging_share

_WIDE = 192  # where so wide a window leaves only noise, kriging has nothing to add


@dataclass(repr=False, eq=False)
class JumpSurface(Smoother, FindsBreaks):
    """f(s) = Σ Pr(edge | window)·fit(edge, s), over straight, curved and cornered edges and none.

    Each fit is a quadratic plus a step across the edge, in a window of the nearest ``neighbors`` places, which is
    chosen by cross-validation if not given. "soft" ``edges`` give that mean, which is the best prediction.
    "sharp" ones give the likelier side, which is the best picture.

    With a "thorough" ``search``, steps are kept only near the lines that a :class:`BreakDetector` finds at the level
    ``alpha``, and the surface is blended with kriging that has steps at those lines. "auto" does that unless
    ``neighbors`` is given.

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
    search: str = "auto"
    alpha: float = 0.05

    VALIDATION = "Five-fold cross-validation"

    def __post_init__(self) -> None:
        self._check_search()
        checks.one_of("kind of edge", self.edges, EDGES)
        checks.proportion("significance level", self.alpha, 0.05)

    def _fit(self) -> list[str]:
        self._observations = self._layout.places
        with portion(0, 0.05):
            everyone, usable = self._all_sites, self._usable = sites_of(self._observations)
            self._sites, self.noise_ = everyone.subset(usable), everyone.noise
            self._map, self._chances = BreakMap(self._sites, self.seed), None
        self._lines: cKDTree | None = None
        self._kriging: CliffKriging | None = None
        self._fifths: tuple[Array, FoldFits] | None = None
        self.curves_: Curves = {}
        self.kriging_share_, self._untraced = 0.0, True
        self.neighbors_ = min(max(int(self.neighbors or 0), MIN_STEP_NEIGHBOURS), len(everyone))
        notes = ["With the window given, the surface may show faint cliffs that the test does not confirm as lines."]
        if self.search_ == "thorough":
            notes = self._fit_thoroughly() if len(everyone) > MIN_STEP_NEIGHBOURS else []
        self._fields = []
        if self.kriging_share_ < 1 or self._untraced:
            with portion(0.8 * (self.search_ == "thorough"), 1):
                self._fields = [StepField.fitted(each, self.neighbors_, lines) for each, lines in self._on_each_chart()]
        how = " chosen by cross-validation" if self.curves_ else ""
        window = [f"Window{how}: the {self.neighbors_} nearest places.", f"Usual noise: {self.noise_:g}."]
        return [*([*window, *outlier_notes(usable)] if self._fields else []), *self._map.footing.notes, *notes]

    def _fit_thoroughly(self) -> list[str]:
        """Find the lines; then fit both kinds of surface with steps only there, and blend them."""
        with portion(0.05, 0.35):
            self._map.search_thoroughly(WIDEST_WINDOW)
            traces, self._untraced = self._map.traces(self.alpha), False
        self._lines = cKDTree(np.vstack([np.empty((0, 2)), *(trace.path for trace in traces)]))
        rows, fits, weights = self._choose_window()
        observed = self._observations.centre + fits.values
        of_steps = self._values(fits.predict(self.neighbors_)) - observed
        leaves_noise = self.neighbors_ >= _WIDE and is_unpatterned(self._all_sites.flat[rows[fits.rows]], of_steps)
        if self._may_gain_by_kriging(bool(traces), leaves_noise):
            with portion(0.55, 0.7):
                kriging = CliffKriging(self._layout, self._map, traces, self.edges == "soft")
            with portion(0.7, 0.8):
                of_kriging = self._kriged_in(kriging, rows, fits.folds) - observed
            # The lines were placed with the held-out values in view, which would flatter kriging beside them.
            weights = weights * np.maximum(kriging.is_sure_of_side(self._observations.sites[rows[fits.rows]]), 1e-9)
            # Windows place a cliff better than a line does, but they leave creases in gaps.
            favoured = "kriging" if self._layout.has_gaps else "steps" if traces else ""
            self.kriging_share_ = kriging_share(of_steps, of_kriging, weights, favoured)
            self._kriging = kriging if self.kriging_share_ else None
        cliffs = "Cliffs are kept only at the break lines" if traces else "No break was found, so there is no cliff"
        share = self.kriging_share_
        return [f"{cliffs}. By cross-validation, the surface is {share:.0%} kriging and {1 - share:.0%} local fits."]

    def _may_gain_by_kriging(self, has_breaks: bool, leaves_noise: bool) -> bool:
        return self._map.is_testable and (self._layout.has_gaps or not (has_breaks and leaves_noise))

    def _choose_window(self) -> tuple[Array, FoldFits, Array]:
        """Gives the sites that took part, their folds, and the weight of each held-out error."""
        rows, fits, weights = self._folds_in_gaps() if self._layout.has_gaps else self._folds_of_fifths()
        if self.neighbors is None:
            with portion(0.35, 0.55):
                self.neighbors_, curve = choose_size(self._all_sites.subset(rows), fits, weights)
            self.curves_ = {"nearest": (np.array(curve.settings), np.array(curve.scores))}
        return rows, fits, weights

    def _folds_of_fifths(self) -> tuple[Array, FoldFits, Array]:
        rows = np.sort(sampled_patches(self._all_sites.flat, FITTED_SITES, self.seed))
        fits = FoldFits(self._all_sites.subset(rows), self._usable[rows], fifths(len(rows), self.seed), self._lines)
        self._fifths = rows, fits
        return rows, fits, fits.weights

    def _folds_in_gaps(self) -> tuple[Array, FoldFits, Array]:
        layout, sites = self._layout, self._all_sites
        random, trials = fifths(len(sites), self.seed)[:2], self._trials()[: 1 + FITTED_SITES // 2 // len(sites)]
        folds = [*random, *(Fold(layout.places.site[trial.rows], trial.kept) for trial in trials)]
        fits = FoldFits(sites, self._usable, folds, self._lines)
        rows = layout.places.site_start[np.concatenate([fold.rows for fold in random])]
        return np.arange(len(sites)), fits, layout.tuning_weights(rows, trials) * self._usable[fits.rows]

    def _kriged_in(self, kriging: CliffKriging, sites: Array, folds: Sequence[Fold]) -> Array:
        data = self._observations

        def predict(fold: Fold) -> Array:
            return kriging.estimate_from(data.at_sites(sites[fold.kept]), data.sites[sites[fold.rows]])

        return np.concatenate(list(map_chunks(predict, folds)))

    def _is_worth_a_mesh(self) -> bool:
        return self.neighbors is None

    def _trials(self) -> list[Trial]:
        return super()._trials()[: 2 + FITTED_SITES // len(self._all_sites)]

    def _flat(self, points: Array) -> Array:
        return self._observations.chart.project(points)

    def _on_each_chart(self) -> Iterator[tuple[Sites, cKDTree | None]]:
        """Lines are sought on the first chart alone, so windows on the far side may all have a step."""
        data, sites = self._observations, self._sites
        yield sites, self._lines
        for chart in data.charts[1:]:
            yield Sites(chart.project(data.sites[self._usable]), sites.values, sites.weights, sites.noise), None

    def _read(self, points: Array, reading: Callable[[Opinions], Array], with_variance: bool = False) -> Array:
        data = self._observations
        return data.across_charts(
            lambda number, part: reading(self._fields[number](data.charts[number].project(part), with_variance)), points
        )

    def _values(self, deviations: Array) -> Array:
        """A window's quadratic can run wild in a gap."""
        return eased(self._observations.centre + deviations, *self._range)

    def _blend(self, stepped: Callable[[], Array], kriged: Callable[[CliffKriging], Array]) -> Array:
        if self._kriging is None:
            return stepped()
        share = self.kriging_share_
        return kriged(self._kriging) if share == 1 else share * kriged(self._kriging) + (1 - share) * stepped()

    def _estimate(self, points: Array) -> Array:
        reading = Opinions.soft if self.edges == "soft" else Opinions.sharp
        return self._blend(lambda: self._values(self._read(points, reading)), lambda k: k.predict(points)[:, 0])

    def _cut_to(self, area: Area) -> Surface:
        pairs = zip(self._fields, self._observations.charts)
        return self._copy_with(
            _fields=[field.cut_to(area.mapped(chart.project)) for field, chart in pairs],
            _kriging=self._kriging and self._kriging.cut_to(area),
            kriging_share_=self.kriging_share_,
        )

    def _confidence(self, points: Array, level: float) -> Array:
        se = self._blend(
            lambda: self._read(points, Opinions.standard_error, True),
            lambda kriging: np.sqrt(np.maximum(kriging.predict(points, True)[:, 1], 0)),
        )
        return symmetric_interval(self._estimate(points), se, level)

    def _estimate_from(self, data: Observations, points: Array) -> Array:
        def stepped() -> Array:
            everyone, usable = sites_of(data)
            field = StepField.fitted(everyone.subset(usable), self.neighbors_, self._lines)
            return self._values(field.soft(self._flat(points)))

        return self._blend(stepped, lambda kriging: kriging.estimate_from(data, points))

    def _validate(self, everywhere: bool) -> HeldOut:
        data = self._observations
        count = len(data.sites)
        if self._fifths is None or (everywhere and len(self._fifths[1].rows) < count):
            folds = fifths(count, self.seed, everywhere)
            sites, fits = np.arange(count), FoldFits(self._all_sites, self._usable, folds, self._lines)
        else:
            sites, fits = self._fifths
        predicted = np.full(count, np.nan)
        predicted[sites[fits.rows]] = self._blend(
            lambda: self._values(fits.predict(self.neighbors_)),
            lambda kriging: self._kriged_in(kriging, sites, fits.folds),
        )
        rows = np.flatnonzero(np.isfinite(predicted[data.site]))
        return HeldOut.of(rows, predicted[data.site[rows]])

    def _searched(self) -> BreakMap:
        """In one window the surface does not need the lines, so they are traced when first asked for."""
        self._require_fit()
        if self._untraced:
            self._map.search_in(self._fields[0])
            self._untraced = False
        return self._map


class JumpsOrLocalFits(JumpSurface):
    """For comparing with kriging. Where it finds no break it leaves kriging out, or the two would be the same."""

    def _may_gain_by_kriging(self, has_breaks: bool, leaves_noise: bool) -> bool:
        return has_breaks and super()._may_gain_by_kriging(has_breaks, leaves_noise)

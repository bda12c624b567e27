"""Local fits with steps, blended with kriging that has steps at the same lines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import announce, map_chunks, portion, sampled_patches
from ..base.options import MIN_STEP_NEIGHBOURS
from ..estimation.bounds import eased, limits_of
from ..estimation.distributions import LocationScale
from ..estimation.estimator import Curves
from ..estimation.held_out import HeldOut
from ..estimation.method import Belief, Blend, Predictor
from ..geometry.area import Area
from ..kriging.bias import Smoother
from ..windows.layout import Layout, Trial
from ..windows.observations import Observations
from .break_map import WIDEST_WINDOW, BreakMap
from .cliff_kriging import CliffKriging
from .sites import Sites, outlier_notes, sites_of
from .step_field import Opinions, StepField
from .step_validation import FITTED_SITES, Fold, FoldFits, choose_size, fifths, is_unpatterned, kriging_share

_WIDE = 192  # where so wide a window leaves only noise, kriging has nothing to add


class JumpSettings(Protocol):
    neighbors: int | None
    edges: str
    alpha: float

    @property
    def search_(self) -> str: ...


@dataclass(frozen=True)
class _LocalFits(Predictor):
    """A field on each chart of the ``data``. A window's quadratic can run wild, so it is kept near the ``span``."""

    data: Observations
    fields: list[StepField]
    reading: Callable[[Opinions], Array]
    span: tuple[float, float]

    def read(self, points: Array, reading: Callable[[Opinions], Array], with_variance: bool = False) -> Array:
        charts = self.data.charts
        return self.data.across_charts(
            lambda number, part: reading(self.fields[number](charts[number].project(part), with_variance)), points
        )

    def predict(self, points: Array) -> Array:
        return eased(self.data.centre + self.read(points, self.reading), *self.span)

    def cut_to(self, area: Area) -> Predictor:
        fields = [field.cut_to(area.mapped(chart.project)) for field, chart in zip(self.fields, self.data.charts)]
        return replace(self, data=self.data.at_sites(np.arange(1)), fields=fields)


class JumpMethod(Smoother):
    def __init__(self, layout: Layout, settings: JumpSettings, is_rival: bool) -> None:
        super().__init__(layout)
        self._settings, self._is_rival, self.is_worth_a_mesh = settings, is_rival, settings.neighbors is None
        self._span, is_thorough = limits_of("data", layout.data.values), settings.search_ == "thorough"
        with portion(0, 0.05):
            everyone, usable = self._all_sites, self._usable = sites_of(layout.places)
            self._map = BreakMap(everyone.subset(usable), layout.places.chart, is_thorough)
        self.noise_ = everyone.noise
        self._lines: cKDTree | None = None
        self._kriging: CliffKriging | None = None
        self._kriged: dict[bytes, Array] = {}  # the folds that set the blend serve again for its error
        self._fifths: tuple[Array, FoldFits] | None = None
        self.curves_: Curves = {}
        self.kriging_share_, self._untraced = 0.0, True
        self.neighbors_ = min(max(int(settings.neighbors or 0), MIN_STEP_NEIGHBOURS), len(everyone))
        notes = ["With the window given, the surface may show faint cliffs that the test does not confirm as lines."]
        if is_thorough:
            notes = self._fit_thoroughly() if len(everyone) > MIN_STEP_NEIGHBOURS else []
        reading = Opinions.soft if settings.edges == "soft" else Opinions.sharp
        with portion(0.9 * is_thorough, 1):
            self._local = self._local_fits(layout.places, everyone, usable, reading)
        self.predictor = self._blend(self._local, self._kriging.predictor if self._kriging else None)
        how = " chosen by cross-validation" if self.curves_ else ""
        window = [f"Window{how}: the {self.neighbors_} nearest places.", f"Usual noise: {self.noise_:g}."]
        self.notes = [
            *([*window, *outlier_notes(usable)] if self._local.fields else []),
            *self._map.footing.notes,
            *notes,
        ]

    def _fit_thoroughly(self) -> list[str]:
        """Find the lines; then fit both kinds of surface with steps only there, and blend them."""
        with portion(0.05, 0.55):
            self._map.search_thoroughly(WIDEST_WINDOW)
            traces, self._untraced = self._map.traces(self._settings.alpha), False
        self._lines = cKDTree(np.vstack([np.empty((0, 2)), *(self._map.chart.unturned(each.path) for each in traces)]))
        announce("Choosing the window")
        with portion(0.55, 0.7):
            rows, fits, weights = self._choose_window()
            observed = self.layout.places.centre + fits.values
            of_steps = self._values(fits.predict(self.neighbors_)) - observed
        leaves_noise = self.neighbors_ >= _WIDE and is_unpatterned(self._all_sites.flat[rows[fits.rows]], of_steps)
        if self._may_gain_by_kriging(bool(traces), leaves_noise):
            announce("Comparing the windows with kriging")
            with portion(0.7, 0.82):
                kriging = CliffKriging(self.layout, self._map, traces, self._settings.edges == "soft")
            with portion(0.82, 0.9):
                of_kriging = self._kriged_in(kriging, rows, fits.folds) - observed
            # The lines were placed with the held-out values in view, which would flatter kriging beside them.
            weights = weights * np.maximum(kriging.is_sure_of_side(self.layout.places.sites[rows[fits.rows]]), 1e-9)
            # Windows place a cliff better than a line does, but they leave creases in gaps.
            favoured = "kriging" if self.layout.design.has_gaps else "steps" if traces else ""
            self.kriging_share_ = kriging_share(of_steps, of_kriging, weights, favoured)
            self._kriging = kriging if self.kriging_share_ else None
        cliffs = "Cliffs are kept only at the break lines" if traces else "No break was found, so there is no cliff"
        share = self.kriging_share_
        return [f"{cliffs}. By cross-validation, the surface is {share:.0%} kriging and {1 - share:.0%} local fits."]

    def _may_gain_by_kriging(self, has_breaks: bool, leaves_noise: bool) -> bool:
        if self._is_rival and not has_breaks:
            return False
        return self._map.is_testable and (self.layout.design.has_gaps or not (has_breaks and leaves_noise))

    def _choose_window(self) -> tuple[Array, FoldFits, Array]:
        """Gives the sites that took part, their folds, and the weight of each held-out error."""
        rows, fits, weights = self._folds_in_gaps() if self.layout.design.has_gaps else self._folds_of_fifths()
        if self._settings.neighbors is None:
            self.neighbors_, curve = choose_size(self._all_sites.subset(rows), fits, weights)
            self.curves_ = {"nearest": (np.array(curve.settings), np.array(curve.scores))}
        return rows, fits, weights

    def _folds_of_fifths(self) -> tuple[Array, FoldFits, Array]:
        rows = np.sort(sampled_patches(self._all_sites.flat, FITTED_SITES, self.layout.seed))
        fits = FoldFits(
            self._all_sites.subset(rows), self._usable[rows], fifths(len(rows), self.layout.seed), self._lines
        )
        self._fifths = rows, fits
        return rows, fits, fits.weights

    def _folds_in_gaps(self) -> tuple[Array, FoldFits, Array]:
        layout, sites = self.layout, self._all_sites
        random, trials = fifths(len(sites), self.layout.seed)[:2], self.trials()[: 1 + FITTED_SITES // 2 // len(sites)]
        folds = [*random, *(Fold(layout.places.site[trial.rows], trial.kept) for trial in trials)]
        fits = FoldFits(sites, self._usable, folds, self._lines)
        rows = layout.places.site_start[np.concatenate([fold.rows for fold in random])]
        return np.arange(len(sites)), fits, layout.tuning_weights(rows, trials) * self._usable[fits.rows]

    def _kriged_in(self, kriging: CliffKriging, sites: Array, folds: Sequence[Fold]) -> Array:
        data = self.layout.places

        def predict(fold: Fold) -> Array:
            kept, held = sites[fold.kept], sites[fold.rows]
            if (key := kept.tobytes() + held.tobytes()) not in self._kriged:
                self._kriged[key] = kriging.fit(data.at_sites(kept)).predict(data.sites[held])
            return self._kriged[key]

        return np.concatenate(list(map_chunks(predict, folds)))

    def trials(self) -> list[Trial]:
        return super().trials()[: 2 + FITTED_SITES // len(self._all_sites)]

    def _values(self, deviations: Array) -> Array:
        return eased(self.layout.places.centre + deviations, *self._span)

    def _local_fits(
        self, data: Observations, everyone: Sites, usable: Array, reading: Callable[[Opinions], Array]
    ) -> _LocalFits:
        """Lines are sought on the first chart alone, so windows on the far side may all have a step."""
        sites, fields = everyone.subset(usable), []
        if self.kriging_share_ < 1:
            fields.append(StepField.fitted(sites, self.neighbors_, self._lines))
            far = (
                Sites(each.project(data.sites[usable]), sites.values, sites.weights, sites.noise)
                for each in data.charts[1:]
            )
            fields += [StepField.fitted(each, self.neighbors_) for each in far]
        return _LocalFits(data, fields, reading, self._span)

    def _blend(self, local: Predictor, kriged: Predictor | None) -> Predictor:
        parts = (1 - self.kriging_share_, local), (self.kriging_share_, kriged)
        return Blend([(share, part) for share, part in parts if share and part])

    def fit(self, data: Observations) -> Predictor:
        local = self._local_fits(data, *sites_of(data), Opinions.soft)
        return self._blend(local, self._kriging.fit(data) if self._kriging else None)

    def confidence(self) -> Belief:
        return self._with_standard_error

    def _with_standard_error(self, points: Array) -> LocationScale:
        share, se = self.kriging_share_, np.zeros(len(points))
        if share < 1:
            se += (1 - share) * self._local.read(points, Opinions.standard_error, True)
        if self._kriging:
            se += share * np.sqrt(self._kriging.predictor.with_variance(points)[:, 1])
        return LocationScale(self.predictor.predict(points), se)

    def held_out(self, everywhere: bool) -> HeldOut:
        data, share = self.layout.places, self.kriging_share_
        count = len(data.sites)
        if self._fifths is None or (everywhere and len(self._fifths[1].rows) < count):
            folds = fifths(count, self.layout.seed, everywhere)
            sites, fits = np.arange(count), FoldFits(self._all_sites, self._usable, folds, self._lines)
        else:
            sites, fits = self._fifths
        predicted = np.full(count, np.nan)
        predicted[sites[fits.rows]] = (1 - share) * self._values(fits.predict(self.neighbors_)) if share < 1 else 0
        if self._kriging:
            predicted[sites[fits.rows]] += share * self._kriged_in(self._kriging, sites, fits.folds)
        rows = np.flatnonzero(np.isfinite(predicted[data.site]))
        return HeldOut.of(rows, predicted[data.site[rows]])

    def searched(self) -> BreakMap:
        """In one window the surface does not need the lines, so they are traced when first asked for."""
        if self._untraced:
            self._map.search_in(self._local.fields[0])
            self._untraced = False
        return self._map

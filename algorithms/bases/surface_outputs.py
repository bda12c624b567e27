"""A fitted surface's rasters, contours and results at features."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.base.checks import Array
from ...core.base.execution import portion
from ...core.base.words import counted, rounded
from ...core.estimation.bounds import BELIEVABLE, overshoot
from ...core.geometry.grid import Grid, Tile
from ..reading.points import evaluate_where_known
from ..writing.contour_styles import Contoured
from ..writing.rasters import Band, Preview, RasterOutput
from .contour_outputs import Contours
from .fitted import Fitted
from .inputs import Inputs
from .outputs import write_rasters, write_results
from .run import Run

UNCERTAINTY = {
    "se": ("Standard error", "How far the estimate is likely to be off, in the value's units."),
    "lower": ("Lower limit", "The lower end of the interval."),
    "upper": ("Upper limit", "The upper end of the interval."),
}
_REPORT_MAP_SIDE = 250
_CHANCE_TOLERANCE = 0.005


def uncertainty_asked(run: Run) -> bool:
    return any(run.given(f"OUTPUT_{key.upper()}") for key in UNCERTAINTY)


def rasters_asked(run: Run) -> bool:
    return uncertainty_asked(run) or run.given("OUTPUT") or run.given("OUTPUT_EXCEEDANCE")


@dataclass
class SurfaceOutputs:
    run: Run
    fitted: Fitted
    inputs: Inputs
    method: str
    colours: str
    interval: str
    threshold: float | None

    def _warn_of_wild_values(self, estimates: Array) -> None:
        """A covariate beyond its range explains them, and has its own warning."""
        known, values, log = estimates[np.isfinite(estimates)], self.fitted.points.values[:, 0], self.run.log
        if overshoot(known, values) > BELIEVABLE and not self.inputs.covariates.went_beyond:
            run, remedies = self.run, []
            if not self.inputs.area.keeps_to_the_reach:
                remedies.append(f"set {run.named('COVERAGE')} to 'Where the data reach'")
            lowered = (name for name in ("ORDER", "DEGREE") if run.algorithm.parameterDefinition(name))
            remedies += [f"lower {run.named(name)}" for name in lowered if run.text(name) != "0"]
            remedies.append(f"set {run.named('BOUNDS')} to 'Range of the data'")
            log.warn(
                f"The estimates run from {rounded(known.min())} to {rounded(known.max())}, far beyond the "
                f"data's {rounded(values.min())} to {rounded(values.max())}. To stop that, {', or '.join(remedies)}."
            )
        elif self.run.left_out("BOUNDS") and values.min() >= 0 and (known < -1e-9 * values.max()).any():
            log.warn(
                f"{counted((known < 0).sum(), 'estimate is', 'estimates are')} below zero, though no observation is. "
                "Set BOUNDS to 1 to stop that."
            )

    def _predictor(self, uncertain: bool, threshold: float | None) -> Callable[[Array], Array]:
        """Gives columns of the estimate; if ``uncertain``, its standard error and limits; and any exceedance."""
        model, settings = self.fitted.model, (self.run.number("LEVEL"), self.interval)

        def predict(coordinates: Array) -> Array:
            columns = model.predict_interval(coordinates, *settings) if uncertain else [model.predict(coordinates)]
            chances = [] if threshold is None else [model.exceedance(coordinates, threshold)]
            return np.column_stack([*columns, *chances])

        with portion(0, 0):
            predict(self.fitted.points.coordinates[:1])  # prepares once, before the threads start
        return predict

    def _tiles(self, grid: Grid, uncertain: bool, threshold: float | None) -> Iterator[tuple[Tile, Array]]:
        predict, area, covariates = self._predictor(uncertain, threshold), self.inputs.area, self.inputs.covariates
        bands, log = 1 + len(UNCERTAINTY) * uncertain + (threshold is not None), self.run.log

        def on_cells(centres: Array) -> Array:
            return evaluate_where_known(predict, covariates.at_cells(centres), bands)

        mesh = None if covariates.has_rasters else self.fitted.model.mesh(grid)
        if mesh is not None:
            if grid == area.grid:
                log.info(
                    "This large map is approximated: it is computed on a mesh, which is refined wherever the surface "
                    f"bends, to within about {rounded(mesh.tolerance, 2)}. Results at features are computed one by one."
                )
            is_chance = (np.arange(bands) == bands - 1) & (threshold is not None)
            mesh = mesh.step, np.where(is_chance, _CHANCE_TOLERANCE, mesh.tolerance)
        other = None if grid is area.grid else grid
        return area.tiles(log, on_cells, bands, other, mesh, partial(covariates.explain_cells, log))

    def _rasters(self, name: str, threshold: float | None) -> list[RasterOutput]:
        title = f"{name}: {self.method}"
        outputs = [RasterOutput("OUTPUT", title, [Band("estimate", self.colours)])]
        for key, (label, _) in UNCERTAINTY.items() if uncertainty_asked(self.run) else ():
            band = Band(key, "spread" if key == "se" else self.colours)
            outputs.append(RasterOutput(f"OUTPUT_{key.upper()}", f"{title}, {label.lower()}", [band]))
        if threshold is not None:
            label = f"{name}: chance of more than {threshold:.10g}"
            outputs.append(RasterOutput("OUTPUT_EXCEEDANCE", label, [Band("p_exceed", "probability")]))
        return outputs

    def write_maps(self) -> Preview | None:
        run, fitted, area, preview = self.run, self.fitted, self.inputs.area, None
        name = f"{fitted.name} for typical covariates" if self.inputs.covariates.fields else fitted.name
        contours = Contours(run, area, fitted.barriers) if run.given("OUTPUT_CONTOURS") else None
        shares_cells = contours is not None and rasters_asked(run) and contours.grid == area.grid
        middle = 1 if contours is None or shares_cells else 0.5
        if rasters_asked(run) or run.given("REPORT"):
            threshold = self.threshold if run.given("OUTPUT_EXCEEDANCE") or run.given("REPORT") else None
            grid = area.grid if rasters_asked(run) else area.grid.coarsened(_REPORT_MAP_SIDE)
            with portion(0, middle):
                tiles = self._tiles(grid, uncertainty_asked(run), threshold)
                tiles = contours.noting(tiles) if contours and shares_cells else tiles
                preview = write_rasters(run, self._rasters(name, threshold), grid, area.crs, tiles)
            self._warn_of_wild_values(preview.values[:, :, 0])
        if contours is not None:
            with portion(middle, 1):
                deque(() if shares_cells else contours.noting(self._tiles(contours.grid, False, None)), 0)
                interval = contours.trace(breaks=[line.coordinates for line in fitted.lines])
                contours.write(name, [Contoured(fitted.name, interval)], {})
        return preview

    def write_features(self, uncertain: bool, flags_outliers: bool) -> None:
        run, fitted, covariates, threshold = self.run, self.fitted, self.inputs.covariates, self.threshold
        locations = covariates.at_locations(
            run.log, self.inputs.points.read_locations(run.log, fitted.points, covariates.fields)
        )
        if not locations.are_input:
            self.inputs.area.warn_of_uncovered(run.log, locations.coordinates)
        names = ["estimate", *UNCERTAINTY] if uncertain else ["estimate"]
        with portion(0, 0.5):
            predict = self._predictor(uncertain, threshold)
            results = evaluate_where_known(predict, locations.coordinates, len(names) + (threshold is not None))
        results, chances = np.hsplit(results, [len(names)])
        if not run.given("OUTPUT"):
            self._warn_of_wild_values(results[:, 0])
        shown = 0, self.colours
        # Polygons are a map in themselves, which their residuals would hide.
        shows_residuals = locations.are_input and locations.table.source.dimension < 2
        if locations.are_input:
            observed = locations.table.per_feature(fitted.points.all_values[:, 0])
            names.insert(1, "residual")
            results = np.insert(results, 1, observed - results[:, 0], axis=1)
            with portion(0.5, 0.6):
                names, results = [*names, "cv_residual"], np.column_stack([results, fitted.held_out_residuals()])
            if shows_residuals:  # a surface through the points has only held-out ones to show
                shown = len(names) - 1 if np.isfinite(results[:, -1]).any() else 1, "diverging"
        if threshold is not None:
            names, results = [*names, "p_exceed"], np.hstack([results, chances])
            shown = shown if locations.are_input else (len(names) - 1, "probability")
        flags = ["outlier"] if locations.are_input and flags_outliers else []
        if flags:
            names, results = [*names, *flags], np.column_stack([results, fitted.outlier_flags()])
        what = "residuals" if shows_residuals else "estimates" if locations.are_input else "at locations"
        title = f"{fitted.name}: {self.method} {what}"
        with portion(0.6, 1):
            write_results(run, locations.table, names, results, title, shown, flags=flags)

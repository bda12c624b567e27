"""Turns a run's parameters into the readers of its layers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException, QgsWkbTypes

from ...core.base import checks
from ...core.base.checks import Array, InputError
from ...core.base.options import COVERAGES
from ...core.estimation.bootstrap import check_resamples
from ...core.geometry.grid import DEFAULT_CELLS_ALONG, Grid, automatic_size
from ..reading.barriers import read_barriers
from ..reading.covariates import Covariates
from ..reading.frame import Frame
from ..reading.map_area import AreaRequest, MapArea
from ..reading.plausibility import warn_of_tiny_distances
from ..reading.points import PointInput, Points, require_values
from ..reading.rasters import RasterBand, grid_of
from ..reading.source import Source
from ..writing.dependencies import Place
from ..writing.loaded_layers import LoadedLayers
from .run import Run
from .slow_jobs import warn_of_a_wide_window, warn_of_many_barriers


class Inputs:
    """What a run holds open. Each algorithm sets those that it needs, and they are let go together."""

    points: PointInput
    area: MapArea
    covariates: Covariates
    barriers: Source | None = None
    band: RasterBand
    other_bands: list[RasterBand]
    boundaries: Source
    places_of_interest: Source | None
    places: set[Place]
    loaded: LoadedLayers
    layer_above: str = ""

    def origin(self) -> list[str]:
        """The input layer and its CRS, for the head of a report."""
        layer = self.band if hasattr(self, "band") else self.points.source
        crs = " ".join(filter(None, [layer.crs.authid(), layer.crs.description()])) or "a custom CRS"
        return [f"Layer: {layer.name}", f"CRS: {crs}" if layer.crs.isValid() else "No CRS"]


def require_value_field(run: Run) -> None:
    names = [name for name in ("FIELD", "FIELDS") if run.algorithm.parameterDefinition(name)]
    layer = run.vector_layer("INPUT") if names and not run.given(names[0]) else None
    if layer is not None and layer.isSpatial():
        require_values(layer.name(), layer.wkbType(), layer.fields().names())


def layer_above_rasters(run: Run) -> str:
    """The id of the input layer, unless it would hide a raster that lay under it."""
    definition = run.algorithm.parameterDefinition("INPUT")
    layer = run.vector_layer("INPUT") if definition is not None and definition.type() == "source" else None
    return "" if layer is None or layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry else layer.id()


def open_points(run: Run, fields: Sequence[str]) -> PointInput:
    return PointInput(
        run.source("INPUT"),
        fields,
        run.text("WEIGHT_FIELD"),
        run.source("LOCATIONS") if run.given("LOCATIONS") else None,
        run.context.transformContext(),
        vertices=None if run.left_out("LINES_AS") else run.option("LINES_AS", ("centroids", "vertices")) == "vertices",
        keep_features=run.given("OUTPUT_FEATURES"),
        group_name=run.text("GROUP_FIELD"),
    )


def open_barriers(run: Run) -> Source | None:
    return run.source("BARRIERS") if run.given("BARRIERS") else None


def barrier_lines(run: Run, source: Source | None, points: Points) -> list[Array]:
    lines = [] if source is None else read_barriers(run.log, source, points.frame, points.coordinates)
    warn_of_many_barriers(run, len(lines))
    return lines


def note_points(run: Run, points: Points) -> None:
    """Return the counts, and check the settings against the size of the data."""
    run.results.update(N_USED=int(points.used.sum()), N_SKIPPED=int((~points.used).sum()))
    check_resamples(len(points.values), run.integer("RESAMPLES") or 0)
    warn_of_a_wide_window(run, len(points.values))
    if points.frame.geographic:
        names = (name for name in ("BANDWIDTH", "RANGE", "MAX_DISTANCE") if run.given(name))
        warn_of_tiny_distances(run.log, points.coordinates, {run.label(name): run.number(name) or 0 for name in names})


def _extent(run: Run, frame: Frame) -> tuple[float, float, float, float]:
    typed = run.written_numbers("EXTENT")
    if len(typed) == 4 and (typed[0] > typed[1] or typed[2] > typed[3]):  # QGIS would silently swap them
        raise InputError(
            "The extent runs from x = {:.10g} to {:.10g} and y = {:.10g} to {:.10g}; ".format(*typed)
            + "its width and height must be finite and above zero. Give x min, x max, y min, y max, and across "
            "the antimeridian write 170, 190."
        )
    box = run.algorithm.parameterAsExtent(*run.about("EXTENT"))
    crs = run.algorithm.parameterAsExtentCrs(*run.about("EXTENT"))
    if run.names_a_crs("EXTENT") and crs.isValid() and frame.crs.isValid() and crs != frame.crs and box.area() > 0:
        try:
            box = QgsCoordinateTransform(crs, frame.crs, frame.context).transformBoundingBox(box)
        except QgsCsException as error:
            raise InputError(
                f"The extent {box.toString(2)} in {crs.authid()} has no place in {frame.crs.authid()}. "
                "Give an extent near the data."
            ) from error
    return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()


def open_area(run: Run, frame: Frame, cells_along: int = DEFAULT_CELLS_ALONG) -> MapArea:
    pixel_size, max_distance = run.number("PIXEL_SIZE"), run.number("MAX_DISTANCE")
    checks.positive("pixel size", pixel_size)
    checks.positive("greatest distance from the data", max_distance)
    grid, crs = None, frame.crs
    if run.given("TEMPLATE"):
        if run.given("EXTENT") or pixel_size is not None:
            run.log.warn("The template sets the grid, so the extent and the pixel size are not used.")
        template = run.raster("TEMPLATE")
        grid, crs = grid_of(template), template.crs() if template.crs().isValid() else crs
    elif run.given("EXTENT"):
        left, bottom, right, top = bounds = _extent(run, frame)
        grid = Grid.covering(bounds, pixel_size or automatic_size(max(right - left, top - bottom), cells_along))
    if run.given("LOCATIONS") and not run.given("OUTPUT_FEATURES"):
        run.log.warn("Locations are given, but 'Results at features' is skipped, so they are not used.")
    mask = run.source("MASK") if run.given("MASK") else None
    replaced = mask is not None or max_distance is not None
    coverage = "extent" if replaced else None if run.left_out("COVERAGE") else run.option("COVERAGE", COVERAGES)
    has_margin = pixel_size is None if run.left_out("MARGIN") else run.flag("MARGIN")
    limits = mask, max_distance, run.flag("CLIP_TO_HULL"), coverage
    return MapArea(frame, AreaRequest(crs, grid, pixel_size, *limits, has_margin, cells_along))


def settle_area(run: Run, area: MapArea, points: Points) -> None:
    area.settle(run.log, points)
    run.results["FITTED_PIXEL_SIZE"] = area.grid.pixel_size[0]


def open_covariates(run: Run, point_input: PointInput) -> Covariates:
    covariates = Covariates(
        point_input,
        run.field_names("COVARIATE_FIELDS"),
        run.field_names("CATEGORY_FIELDS"),
        run.rasters("COVARIATE_RASTERS"),
        run.rasters("CATEGORY_RASTERS"),
    )
    if both := [name for name in (run.text("FIELD"), *run.field_names("FIELDS")) if name in covariates.fields]:
        raise InputError(
            f"'{both[0]}' is both the value and a covariate, and a value cannot explain itself. "
            "Remove it from the covariates."
        )
    if run.given("OUTPUT_FEATURES"):
        covariates.require_known_at_locations()
    return covariates


def clicked_point(run: Run, name: str, frame: Frame) -> Array:
    """One row of x and y, in the input's CRS."""
    crs = frame.crs if run.names_a_crs(name) else QgsCoordinateReferenceSystem()
    point = run.algorithm.parameterAsPoint(*run.about(name), crs)
    return np.array([[point.x(), point.y()]])

"""What the two global trend algorithms share: covariates, the equation and its table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterMultipleLayers

from ...core.base.checks import Array
from ...core.base.options import MAX_ORDER
from ...core.geometry.space import embed
from ..framework import parameters as p
from ..reading.numbers import parse_column
from ..reading.points import ColumnParser, Locations, Points, evaluate_where_known
from ..reports.page import Report
from .inputs import open_covariates
from .outputs import write_table
from .run import Run
from .surface_algorithm import Fitted, SurfaceAlgorithm

_CURVED_METRES = 1_000_000
_COLUMNS = {"term": str, **dict.fromkeys(["estimate", "se", "statistic", "p_value", "x0", "y0", "sx", "sy"], float)}


def order_parameter() -> p.Parameter:
    return p.integer(
        "ORDER",
        "Order (empty: automatic)",
        "0 is a constant, 1 a plane and 2 a dome, bowl or saddle.",
        highest=MAX_ORDER,
    )


def covariate_parameters() -> list[p.Parameter]:
    def rasters(name: str, label: str, help_text: str) -> p.Parameter:
        return p.described(
            QgsProcessingParameterMultipleLayers(name, label, p.SourceType.TypeRaster, None, True), help_text
        )

    return [
        rasters("COVARIATE_RASTERS", "Covariate rasters", "Such as elevation. Band 1 is read at each point and cell."),
        p.field(
            "COVARIATE_FIELDS",
            "Covariate fields",
            "Numbers, or text for categories. They are known only at features, so there can be no raster output, and "
            "the locations need fields of the same names.",
            multiple=True,
        ),
        *p.advanced(
            rasters("CATEGORY_RASTERS", "Categorical covariate rasters", "Rasters of codes, such as land cover."),
            p.field(
                "CATEGORY_FIELDS", "Categorical covariate fields", "Fields whose numbers are codes.", multiple=True
            ),
        ),
    ]


class TrendAlgorithm(SurfaceAlgorithm):
    CLIP_TO_HULL = True
    NUMBERS = {**SurfaceAlgorithm.NUMBERS, "FITTED_ORDER": "Order used"}

    def value_parser(self, run: Run) -> ColumnParser:
        return parse_column

    def method_outputs(self) -> list[p.Parameter]:
        help_text = "One row per term of the equation, in u = (x − x0)/sx and v = (y − y0)/sy."
        return [p.feature_output("OUTPUT_COEFFICIENTS", "Coefficients", help_text, p.SourceType.TypeVector)]

    def open_inputs(self, run: Run) -> None:
        super().open_inputs(run)
        self.inputs.covariates = open_covariates(run, self.inputs.points)

    @property
    def can_map(self) -> bool:
        return not self.inputs.covariates.fields

    def read(self, run: Run) -> Points:
        points = self.inputs.points.read(run.log, self.value_parser(run), self.inputs.covariates.fields)
        width = float(np.linalg.norm(np.ptp(embed(points.coordinates, points.frame.geographic), axis=0)))
        if points.frame.crs.isValid() and width > _CURVED_METRES:
            run.log.warn(
                f"The data span about {width / 1000:,.0f} km, where the earth's curvature matters: a trend on a flat "
                "map then depends on the projection. A local method does not."
            )
        return self.inputs.covariates.attach(run.log, points)

    def locations(self, run: Run, fitted: Fitted) -> Locations:
        return self.inputs.covariates.at_locations(
            run.log, self.inputs.points.read_locations(run.log, fitted.points, self.inputs.covariates.fields)
        )

    def on_cells(self, function: Callable[[Array], Array], bands: int) -> Callable[[Array], Array]:
        return lambda coordinates: evaluate_where_known(function, self.inputs.covariates.at_cells(coordinates), bands)

    @staticmethod
    def _scaling(fitted: Fitted) -> list[float]:
        """x0, y0, sx and sy in the layer's own units."""
        frame = fitted.points.frame
        return [
            value / (1 if frame.geographic else frame.scale) for value in (*fitted.model.centre_, *fitted.model.scale_)
        ]

    def collect(self, run: Run, fitted: Fitted) -> None:
        run.results["FITTED_ORDER"] = fitted.model.order_
        rows: list[Any] = [[*term, *self._scaling(fitted)] for term in fitted.model.coefficients_]
        write_table(run, "OUTPUT_COEFFICIENTS", _COLUMNS, rows, f"{fitted.name}: {self.METHOD} coefficients")

    def describe(self, report: Report, fitted: Fitted) -> None:
        report.heading("Equation")
        x0, y0, sx, sy = self._scaling(fitted)
        scaled = f"u = (x − {x0:.12g})/{sx:.12g} and v = (y − {y0:.12g})/{sy:.12g}".replace("− -", "+ ")
        report.paragraph(f"The sum of each term times its coefficient, with {scaled}.")
        if fitted.points.frame.geographic:
            report.paragraph("Here x and y are metres on a stereographic map centred on the data.")
        report.table(["Term", "Coefficient", "Standard error", "Ratio", "p-value"], fitted.model.coefficients_)

"""A local regression in which each relationship varies at its own scale."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterString

from ... import core
from ...core.base.checks import Array
from ...core.windows.kernels import KERNELS
from ..bases import shared_parameters as shared
from ..bases.fitted import Fitted
from ..bases.outputs import write_table
from ..bases.regression_algorithm import RegressionAlgorithm
from ..bases.run import Run
from ..framework import parameters as p
from ..reading.numbers import parse_counts
from ..reading.points import Points


class MgwrAlgorithm(RegressionAlgorithm):
    ID = "mgwr"
    TITLE = "Multiscale GWR"
    SHOWN = "COVARIATE_FIELDS TERM_NEIGHBORS OUTPUT_FEATURES OUTPUT OUTPUT_TABLE"
    METHOD = "MGWR"
    TAGS = "mgwr, gwr, multiscale, regression, local, coefficient, relationship, scale, bandwidth, backfitting"
    HELP = """Maps relationships that each vary at their own scale.
        Use it where GWR's one window would blur the terms that change quickly and roughen those that hardly
        change. It chooses a number of neighbours for each. A term that takes nearly all of them is global.

        Coefficients are in the data's units. The 'z_' fields are standardised, so that terms can be compared. Switch
        between the terms in the layer's Styles menu; grey features are not significant.

        Where a window cannot estimate a term, as when a category does not occur there, the term is drawn towards one
        coefficient for the whole map and named in the field 'singular'. Repeats at a place are not counted as
        independent.

        Follows Fotheringham, Yang and Kang (2017), with the inference of Yu et al. (2020)."""
    EXAMPLE = """Load the sample 'Georgia counties as polygons', and choose the field 'PctBach' with the covariate
        fields 'PctFB', 'PctBlack' and 'PctRural'. The log gives each one's window."""
    TEXTS = {"FITTED_TERM_NEIGHBORS": "Neighbours used for each term"}

    def method_parameters(self) -> list[p.Parameter]:
        return [
            p.described(
                QgsProcessingParameterString("TERM_NEIGHBORS", "Neighbours for each term", None, False, True),
                "Such as 92, 101, 136: the intercept's, then each covariate's and category's. Empty is automatic.",
            ),
            *(each for each in shared.window("bisquare") if each.name() == "KERNEL"),
        ]

    def method_outputs(self) -> list[p.Parameter]:
        help_text = "Each term's number of neighbours, its effective number of parameters, and its critical t."
        return [p.feature_output("OUTPUT_TABLE", "Windows of the terms", help_text, p.SourceType.TypeVector)]

    def open_inputs(self, run: Run) -> None:
        parse_counts(run.text("TERM_NEIGHBORS"))
        super().open_inputs(run)

    def fit(self, run: Run, points: Points, exposure: Array | None, **common: Any) -> core.MultiscaleRegression:
        counts, kernel = parse_counts(run.text("TERM_NEIGHBORS")) or None, run.option("KERNEL", KERNELS)
        model = core.MultiscaleRegression(term_neighbors=counts, kernel=kernel, **common)
        return model.fit(points.coordinates, points.values[:, 0], points.weights)

    def further_fields(self, model: Any, coefficients: Array) -> dict[str, Array]:
        return {f"z_{term}": column for term, column in zip(model.terms_, model.standardised(coefficients).T)}

    def collect(self, run: Run, fitted: Fitted) -> None:
        model = fitted.model
        run.results["FITTED_TERM_NEIGHBORS"] = ", ".join(map(str, model.term_neighbors_))
        rows = list(zip(model.terms_, model.term_neighbors_, model.term_enp_.tolist(), model.critical_t_.tolist()))
        columns = {"term": str, "neighbors": int, "enp": float, "critical_t": float}
        write_table(run, "OUTPUT_TABLE", columns, rows, f"{fitted.name}: MGWR windows")

"""Where further samples would cut the doubt most."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes

from ... import core
from ...core.base.arithmetic import finite_rows
from ...core.base.checks import Array, InputError
from ...core.base.options import MAX_NEXT_SAMPLES
from ...core.base.words import counted, rounded
from ...core.geometry.quadrature import Region
from ..bases.fitted import Fitted
from ..bases.idle_settings import warn_if_changed
from ..bases.map_unit import unit_of
from ..bases.outputs import result_names, write_report, write_rows
from ..bases.run import Run
from ..bases.survey_algorithm import SurveyAlgorithm
from ..framework import parameters as p
from ..framework.colours import BREAK_COLOUR
from ..framework.compat import make_field
from ..framework.progress import Stages
from ..reading.features import FeatureTable, read_features
from ..reports import figures
from ..reports.page import Report
from ..writing.features import Rows
from ..writing.styles import RankStyle

_GROUND_PLACES = 2000
_NEXT_TO_NOTHING = 1e-4


class NextSamplesAlgorithm(SurveyAlgorithm):
    ID = "nextsamples"
    PLACES = "CANDIDATES"
    TITLE = "Where to sample next"
    SHOWN = "COUNT THRESHOLD CANDIDATES MASK OUTPUT_FEATURES"
    TAGS = "sampling design, sample, infill, monitoring network, optimise, adaptive, borehole, next, plan"
    HELP = """Chooses the places where further samples would cut the doubt about the map most.
        Use it to plan a second round of sampling. Each place allows for those before it, so take them in the order of
        'rank', and stop when you like. 'gain' is the share of the present doubt that each one removes.

        With a threshold, the doubt is about which side of it the ground is on, so the samples go near its edge.
        Without one, it is the map's error. The report shows how that falls with each sample.

        Follows the stepwise reduction of uncertainty of Bect et al. (2012)."""
    EXAMPLE = """Load the sample 'Meuse soil', choose the field 'zinc', and give a threshold of 500. The ten new samples
        go where the limit may run."""

    def own_parameters(self) -> list[p.Parameter]:
        return [
            p.integer("COUNT", "Number of samples", "How many places to choose.", 10, 1, MAX_NEXT_SAMPLES),
            p.number(
                "THRESHOLD", "Threshold, in the value's units", "A limit whose edge you want to find.", lowest=None
            ),
            p.source(
                "CANDIDATES",
                "Places that can be sampled",
                "Such as existing wells. Empty allows anywhere in the mapped area.",
                True,
                p.SourceType.TypeVectorPoint,
            ),
        ]

    def own_outputs(self) -> list[p.Parameter]:
        help_text = "Points with 'rank' and 'gain', after any attributes of the candidates."
        return [p.feature_output("OUTPUT_FEATURES", "Next samples", help_text, p.SourceType.TypeVectorPoint, True)]

    def _usable(self, run: Run, places: Array, table: FeatureTable | None = None) -> tuple[Array, Array]:
        """The rows that have a position and every covariate, and those with the covariates appended."""
        rows = np.flatnonzero(finite_rows(places))
        located = self.inputs.covariates.in_features(run.log, table, places[rows], table.owner[rows] if table else rows)
        known = finite_rows(located)
        return rows[known], located[known]

    def _candidates(self, run: Run, table: FeatureTable, count: int) -> tuple[Array, Array]:
        area = self.inputs.area
        places = self.inputs.points.frame.to_core(table.parts[:, :2], table.source.crs)
        rows, located = self._usable(run, area.wanted(area.on_map(places)) if run.given("MASK") else places, table)
        if len(rows) < count:
            raise InputError(
                f"{counted(count, 'sample is', 'samples are')} asked for, but '{table.source.name}' has only "
                f"{counted(len(rows), 'usable place')}. Ask for fewer, or check the mask and the covariates."
            )
        if len(rows) < len(places):
            run.log.warn(
                f"Left out {counted(len(places) - len(rows), 'candidate')} with no position, outside the mask, or with "
                "no value for a covariate."
            )
        return rows, located

    def execute(self, run: Run) -> None:
        stage = Stages(read=5, fit=40, choosing=40, writing=2, report=20 * run.given("REPORT"))
        source, area, count = self.inputs.places_of_interest, self.inputs.area, run.integer("COUNT") or 1
        warn_if_changed(run, ("LEVEL",), "this tool gives no ranges")
        with stage("read"):
            fitted = self.read(run)
            nodes = Region(area.outline[1], fitted.points.frame.geographic).nodes(_GROUND_PLACES)
            ground = self._usable(run, area.wanted(area.on_map(nodes)))[1]
            table = (
                None if source is None else read_features(source, self.inputs.covariates.fields_in(source), whole=True)
            )
            rows, candidates = (None, None) if table is None else self._candidates(run, table, count)
        with stage("fit"):
            model = self.fit(run, fitted)
        with stage("choosing"):
            found = core.NextSamples(model, ground, count, run.number("THRESHOLD"), candidates)
        before, after = found.errors[[0, -1]].tolist()
        change = f"the typical error of the map of '{fitted.name}' from about {rounded(before)} to {rounded(after)}"
        change += ", not counting the noise in a sample itself"
        if run.given("THRESHOLD"):
            limit = run.number("THRESHOLD")
            change = f"the ground that may be on either side of {limit:.10g} from about {before:.1%} to {after:.1%}"
        run.log.verdict(f"{counted(count, 'more sample')} should cut {change}.")
        if found.gains.sum() < _NEXT_TO_NOTHING or (run.given("THRESHOLD") and before < _NEXT_TO_NOTHING):
            run.log.warn(
                "These samples would gain next to nothing, so their places mean little. Check that any threshold is "
                "within the values' range, and that any candidates are in the gaps between the points."
            )
        places = area.on_map((ground if candidates is None else candidates)[found.rows, :2])
        if run.given("OUTPUT_FEATURES"):
            with stage("writing"):
                self._write_samples(run, fitted, found, places, table, None if rows is None else rows[found.rows])
        if run.given("REPORT"):
            with stage("report"):
                self._write_report(run, fitted, found, places)

    def _write_samples(
        self, run: Run, fitted: Fitted, found: Any, places: Array, table: FeatureTable | None, parts: Array | None
    ) -> None:
        crs, fields = self.inputs.area.crs, []
        attributes: list[list[Any]] = [[] for _ in places]
        if table is not None:
            crs, fields, places = table.source.crs, list(table.source.fields), table.parts[parts, :2]
            attributes = [table.features[row].attributes() for row in table.owner[parts]]
        rank, gain = result_names(run, [field.name() for field in fields], ["rank", "gain"])
        pairs = [
            (QgsGeometry.fromPointXY(QgsPointXY(*place)), [*own, number + 1, float(found.gains[number])])
            for number, (place, own) in enumerate(zip(places.tolist(), attributes))
        ]
        rows = Rows([*fields, make_field(rank, int), make_field(gain)], QgsWkbTypes.Type.Point, crs, pairs, len(pairs))
        write_rows(run, "OUTPUT_FEATURES", rows, f"{fitted.name}: next samples", RankStyle(rank))

    def _write_report(self, run: Run, fitted: Fitted, found: Any, places: Array) -> None:
        report, area = Report(run.log, fitted.name), self.inputs.area
        of_sides = run.given("THRESHOLD")

        def draw_map(figure: Any) -> None:
            axes = figure.subplots()
            figures.draw_points(axes, area.data_coordinates, fitted.points.values[:, 0], "sequential")
            axes.plot(*places.T, "+", color=BREAK_COLOUR, markersize=9, markeredgewidth=1.5)
            for number, place in enumerate(places[:50].tolist()):
                axes.annotate(str(number + 1), place, (4, 4), textcoords="offset points", fontsize=8)
            figures.frame_map(axes, area.grid, fitted.name, unit_of(area.crs))

        def draw_curve(figure: Any) -> None:
            axes = figure.subplots()
            axes.plot(found.errors * (100 if of_sides else 1), ".-", color=figures.BLUE)
            axes.set(xlabel="Further samples", ylabel="Ground in doubt (%)" if of_sides else "Typical error")
            axes.locator_params(axis="x", integer=True)

        report.heading("Map")
        report.figure(
            "The observations as dots, and the next samples as crosses.", draw_map, figures.map_height(area.grid)
        )
        report.heading("When to stop")
        noise = "Noise in the samples keeps some doubt for good." if of_sides else "It leaves out a sample's own noise."
        report.figure(
            f"What to expect after each sample. Stop where the fall is not worth the cost. {noise}", draw_curve, 3.2
        )
        write_report(run, report)

"""Tests whether values jump across lines, or the borders of polygons or zones, that the user knows."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterFeatureSource

from ... import core
from ...core.base import checks
from ...core.base.checks import InputError
from ...core.base.options import CHOSEN_TRANSFORMS
from ..bases import shared_parameters as shared
from ..bases import surface_parameters as surface
from ..bases.algorithm import Algorithm
from ..bases.border_outputs import write_borders
from ..bases.inputs import note_points, open_covariates, open_points
from ..bases.map_unit import unit_of
from ..bases.outputs import write_report
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.boundaries import Boundaries, read_boundaries, read_zones, require_lines_or_polygons
from ..reading.numbers import parse_column
from ..reading.points import Points
from ..reports.borders import describe_borders, finding
from ..reports.figures import PointMap
from ..reports.page import Report

# The fields of our own results.
_FOUND_IN_THE_DATA = ({"jump", "recurrence"}, {"zone", "class", "area", "n"})


class KnownBoundaryAlgorithm(Algorithm):
    ID = "testboundary"
    TITLE = "Test a known boundary for a break"
    SHOWN = "BOUNDARIES ZONE_FIELD COVARIATE_FIELDS TRANSFORM ALPHA OUTPUT_BREAKS"
    GROUP = "breaks"
    TAGS = "boundary, border, edge, fault, zone, district, jump, step, test, significance, regression discontinuity"
    HELP = """Tests for a break along lines that you know beforehand, and says how high it is. Use it for
        school districts, state borders, faults or treatment strips. It finds far smaller breaks than a blind search.

        Give a layer of lines or polygons, or a field that names each observation's zone. Each line, or each border
        between two polygons or zones, is tested with the points close to it, allowing for the local slope and for the
        likeness of neighbours. Where the borders divide just two groups, there is also one pooled result.

        Lines that run on from each other or lie along each other are tested as one border. Slivers, small gaps and
        overlaps between polygons are passed over. Offsets between survey passes, such as a harvester's, are allowed
        for, and repeats at a place count as one.

        The higher side of a line is on its left. Judge it by 'p_adjusted', which allows for the number of lines.
        Points that a roughly drawn line puts on the wrong side shrink the break, so prefer a zone field.

        A break is not proof of a cause, since other things may change at the same line. A line that was detected or
        drawn from these same values cannot be tested this way.

        This is a geographic regression discontinuity test, with the adjustment of Holm (1979)."""
    EXAMPLE = """Load the samples 'Meuse soil' and 'Meuse parcels (simulated)'. Choose the field 'zinc', and the parcels
        as boundaries. They were drawn at random, so expect no break."""
    NUMBERS = {
        **shared.COUNT_NUMBERS,
        **surface.TRANSFORM_NUMBERS,
        "N_TESTED": "Borders tested",
        "N_UNTESTABLE": "Borders that could not be tested",
        "N_SIGNIFICANT": "Borders with a significant break",
        "POOLED_JUMP": "Pooled height of the break between the two groups",
        "POOLED_SE": "Standard error of the pooled height",
        "POOLED_P_VALUE": "p-value of the pooled height",
    }
    TEXTS = {"POOLED_HIGH_SIDE": "The higher of the two groups"}

    def define_parameters(self) -> list[p.Parameter]:
        kinds = [p.SourceType.TypeVectorLine, p.SourceType.TypeVectorPolygon]
        return [
            shared.input_layer(),
            shared.value_field(),
            p.described(
                QgsProcessingParameterFeatureSource("BOUNDARIES", "Boundaries (lines or polygons)", kinds, None, True),
                "In any CRS. Polygons are tested along each border that two share, and against the points outside.",
            ),
            p.field(
                "ZONE_FIELD",
                "Zone field (in place of boundaries)",
                "Names each observation's zone. Borders run midway between points, or along the input's polygons.",
            ),
            p.number(
                "ALPHA",
                "Significance level, for all borders together",
                "The chance that any border with no break is called significant.",
                0.05,
                0,
                1,
            ),
            *surface.covariates(),
            surface.transform(in_dialogs="none"),
            *shared.reading(),
            p.seed(),
            p.feature_output(
                "OUTPUT_BREAKS",
                "Tested borders",
                "Every line or border, significant or not, with the higher side on its left. It has its source's "
                "attributes, 'jump', 'se', 'p_value', 'p_adjusted', 'length' in metres, and a 'reason' if untestable. "
                "Features that make one border share its results.",
                p.SourceType.TypeVectorLine,
                by_default=True,
            ),
            p.report_output(),
        ]

    def check_choices(self, run: Run) -> None:
        super().check_choices(run)
        zone = run.text("ZONE_FIELD")
        if run.given("BOUNDARIES") == bool(zone):
            given = "Both boundaries and a zone field are" if zone else "Neither boundaries nor a zone field is"
            raise InputError(f"{given} given; the test needs exactly one. Choose a layer or a field.")

    def open_inputs(self, run: Run) -> None:
        self.check_choices(run)
        checks.proportion("significance level", run.number("ALPHA"), 0.05)
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.covariates = open_covariates(run, self.inputs.points)
        zone = run.text("ZONE_FIELD")
        if not zone:
            self.inputs.boundaries = run.source("BOUNDARIES")
            require_lines_or_polygons(self.inputs.boundaries)
            if any(marks <= set(self.inputs.boundaries.fields.names()) for marks in _FOUND_IN_THE_DATA):
                run.log.warn(
                    f"'{self.inputs.boundaries.name}' seems to hold candidate lines or zones that were found "
                    "in data. If they came from these same values, they were drawn where the change looks largest, so "
                    "the p-values are far too small. Test a line that was known beforehand, or use other observations."
                )
            return
        self.inputs.points.source.field_index(zone)
        if zone in (run.text("FIELD"), *self.inputs.covariates.fields):
            role = "the value" if zone == run.text("FIELD") else "a covariate"
            raise InputError(f"'{zone}' is both the zone and {role}, and it can be only one. Choose another field.")

    def execute(self, run: Run) -> None:
        stage = Stages(read=15, fit=50, writing=5, report=30 * run.given("REPORT"))
        alpha, zone = run.number("ALPHA") or 0.05, run.text("ZONE_FIELD")
        with stage("read"):
            covariates = self.inputs.covariates
            points = self.inputs.points.read(run.log, parse_column, [*covariates.fields, *filter(None, [zone])])
            points = covariates.attach(run.log, points, maps=False)
            note_points(run, points)
            if zone:
                boundaries = read_zones(run.log, points, zone)
            else:
                boundaries = read_boundaries(run.log, self.inputs.boundaries, points.frame)
        with stage("fit"):
            model = core.BoundaryTest(
                covariates.names, run.option("TRANSFORM", CHOSEN_TRANSFORMS), **shared.common_settings(run, points)
            )
            model.fit(points.coordinates, points.values[:, 0], points.weights, **boundaries.arguments)
        _announce(run, model, boundaries, alpha)
        with stage("writing"):
            write_borders(run, model.borders_, boundaries, points.frame, alpha, f"{points.names[0]}: tested borders")
        if run.given("REPORT"):
            with stage("report"):
                report = Report(run.log, points.names[0])
                describe_borders(report, model, boundaries, _point_map(points), alpha)
                write_report(run, report)


def _point_map(points: Points) -> PointMap:
    """The observations in the input's CRS, kept together across the antimeridian."""
    from ...core.geometry.space import unwrap_longitudes

    (x, y), unit = points.coordinates[:, :2].T, unit_of(points.frame.crs)
    places = np.column_stack([unwrap_longitudes(x) if unit.geographic else x, y]) / points.frame.scale
    return PointMap(points.names[0], places, points.values[:, 0], core.Grid.around(places[~points.stray]), unit)


def _announce(run: Run, model: Any, boundaries: Boundaries, alpha: float) -> None:
    """Log the findings, and return them."""
    reasons = Counter(border.reason for border in model.borders_ if border.reason)
    untestable, pooled = sum(reasons.values()), model.pooled_
    tested, significant = len(model.borders_) - untestable, len(model.significant(alpha))
    overall = [f"Over all borders: {finding(pooled, boundaries)}"] if pooled else []
    run.log.verdict(f"Borders tested: {tested:,}. Significant at the level {alpha:g}: {significant:,}.", *overall)
    run.log.notes(*model.notes_)
    if untestable:
        advice = "" if tested else " Check that the boundaries run between the points, and the CRS of both layers."
        run.log.warn(
            f"Borders that cannot be tested, and have no results: {untestable:,}. The commonest reason is "
            f"{reasons.most_common(1)[0][0]}.{advice}"
        )
    run.results.update(
        surface.transform_results(model),
        N_TESTED=tested,
        N_UNTESTABLE=untestable,
        N_SIGNIFICANT=significant,
        POOLED_JUMP=pooled and pooled.jump,
        POOLED_SE=pooled and pooled.se,
        POOLED_P_VALUE=pooled and pooled.p_value,
        POOLED_HIGH_SIDE=pooled and pooled.high,
    )

"""The whole distribution of a field around chosen places."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsProcessingParameterPoint

from ... import core
from ...core.base.checks import Array, InputError
from ...core.base.execution import advance, portion
from ..bases import shared_parameters as shared
from ..bases.algorithm import Algorithm
from ..bases.inputs import barrier_lines, clicked_point, note_points, open_barriers, open_points
from ..bases.outputs import write_report, write_table
from ..bases.run import Run
from ..framework import parameters as p
from ..framework.progress import Stages
from ..reading.plausibility import warn_of_remote_places
from ..reading.points import Points
from ..reports import figures
from ..reports.page import Report

_MAX_PLACES = 1000
_PLACES_DRAWN = 24
_COLUMNS = {"place": int, "label": str, "kind": str, "value": float, "density": float, "mass": float, "overall": float}


class _Distribution(NamedTuple):
    label: str
    density: Array
    values: Array
    masses: Array


def _draw(figure: Any, local: _Distribution, overall: _Distribution, axis: Array, name: str) -> None:
    density, masses = figure.subplots(1, 2, sharex=True)
    density.fill_between(axis, overall.density, color=figures.GREY, alpha=0.3, linewidth=0, label=overall.label)
    density.plot(axis, local.density, color=figures.BLUE, label="Here")
    heaviest = np.argsort(local.masses)[-2000:]
    masses.vlines(local.values[heaviest], 0, local.masses[heaviest], color=figures.BLUE, linewidth=0.8)
    shares = masses.twinx()
    for each, colour in ((overall, figures.GREY), (local, figures.GREEN)):
        shares.step(each.values, np.cumsum(each.masses), where="post", color=colour, linewidth=1)
    shares.set(ylabel="Cumulative share", ylim=(0, 1.02))
    visible = axis[(local.density > 2e-3 * local.density.max()) | (overall.density > 2e-3 * overall.density.max())]
    for axes, label in ((density, "Density"), (masses, "Mass")):
        axes.set(xlabel=figures.literal(name), ylabel=label, ylim=(0, None))
        axes.locator_params(nbins=5)
    if len(visible) > 1:
        density.set_xlim(visible[0], visible[-1])
    density.legend(frameon=False)


class LocalDistributionAlgorithm(Algorithm):
    ID = "localdistribution"
    TITLE = "Local distribution"
    SHOWN = "POINT LOCATIONS LABEL_FIELD BANDWIDTH NEIGHBORS OUTPUT_TABLE"
    GROUP = "statistics"
    TAGS = "local, distribution, density, histogram, kernel, kde, neighbourhood, neighborhood, explore"
    HELP = """Shows the whole distribution of a field around chosen places, over that of all the data.
        Use it to see what lies behind a local mean or skewness, such as two kinds of house in one street.

        Click a point on the map, or give a layer of places. The smooth curve is the local kernel density. The spikes
        are the mass points: each value, with its share of the window's weight.

        The table has rows of two kinds for each place. 'density' rows sample the curve, and 'mass' rows list the
        values. 'overall' is the same quantity for all the data.

        Follows Brunsdon, Fotheringham and Charlton (2002), Geographically weighted summary statistics, section 4."""
    EXAMPLE = """Load the sample 'Lucas County house sales', choose the field 'price', and click a place on the map. The
        report shows the prices round it beside those of the whole area."""
    NUMBERS = {**shared.COUNT_NUMBERS, **shared.WINDOW_NUMBERS, "FITTED_VALUE_BANDWIDTH": "Value bandwidth used"}

    def define_parameters(self) -> list[p.Parameter]:
        return [
            shared.input_layer(),
            shared.value_field(),
            p.described(
                QgsProcessingParameterPoint("POINT", "Place on the map", None, True),
                "With no place and no layer of places, the observation nearest the middle of the data is used.",
            ),
            p.source("LOCATIONS", "Layer of places", f"Up to {_MAX_PLACES:,} features.", optional=True),
            p.field("LABEL_FIELD", "Label field", "Names each place in the report and the table.", "LOCATIONS"),
            *shared.window(),
            p.automatic(
                p.number(
                    "VALUE_BANDWIDTH",
                    "Value bandwidth, in the value's units",
                    "The standard deviation of the bump that each observation adds to the density.",
                )
            ),
            shared.barriers(),
            *shared.reading(),
            p.seed(),
            p.report_output(),
            p.feature_output(
                "OUTPUT_TABLE", "Distribution table", "The numbers behind the figures.", p.SourceType.TypeVector, True
            ),
        ]

    def open_inputs(self, run: Run) -> None:
        self.inputs.points = open_points(run, run.field_names("FIELD"))
        self.inputs.barriers = open_barriers(run)
        self.label_field = run.text("LABEL_FIELD") if self.inputs.points.locations is not None else ""
        if self.label_field and self.inputs.points.locations is not None:
            self.inputs.points.locations.field_index(self.label_field)
        self.clicked = clicked_point(run, "POINT", self.inputs.points.frame) if run.given("POINT") else None

    def _places(self, run: Run, points: Points) -> list[tuple[str, Array]]:
        frame, places = points.frame, []
        if self.inputs.points.locations is not None:
            locations = self.inputs.points.read_locations(
                run.log, points, [self.label_field] if self.label_field else []
            )
            count = len(locations.coordinates)
            if count > _MAX_PLACES:
                raise InputError(
                    f"There are {count:,} places; the limit is {_MAX_PLACES:,}. Select fewer, or map their "
                    "quantiles with the summary statistics."
                )
            labels = locations.table.columns.get(self.label_field, [None] * count)
            for number, (label, place) in enumerate(zip(labels, locations.coordinates), start=1):
                places.append((f"Place {number}" if label is None else str(label), place))
        clicked = self.clicked
        if clicked is None and self.inputs.points.locations is None:
            offsets = np.hypot(*(points.coordinates - np.median(points.coordinates, axis=0)).T)
            clicked = frame.from_core(points.coordinates[[np.lexsort([*points.coordinates.T, offsets])[0]]], frame.crs)
            run.log.info("No place was given, so the observation nearest the middle of the data is used.")
        if clicked is not None:
            places.append(("({:.8g}, {:.8g})".format(*clicked[0]), frame.to_core(clicked, frame.crs)[0]))
            warn_of_remote_places(run.log, points.coordinates, places[-1][1][None], frame.geographic)
        return places

    def execute(self, run: Run) -> None:
        stage = Stages(read=40, fit=30, results=30)
        with stage("read"):
            points = self.inputs.points.read(run.log)
            note_points(run, points)
            places = self._places(run, points)
        model = core.LocalDistribution(
            **shared.window_settings(run),
            value_bandwidth=run.number("VALUE_BANDWIDTH"),
            geographic=points.frame.geographic,
            seed=run.integer("SEED") or 0,
            barriers=barrier_lines(run, self.inputs.barriers, points),
        )
        with stage("fit"):
            model.fit(points.coordinates, points.values[:, 0], points.weights)
        run.log.notes(*model.notes_)
        run.results.update(shared.window_results(model), FITTED_VALUE_BANDWIDTH=model.value_bandwidth_)
        axis, name = model.value_axis(), points.names[0]
        overall = _Distribution("All the data", model.density(axis), *model.mass_points())
        found: dict[int, _Distribution] = {}
        for number, (label, place) in enumerate(places, start=1):
            advance(0.7 + 0.1 * number / len(places))
            values, masses = model.mass_points(place) if math.isfinite(place.sum()) else ((), ())
            if len(values):
                found[number] = _Distribution(label, model.density(axis, place), np.asarray(values), np.asarray(masses))
            else:
                run.log.warn(f"{label} has no position, or no observation in its window, and is left out.")
        if not found:
            raise InputError("None of the places has an observation in its window. Move them, or widen the window.")
        if run.given("OUTPUT_TABLE"):
            with portion(0.8, 0.9):
                self._write_table(run, found, overall, axis, name)
        if run.given("REPORT"):
            report = Report(run.log, name)
            if len(found) > _PLACES_DRAWN:
                report.paragraph(
                    f"The first {_PLACES_DRAWN} of {len(found):,} places are drawn; the table has them all."
                )
            for local in list(found.values())[:_PLACES_DRAWN]:
                report.heading(local.label)
                caption = (
                    "Left: the density. Right: the mass points, and their running total (green; all data in grey)."
                )
                report.figure(caption, partial(_draw, local=local, overall=overall, axis=axis, name=name), 3.0)
            write_report(run, report)

    @staticmethod
    def _write_table(run: Run, found: dict[int, _Distribution], overall: _Distribution, axis: Array, name: str) -> None:
        rows: list[list[Any]] = []
        for number, local in found.items():
            curve = np.column_stack([axis, local.density, np.full(len(axis), np.nan), overall.density])
            everywhere = overall.masses[np.searchsorted(overall.values, local.values)]
            spikes = np.column_stack([local.values, np.full(len(everywhere), np.nan), local.masses, everywhere])
            for kind, numbers in (("density", curve), ("mass", spikes)):
                rows += [[number, local.label, kind, *row] for row in numbers.tolist()]
        write_table(run, "OUTPUT_TABLE", _COLUMNS, rows, f"{name}: local distribution")

"""Local statistics as a raster and at features, with their p-values adjusted if asked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...core.base.checks import Array, InputError
from ...core.base.execution import portion
from ...core.geometry.grid import Tile
from ...core.local.statistics import (
    false_discovery_adjusted,
)
from ..framework.colours import SIGNIFICANT
from ..framework.compat import make_field
from ..reading.points import Points
from ..reports.summary import Results, colours_of
from ..writing.features import nullable
from ..writing.field_styles import FieldStyles, Shown, passes
from ..writing.rasters import Band, RasterOutput
from .inputs import Inputs
from .outputs import features_with, result_names, write_rasters, write_rows
from .run import Run

_MANY_TESTED_CELLS = 20_000


def _adjusted(results: Array, kinds: Iterable[str]) -> Array:
    return np.column_stack([false_discovery_adjusted(c) if kind == "p" else c for c, kind in zip(results.T, kinds)])


def _adjusted_tiles(tiles: Iterable[tuple[Tile, Array]], kinds: list[str]) -> Iterator[tuple[Tile, Array]]:
    """The adjustment needs every p-value of the map, so the tiles are held until the last is done."""
    held = list(tiles)
    cells = _adjusted(np.vstack([values.reshape(-1, len(kinds)) for _, values in held]), kinds)
    parts = np.split(cells, np.cumsum([tile.rows * tile.columns for tile, _ in held])[:-1])
    return ((tile, part.reshape(values.shape)) for (tile, values), part in zip(held, parts))


def write_summary_raster(run: Run, inputs: Inputs, model: Any, points: Points) -> Results | None:
    kinds = model.statistic_of_
    scores = {name + ending for name, kind in kinds.items() if kind == "z" for ending in ("", "_p", "_se")}
    kinds = {name: kind for name, kind in kinds.items() if name not in scores}
    if scores:
        run.log.warn("A z-score compares a feature with its area, so it is in the feature output and not the raster.")
    if not kinds:
        if not run.given("OUTPUT_FEATURES"):
            raise InputError("The z-score is the only statistic, and a raster has none. Ask for the feature output.")
        return None

    def evaluate(coordinates: Array) -> Array:
        results = model.predict(coordinates)
        return np.column_stack([results[name] for name in kinds])

    cells = inputs.area.grid.rows * inputs.area.grid.columns
    if (model.permutations_ or model.errors) and cells > _MANY_TESTED_CELLS:
        run.log.info(f"Resampling {cells:,} cells is slow. A larger pixel size, or features alone, is much quicker.")
    tiles = inputs.area.tiles(run.log, evaluate, len(kinds))
    if model.permutations_ and run.flag("FDR"):
        tiles = _adjusted_tiles(tiles, list(kinds.values()))
    bands = [Band(name, colours_of(kind)) for name, kind in kinds.items()]
    output = RasterOutput("OUTPUT", f"{', '.join(points.names)}: local statistics", bands)
    preview = write_rasters(run, [output], inputs.area.grid, inputs.area.crs, tiles)
    return Results(preview.grid.centres(), dict(zip(kinds, preview.values.reshape(-1, len(kinds)).T)), "the map")


def write_summary_features(run: Run, inputs: Inputs, model: Any, points: Points) -> Results:
    kinds = model.statistic_of_
    own_fields = inputs.points.fields_of_locations(points.names) if "z" in kinds.values() else []
    locations = inputs.points.read_locations(run.log, points, own_fields)
    known = np.isfinite(locations.coordinates).all(axis=1)
    if locations.are_input:
        values = dict(zip(points.names, locations.table.per_feature(points.all_values)[known].T))
    else:
        values = {name: inputs.points.column(run.log, locations.table, name)[known] for name in own_fields}
        if "z" in kinds.values() and len(own_fields) < len(points.names):
            run.log.warn("A z-score needs the location's own value, so it is NULL where the locations lack that field.")
    own = points.row_of_feature()[known] if locations.are_input else None
    results = np.full((len(known), len(kinds)), np.nan)
    with portion(0, 0.6):
        results[known] = np.column_stack(list(model.predict(locations.coordinates[known], values, own).values()))
    if run.flag("FDR"):
        results = _adjusted(results, kinds.values())
    columns, table = dict(zip(kinds, results.T)), locations.table
    names = dict(zip(kinds, result_names(run, table.source.fields.names(), list(kinds))))
    tests = {name: passes(names[f"{name}_p"], f"<= {SIGNIFICANT}") for name in kinds if f"{name}_p" in kinds}
    styles = [Shown(name, names[name], colours_of(kinds[name]), columns[name], tests.get(name, "")) for name in kinds]
    title = f"{', '.join(points.names)}: local statistics {'(grey: not significant)' if tests else 'at features'}"
    rows = features_with(run, table, list(map(make_field, names.values())), (nullable(row.tolist()) for row in results))
    with portion(0.6, 1):
        write_rows(run, "OUTPUT_FEATURES", rows, title, FieldStyles(styles))
    return Results(inputs.area.on_map(locations.coordinates[:, :2]), columns, "the features")

"""The drawings that several reports share."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import Grid
from ..framework.colours import BREAK_COLOUR, CANDIDATE_COLOUR, shades, stretch
from ..framework.legends import levels

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

BLUE, GREEN, GREY = "#31688e", "#2a9d6a", "#6b7480"
_RELIEF_SIDE = 90
_MOST_DOTS = 30_000
_SIZE_LABELS = {"fixed": "Fixed bandwidth", "nearest": "Number of neighbours", "rank": "Rank scale k"}


class MapUnit(NamedTuple):
    """``size`` is in degrees if the CRS is geographic and otherwise in metres. It is 0 if there is no CRS."""

    geographic: bool
    size: float

    @property
    def suffix(self) -> str:
        """For the label of a distance on the ground."""
        return " (m)" if self.size else ""


class PointMap(NamedTuple):
    """Values at places, in the CRS of a map with this grid."""

    name: str
    coordinates: Array
    values: Array
    grid: Grid
    unit: MapUnit


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def colour_map(colours: str, marks: Sequence[float] = range(9)) -> Any:
    """From the first of the ``marks`` to the last, with the colours that a layer has at each."""
    from matplotlib.colors import LinearSegmentedColormap

    places = (np.array(marks) - marks[0]) / (marks[-1] - marks[0])
    return LinearSegmentedColormap.from_list(colours, list(zip(places, shades(colours, len(marks)))), 1024)


def map_height(grid: Grid, columns: int = 1) -> float:
    left, bottom, right, top = grid.bounds
    return float(np.clip(7.5 / columns * (top - bottom) / (right - left), 1.8, 6.5)) + 0.6


def _draw_scale_bar(axes: Any, grid: Grid, unit: MapUnit) -> None:
    """A round length of about a fifth of the width, on the ground along the map's middle parallel."""
    left, bottom, right, top = grid.bounds
    metres = unit.size * (111_320 * math.cos(math.radians(unit.size * (bottom + top) / 2)) if unit.geographic else 1)
    width = (right - left) * (metres or 1)
    if not width > 0:
        return
    power = 10 ** math.floor(math.log10(width / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width / 4)
    label = f"{length:g} units" if not metres else f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    place = {"transform": axes.transAxes, "color": "#1c2430", "zorder": 9}
    axes.plot([0.04, 0.04 + length / width], [0.04, 0.04], linewidth=2.5, solid_capstyle="butt", **place)
    axes.text(0.04, 0.06, label, fontsize=7, bbox={"facecolor": "white", "alpha": 0.7, "pad": 1, "lw": 0}, **place)


def aspect(grid: Grid, unit: MapUnit) -> float:
    return 1 / max(math.cos(math.radians((grid.bounds[1] + grid.bounds[3]) / 2)), 0.2) if unit.geographic else 1


def frame_map(axes: Any, grid: Grid, title: str, unit: MapUnit) -> None:
    left, bottom, right, top = grid.bounds
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect=aspect(grid, unit))
    axes.set_title(literal(title), fontsize=10)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=7)
    _draw_scale_bar(axes, grid, unit)


def draw_cells(axes: Any, grid: Grid, values: Array, colours: str, marks: Sequence[float]) -> Any:
    from matplotlib.transforms import Affine2D

    x, a, b, y, c, d = grid.transform
    extent = 0, grid.columns, grid.rows, 0
    image = axes.imshow(
        values, colour_map(colours, marks), vmin=marks[0], vmax=marks[-1], extent=extent, interpolation="nearest"
    )
    image.set_transform(Affine2D.from_values(a, c, b, d, x, y) + axes.transData)
    return image


def draw_raster(axes: Any, grid: Grid, values: Array, colours: str, title: str, unit: MapUnit) -> None:
    image = draw_cells(axes, grid, values, colours, levels(values, colours))
    frame_map(axes, grid, title, unit)
    axes.figure.colorbar(image, ax=axes, shrink=0.8).ax.tick_params(labelsize=8)


def draw_points(axes: Any, coordinates: Array, values: Array, colours: str, small: Array | None = None) -> None:
    every = slice(None, None, 1 + len(values) // _MOST_DOTS)
    marks = levels(values, colours)
    size = np.clip(12_000 / len(values), 1.5, 40) * (1 if small is None else np.where(small[every], 0.15, 1))
    if colours == "diverging":
        axes.set_facecolor("#c9ced6")  # the middle of the ramp is white
    dots = axes.scatter(
        *coordinates[every].T,
        s=size,
        c=values[every],
        cmap=colour_map(colours, marks),
        vmin=marks[0],
        vmax=marks[-1],
        lw=0,
    )
    axes.figure.colorbar(dots, ax=axes, shrink=0.8).ax.tick_params(labelsize=8)


def draw_lines(axes: Any, lines: Sequence[BreakLine]) -> None:
    """Candidates are dashed."""
    from matplotlib.collections import LineCollection

    tested, others = (
        [line.coordinates for line in lines if (line.recurrence is None) == each] for each in (True, False)
    )
    axes.add_collection(LineCollection(others, colors="white", linewidths=2.0, alpha=0.7))
    axes.add_collection(LineCollection(others, colors=CANDIDATE_COLOUR, linewidths=1.0, linestyles="--"))
    axes.add_collection(LineCollection(tested, colors=BREAK_COLOUR, linewidths=1.4))


def draw_relief(figure: Any, grid: Grid, cells: Array, unit: MapUnit) -> None:
    """Brunsdon's (2011) view of a surface as a landscape, from its lower side, so that the cliffs face the viewer."""
    from matplotlib.colors import LightSource

    importlib.import_module("mpl_toolkits.mplot3d")  # older matplotlib does not do so by itself
    step, (low, high) = 1 + max(cells.shape) // _RELIEF_SIDE, stretch(cells, "sequential")
    x, y = grid.centres().T.reshape(2, *cells.shape)[:, ::step, ::step]
    z, known = np.clip(cells[::step, ::step], low, high), np.isfinite(cells[::step, ::step])
    axes = figure.add_subplot(projection="3d")
    colours = colour_map("sequential")(np.nan_to_num((z - low) / (high - low)))
    colours = LightSource(250, 50).shade_rgb(colours[:, :, :3], np.where(known, z, low) / (high - low), 0.8, "soft", 15)
    axes.plot_surface(x, y, z, facecolors=colours, rstride=1, cstride=1, shade=False, linewidth=0, antialiased=False)
    east, north = (np.mean((z - np.nanmean(z))[known] * (each - each.mean())[known]) for each in (x, y))
    axes.view_init(42, math.degrees(math.atan2(-north, -east)) + 20)
    width, height = np.ptp(x) or 1, np.ptp(y) * aspect(grid, unit) or 1
    axes.set_box_aspect((width, height, max(width, height) / 6))
    axes.set(xticks=[], yticks=[], zticks=[], xlabel="West to east", ylabel="South to north")


def log_axis(axes: Any, label: str, values: Array) -> None:
    """Ticks in plain numbers, which are also much quicker to draw than powers of ten."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set(xscale="log", xlabel=label)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 200 * values.min() else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.xaxis.set_minor_locator(NullLocator())


def draw_error_curves(
    figure: Any,
    curves: Mapping[str, tuple[Array, Array]],
    measure: str,
    training: Mapping[str, tuple[Array, Array]] | None = None,
) -> None:
    """Validation error against window size, with a panel for each bandwidth type."""
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for axes, (kind, (sizes, errors)) in zip(panels, curves.items()):
        axes.plot(sizes, errors, ".-", color=BLUE, label="Validation")
        if training:
            axes.plot(*training[kind], "--", color=GREEN, label="Training")
        axes.axvline(sizes[np.argmin(errors)], color=GREY, linewidth=0.8)
        log_axis(axes, _SIZE_LABELS[kind], sizes)
    every = np.concatenate([errors[np.isfinite(errors)] for _, errors in curves.values()])
    if len(every) and every.max() > 4 * np.median(every) > 0:  # one hopeless window must not flatten the curve
        panels[0].set_ylim(0, 2 * np.median(every))
    panels[0].set_ylabel(measure)
    panels[0].legend(frameon=False)


def draw_observed_against_predicted(figure: Any, observed: Array, predicted: Array, name: str) -> None:
    known = np.isfinite(predicted)
    observed, predicted = observed[known], predicted[known]
    scatter, histogram = figure.subplots(1, 2)
    crowd = len(observed) > 2000
    scatter.plot(predicted, observed, ".", color=BLUE, markersize=2 if crowd else 6, alpha=0.3 if crowd else 0.7)
    ends = [observed.min(), observed.max()]
    scatter.plot(ends, ends, color=GREY, linewidth=0.8)
    scatter.set(xlabel="Predicted from the other points", ylabel=literal(f"Observed {name}"))
    errors = observed - predicted
    reach = float(np.quantile(np.abs(errors), 0.995)) or 1.0
    histogram.hist(errors, bins=41, range=(-reach, reach), color=BLUE)
    histogram.set(xlabel="Observed − predicted", ylabel="Observations")
    for axes in (scatter, histogram):
        axes.locator_params(nbins=5)

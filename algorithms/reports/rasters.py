"""The reports of ``detectjumps`` and ``jumpsmooth``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...core.base.checks import Array
from ...core.geometry.grid import Grid
from ..framework.colours import BREAK_COLOUR
from . import figures
from .page import Report

if TYPE_CHECKING:
    from ...core.geometry.lines import BreakLine

_PROFILES = 6


class RasterMap(NamedTuple):
    """Every few cells of the input, on a grid of their own."""

    name: str
    grid: Grid
    values: Array
    unit: figures.MapUnit

    def draw(self, axes: Any, values: Array, colours: str, title: str) -> None:
        figures.draw_raster(axes, self.grid, values, colours, title, self.unit)


def marked_share(flags: Array) -> float:
    return float(np.sum(flags == 1) / max(np.isfinite(flags).sum(), 1))


def _draw_profile(axes: Any, distances: Array, sections: Array) -> None:
    axes.plot(distances, sections.T, color=figures.BLUE, linewidth=0.5, alpha=0.3)
    known = np.isfinite(sections).any(axis=0)
    axes.plot(distances[known], np.nanmedian(sections[:, known], axis=0), "o-", color="black", markersize=3)
    axes.axvline(0, color=BREAK_COLOUR, linewidth=1)
    axes.set_xlabel("Cells towards the higher side", fontsize=9)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)


def _describe_strongest(
    report: Report, lines: Sequence[BreakLine], profiles: Sequence[tuple[Array, Array]], unit: str
) -> None:
    def draw(figure: Any) -> None:
        columns = min(len(lines), 3)
        for number, profile in enumerate(profiles, start=1):
            axes = figure.add_subplot(-(-len(lines) // columns), columns, number)
            _draw_profile(axes, *profile)
            axes.set_title(f"Line {number}", fontsize=10)

    report.heading("The strongest breaks")
    report.paragraph(
        "The jump is in the raster's units. The p-value is about the chance that a raster of this size and roughness, "
        "with no break in it, would give so clear a line anywhere."
    )
    rows = [(number, line.jump, line.length, line.p_value) for number, line in enumerate(lines, start=1)]
    report.table(["Line", "Jump", f"Length{unit}", "p-value"], rows)
    report.figure(
        "Cross-sections of each line, measured from the level halfway up it, with their median in black. "
        "A true break is a step at the red line; a ramp through it is only a steep slope.",
        draw,
        3.0 * -(-len(lines) // 3),
    )


def describe_jumps(
    report: Report,
    observed: RasterMap,
    cells: Array,
    lines: Sequence[BreakLine],
    candidates: Sequence[BreakLine],
    profile: Callable[[int], tuple[Array, Array]],
) -> None:
    """``cells`` holds the strength, the flag and the azimuth. ``profile`` gives the cross-sections of the nth line."""
    strongest = lines[:_PROFILES]

    def draw_map(figure: Any) -> None:
        axes = figure.subplots()
        observed.draw(axes, observed.values, "sequential", observed.name)
        figures.draw_lines(axes, [*candidates, *lines])
        label = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": BREAK_COLOUR}
        for number, line in enumerate(strongest, start=1):
            middle = line.coordinates[len(line.coordinates) // 2]
            axes.annotate(str(number), middle, fontsize=8, bbox=label, ha="center", va="center")

    def draw_cells(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        observed.draw(left, cells[:, :, 0], "spread", "Jump strength")
        observed.draw(right, cells[:, :, 2], "azimuth", "Direction of the higher side")
        bar = right.images[0].colorbar
        bar.set_ticks([0, 90, 180, 270, 360])
        bar.set_ticklabels(["N", "E", "S", "W", "N"])

    report.heading("Map")
    caption = (
        "The raster, with the break lines in red." if lines else "The raster. No step stands out from its roughness."
    )
    report.figure(caption + " Candidates are dashed." * bool(candidates), draw_map, figures.map_height(observed.grid))
    if strongest:
        _describe_strongest(
            report, strongest, [profile(number) for number in range(len(strongest))], observed.unit.suffix
        )
    report.heading("Jump cells")
    report.paragraph(f"About {marked_share(cells[:, :, 1]):.1%} of the cells are jump cells.")
    report.figure(
        "Left: how much each window differs from its neighbours up and down the slope. It is high on steep ground as "
        "well as at jumps. Right: the jump cells, coloured by where the higher side lies.",
        draw_cells,
        figures.map_height(observed.grid, 2),
    )


def describe_smoothing(report: Report, observed: RasterMap, results: Array, noise: float) -> None:
    """``results`` holds the smoothed values and the residuals."""
    smoothed, residuals = results[:, :, 0], results[:, :, 1]
    removed = residuals[np.isfinite(residuals)]

    def draw_maps(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        observed.draw(left, observed.values, "sequential", observed.name)
        observed.draw(right, smoothed, "sequential", "Smoothed")
        right.images[0].set_clim(*left.images[0].get_clim())

    def draw_residuals(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        observed.draw(left, residuals, "diverging", "Input − smoothed")
        row = int(np.argmax(np.isfinite(smoothed).sum(axis=1) - abs(np.linspace(-0.5, 0.5, len(smoothed)))))
        ends = observed.grid.locate(np.full(2, row + 0.5), np.array([0, observed.grid.columns]))
        left.plot(*ends.T, "--", color="black", linewidth=0.8)
        right.plot(observed.values[row], ".", color=figures.BLUE, markersize=3, label="Input")
        right.plot(smoothed[row], color="black", linewidth=1, label="Smoothed")
        right.set_title("Along the dashed line", fontsize=10)
        right.set_xticks([])
        right.tick_params(labelsize=8)
        right.legend(frameon=False, fontsize=8)

    height = figures.map_height(observed.grid, 2)
    report.heading("Before and after")
    report.figure("The input and the smoothed raster, in the same colours.", draw_maps, height)
    if not len(removed):
        return
    spread = float(np.sqrt(np.mean(removed**2)))
    if spread > 1.3 * noise:
        verdict = "That is more than the noise, so some real detail went with it. A narrower window would keep more."
    elif spread < 0.6 * noise:
        verdict = "That is less than the noise, so the smoothing is light. A wider window would remove more."
    else:
        verdict = "So about as much was removed as there was noise."
    report.heading("What was removed")
    report.paragraph(f"Cells changed by {spread:.3g} (root mean square), and the noise is {noise:.3g}. {verdict}")
    report.figure(
        "What was removed should look like static, or like the stripes of terraces. Any ridge, valley or edge that "
        "shows in it has been blurred.",
        draw_residuals,
        height,
    )

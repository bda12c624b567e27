"""Jump cells and break lines in a raster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.checks import Array, InputError
from ..base.execution import portion
from ..base.options import JUMP_CELLS, MAX_STEP_WINDOW
from ..estimation.estimator import Estimator
from ..geometry.grid import Grid, Tile, assemble
from ..geometry.lines import BreakLine, select_lines
from ..geometry.space import Geographic, embed, path_length
from .candidates import candidate_side, raster_candidates
from .filters import trim
from .grain import TERRACE_HEIGHT, measure_grain
from .paths import Path, PathCells, cross_sections, join_paths, merge_paths, scarp_height, with_wider
from .pooled_search import PooledSearch
from .smoother import JumpSmoother, check_window, whole_raster
from .source import RASTER_TILE_SIDE, Source, coarse_samples
from .three_stage import criterion_halo, jump_criterion, local_planes, threshold
from .tracing import Tracer

_COARSER, _FEWEST_BLOCKS = 4, 40  # each scale has blocks of so many times the side, while so many fit across
_HELD_BLOCKS = 16_000_000
_BESIDE = 0.8  # cells from a line: enough for a cell on each side of it, at any angle


@dataclass(repr=False, eq=False)
class JumpDetector(Estimator):
    """Marks the cells where δ = min(|z̄ − z̄₁|, |z̄ − z̄₂|) exceeds √2·σ·Z(α/2)/k, and traces jumps as lines.

    z̄ is the mean of the k × k ``window`` around a cell, and z̄₁ and z̄₂ are those of the next windows up and down
    the local plane's gradient (Qiu 1998). The window and the ``noise`` σ are estimated where not given. That
    "criterion" marks most of any rough raster, so ``cells="lines"`` marks the cells beside the break lines instead.

    >>> cliff = np.repeat([[0.0] * 20 + [5.0] * 20], 40, axis=0)
    >>> (line,) = JumpDetector().fit(np.random.default_rng(0).normal(cliff, 0.2)).breaks()
    >>> round(line.jump), round(line.coordinates[:, 0].mean())
    (5, 20)
    """

    window: int | None = None
    alpha: float = 0.001
    noise: float | None = None
    wraps: bool = False
    seed: int = 0
    cells: str = "criterion"

    def __post_init__(self) -> None:
        check_window("window", self.window)
        checks.proportion("significance level", self.alpha, 0.001)
        checks.positive("noise", self.noise)
        checks.one_of("choice of cells", self.cells, JUMP_CELLS)

    def fit(self, values: Any) -> JumpDetector:
        """Choose the settings for a (rows, columns) array, or for anything that slices like one. NaN is NoData."""
        self._check_seed()
        self._source = Source(values, self.wraps)
        self._samples = self._source.samples(self.seed)
        self._centre = np.nanmedian(self._samples[0])
        self._grain = measure_grain(self._samples, self.noise)
        self.noise_ = self._grain.noise
        smoother = JumpSmoother("three-stage", alpha=self.alpha, noise=self.noise, seed=self.seed)
        self.window_ = int(self.window or smoother.fit(values).window_)
        self.threshold_ = threshold(
            self.window_, self.noise_, self.alpha, 1 if self.window and self.noise else self._grain.stride
        )
        self.notes_ = [
            *self._grain.notes(),
            f"Noise{'' if self.noise else ' estimated from the raster'}: {self.noise_:g}.",
            f"Window{'' if self.window else ' chosen by cross-validating the three-stage smoother'}: {self.window_} "
            "cells.",
            f"A cell is a jump cell where its strength exceeds {self.threshold_:.4g}."
            if self.cells == "criterion"
            else "The jump cells are those beside a break line.",
        ]
        return self

    def _measure(self, tile: Tile, beside: PathCells | None = None, axes: Array | None = None) -> Array:
        halo = criterion_halo(self.window_)
        values = self._source.padded(tile, halo) - self._centre
        nodata = np.where(np.isfinite(trim(values, halo)), 0, np.nan)
        strength = jump_criterion(values, self.window_) + nodata
        marked = strength > self.threshold_ if beside is None else beside.within(tile, _BESIDE)
        bands = [strength, marked + nodata]
        if axes is not None:
            down, across = (trim(each, halo) for each in local_planes(values, self.window_)[2:])
            east, north = np.tensordot(np.linalg.inv(axes).T, np.array([across, down]), 1)
            azimuth = np.degrees(np.arctan2(east, north)).round(3) % 360
            bands.append(np.where(marked & ((east != 0) | (north != 0)), azimuth, np.nan) + nodata)
        return np.dstack(bands)

    def _grid(self, grid: Grid | None) -> Grid:
        return grid or Grid.covering((0, 0, self._source.columns, self._source.rows), 1)

    def tiles(
        self,
        side: int = RASTER_TILE_SIDE,
        *,
        lines: Sequence[BreakLine] | None = None,
        grid: Grid | None = None,
        directions: bool = False,
    ) -> Iterator[tuple[Tile, Array]]:
        """Each tile with a (rows, columns, 2) array of the strength δ, and of 1 or 0 for a jump cell.

        Where the ``cells`` follow the lines, those are ``lines`` from :meth:`breaks` on the same ``grid``, and by
        default all of them. ``directions`` adds a third band, at the jump cells alone: the azimuth of the local plane's
        gradient, which points to the higher side, in degrees clockwise from the grid's y axis.
        """
        self._require_fit()
        _, a, b, _, c, d = self._grid(grid).transform
        axes, beside = np.array([[a, b], [c, d]]), None
        if self.cells == "lines":
            lines = self.breaks(grid) if lines is None else lines
            beside = PathCells([self._cells_of(line, grid) for line in lines])
        return self._source.map(lambda tile: self._measure(tile, beside, axes if directions else None), side)

    def strength(self) -> Array:
        """δ for the whole raster. Qiu's jump cells are those above ``threshold_``."""
        self._require_fit()
        return whole_raster(self._source, self._source.map(self._measure))

    def profile(self, line: BreakLine, grid: Grid | None = None) -> tuple[Array, Array]:
        """Distances in cells to the left of a line, and (sections, distances) values there, less each one's middle."""
        self._require_fit()
        _, a, b, _, c, d = self._grid(grid).transform
        cells = self._cells_of(line, grid)[:: 1 if a * d > b * c else -1]
        return cross_sections(self._source, cells, self._grain.stride)

    def _cells_of(self, line: BreakLine, grid: Grid | None) -> Array:
        x, a, b, y, c, d = self._grid(grid).transform
        return np.linalg.solve([[a, b], [c, d]], (line.coordinates - (x, y)).T).T

    def _paths(self, side: int) -> list[Path]:
        """Lines are sought at the scale of the raster's source, where each cell's error is its own."""
        stride, samples = coarse_samples(self._samples, self._grain.stride)
        source, grain = self._source.coarsened(stride), replace(self._grain, scale=self._grain.scale / stride)
        radius = int(np.clip(self.window_ // stride + 3, 7, MAX_STEP_WINDOW // 2))
        tracer = Tracer(source, radius, grain, samples, blurred=stride > 1)
        paths = [path for path in tracer.paths(max(side // stride, min(side, 128))) if path.p_value <= self.alpha]
        if not (self.window and self.noise):  # settings that are all given describe the window test alone
            # On smooth ground, a wide window has already pooled more cells than a curve would.
            if (tracer.rough or stride > 1) and min(source.rows, source.columns) > 1:
                # Blocks blur a step that runs through their middles, so they are tried in two positions.
                for offset in sorted({0, stride // 2}):
                    search = PooledSearch(self._source.coarsened(stride, offset), grain, samples, stride > 1)
                    known = [path.moved(-offset / stride) for path in paths if path.p_value <= self.alpha]
                    paths = merge_paths(paths, [piece.moved(offset / stride) for piece in search.pieces(known)])
            paths = join_paths(paths, source.rows * source.columns)
        return [path._replace(cells=path.cells * stride) for path in paths]

    def _at_all_scales(self, side: int) -> list[Path]:
        """A scarp that is many cells wide is a step between blocks of cells. Each scale halves ``alpha``."""
        blocks = _COARSER * self._grain.stride
        if (self.window and self.noise) or min(self._source.rows, self._source.columns) < _FEWEST_BLOCKS * blocks:
            return self._paths(side)
        with portion(0, 0.85):
            paths = self._paths(side)
        means: Any = self._source.coarsened(blocks)
        if means.rows * means.columns <= _HELD_BLOCKS:  # it is read several times
            means = assemble(means, means.map(lambda tile: means.padded(tile, 0)[:, :, None]))[:, :, 0]
        try:
            coarse = JumpDetector(alpha=self.alpha, wraps=self.wraps, seed=self.seed).fit(means)
        except InputError:  # no block is full enough
            return paths
        with portion(0.85, 1):
            found = [path for path in coarse._at_all_scales(side) if 2 * path.p_value <= self.alpha]
        # Block means hide that the values were rounded, but not the terraces.
        wide = [
            Path(path.cells * blocks, max(path.jump, scarp_height(coarse._source, path.cells)), 2 * path.p_value)
            for path in found
            if path.jump > TERRACE_HEIGHT * self._grain.rounding
        ]
        return with_wider(paths, wide, self.alpha, blocks)

    def breaks(
        self,
        grid: Grid | None = None,
        *,
        min_jump: float | None = None,
        min_length: float | None = None,
        geographic: Geographic = False,
        side: int = RASTER_TILE_SIDE,
    ) -> list[BreakLine]:
        """Lines whose p-value, for the whole raster, is within ``alpha``; strongest first.

        They are in the ``grid``'s coordinates, by default cells from the lower left corner. Without a
        ``min_length``, those shorter than two windows are dropped as specks.
        """
        self._require_fit()
        lines = [
            self._line(path.cells, grid, geographic, path.jump, p_value=path.p_value)
            for path in self._at_all_scales(side)
            if path.p_value <= self.alpha and (min_length is not None or path_length(path.cells) >= 2 * self.window_)
        ]
        return select_lines(lines, min_jump, min_length)

    def _line(self, cells: Array, grid: Grid | None, geographic: Geographic, jump: float, **others: float) -> BreakLine:
        _, a, b, _, c, d = self._grid(grid).transform
        coordinates = self._grid(grid).locate(*cells.T[::-1])[:: 1 if a * d > b * c else -1]
        return BreakLine(coordinates, jump, path_length(embed(coordinates, geographic)), **others)

    def candidates(
        self,
        lines: Sequence[BreakLine],
        grid: Grid | None = None,
        *,
        min_jump: float | None = None,
        min_length: float | None = None,
        geographic: Geographic = False,
    ) -> list[BreakLine]:
        """Other sharp lines than those from :meth:`breaks`, which keep their place in subsamples. They are not tested.

        Their noise is the median difference between neighbours, so many edges do not hide each other.
        """
        self._require_fit()
        side, drawn = candidate_side(self._source, self._grain.stride), [self._cells_of(line, grid) for line in lines]
        has_coarser = min(self._source.rows, self._source.columns) >= _FEWEST_BLOCKS * _COARSER * side
        borders = raster_candidates(self._source, side, drawn, self._grain.rounding, not has_coarser)
        if has_coarser:
            drawn += [border.path for border in borders]
            borders += raster_candidates(self._source, _COARSER * side, drawn, self._grain.rounding, True)
        found = [self._line(path, grid, geographic, jump, recurrence=recurrence) for path, jump, recurrence in borders]
        return select_lines(found, min_jump, min_length)

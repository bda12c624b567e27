"""Averaged steps on a raster. Overlapping discs each give a fit over all their cells, and the fits are blended.

    smoothed(cell) = Σ trust·blending·(quadratic + step) / Σ trust·blending,    over the windows that hold the cell.

The windows' centres lie on a lattice fixed to the whole raster, so that tiles agree where they overlap.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.blas import single_threaded_blas
from ..base.checks import Array
from ..base.execution import batches, checkpoint
from ..breaks.averaged_steps import TERMS, Prior, learn_prior, trust
from .filters import stamp, trim
from .grain import Grain
from .step_disc import shared_disc

_BATCH_CELLS = 600_000
_LEAST_SHARED_CELLS = 30_000  # in windows with one pattern of NoData, to be worth a batch of their own


def disc_radii(window: int, grain: Grain) -> list[int]:
    """Discs ``window`` cells wide are mixed with much smaller ones, which take over where the large ones miss."""
    radius = window // 2
    return sorted({max(min(radius, 2 * grain.stride), round(radius * 0.4)), radius})


class DiscLattice:
    """The windows of one radius, a third of a radius apart.

    A ``draft`` has them half a radius apart. It serves to compare radii, as its error of prediction is within 2%.
    """

    def __init__(self, radius: int, grain: Grain, samples: list[Array], draft: bool = False) -> None:
        self._grain, self._variance = grain, grain.noise**2
        self._stride = max(1, round(radius / (2 if draft else 3)))
        with single_threaded_blas():
            disc = self._disc = shared_disc(radius, 1 / grain.stride**2)
            self._prior = self._learn(samples)
            self._screen = disc.screen(self._prior)
        self._blending = disc.blending * self._stride**2 / len(disc.blending)
        self._stamps = np.zeros((TERMS, 2 * radius + 1, 2 * radius + 1))
        self._stamps[:, radius + disc.down, radius + disc.across] = disc.terms.T * self._blending

    def _learn(self, samples: list[Array]) -> Prior:
        disc, prior, parts = self._disc, Prior(self._variance), []
        for sample in samples:
            padded = np.pad(sample, disc.radius, constant_values=np.nan)
            centres = np.argwhere(np.isfinite(sample))
            centres = centres[np.random.default_rng(0).permutation(len(centres))[: 200 // len(samples)]] + disc.radius
            patches = padded[centres[:, :1] + disc.down, centres[:, 1:] + disc.across]
            whole = np.isfinite(patches).all(axis=1)
            fits = disc.fit(patches[whole] if whole.sum() >= len(whole) / 4 else patches, prior, self._grain).smooth
            parts.append(
                (fits.coefficients, np.broadcast_to(fits.covariance, (len(fits.weight), TERMS, TERMS)), fits.variance)
            )
        coefficients, covariances, variances = map(np.concatenate, zip(*parts))
        return learn_prior(coefficients, covariances, variances, prior)

    def _screened(self, squares: Array) -> tuple[Array, Array]:
        """The (6, windows) coefficients and the trust of plain windows. The trust of the others is NaN."""
        disc, (rows, columns) = self._disc, squares.shape[:2]
        by_cell, step = squares.transpose(2, 3, 0, 1), max(1, _BATCH_CELLS // (columns * len(disc.down)))
        parts = []
        for top in range(0, rows, step):
            checkpoint()
            patches = by_cell[disc.radius + disc.down, disc.radius + disc.across, top : top + step]
            coefficients, variance = self._screen(patches.reshape(len(patches), -1))
            parts.append((coefficients, trust(self._screen.weight, variance, self._variance)))
        coefficients, trusts = map(np.hstack, zip(*parts))
        return coefficients, trusts

    def _batches(self, values: Array, centres: Array, windows: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the windows that hold a value, and the flat indices of their cells.

        Windows with NoData in the same cells, as along a border, come together, since they can share most of the work.
        """
        offsets, known = self._disc.down * values.shape[1] + self._disc.across, np.isfinite(values).ravel()

        def split(rows: Array) -> list[Array]:
            return batches(rows, 1 + len(rows) * len(offsets) // _BATCH_CELLS)

        # A pattern of NoData is told by the sum of its cells' marks. If two patterns clash, only time is lost.
        marks, patterns = np.arange(1.0, len(offsets) + 1) ** 2, np.zeros(len(windows))
        for part in [] if known.all() else split(np.arange(len(windows))):
            patterns[part] = ~known[centres[windows[part], None] + offsets] @ marks
        windows, patterns = windows[patterns < marks.sum()], patterns[patterns < marks.sum()]
        kinds, kind, counts = np.unique(patterns, return_inverse=True, return_counts=True)
        common = (kinds == 0) | (counts * len(offsets) >= _LEAST_SHARED_CELLS)
        for group in [*(kind == each for each in np.flatnonzero(common)), ~common[kind]]:
            for batch in split(windows[group]):
                checkpoint()
                yield batch, centres[batch, None] + offsets

    def sums(self, values: Array, origin: tuple[int, int], steps_only: bool = False) -> Array:
        """The blend's numerator and denominator, (2, rows, columns), from the windows that lie within the values."""
        radius, stride = self._disc.radius, self._stride
        top, left = (-(start + radius) % stride for start in origin)
        squares = sliding_window_view(values, (2 * radius + 1,) * 2)[top::stride, left::stride]
        rows, columns = squares.shape[:2]
        centres = (top + radius + stride * np.arange(rows))[:, None] * values.shape[1]
        centres = (centres + left + radius + stride * np.arange(columns)).ravel()

        coefficients, trusts = self._screened(squares)
        unsettled = np.flatnonzero(np.isnan(trusts))
        coefficients[:, unsettled] = trusts[unsettled] = 0
        sums, flat = np.zeros((2, values.size)), values.ravel()
        for batch, cells in self._batches(values, centres, unsettled):
            fits, stepped, steps = self._disc.fit(flat[cells], self._prior, self._grain)
            coefficients[:, batch] = fits.coefficients.T
            trusts[batch] = trust(fits.weight, fits.variance, self._variance)
            steps *= trusts[batch[stepped], None] * self._blending
            added = np.bincount((cells[stepped] - cells[0, 0]).ravel(), steps.ravel())
            sums[0, cells[0, 0] : cells[0, 0] + len(added)] += added

        sums = sums.reshape(2, *values.shape)
        totals = stamp(trusts.reshape(1, rows, columns), self._stamps[:1], stride)
        covered = sums[:, top : top + totals.shape[0], left : left + totals.shape[1]]
        covered[1] = totals
        if not steps_only:
            covered[0] += stamp((trusts * coefficients).reshape(TERMS, rows, columns), self._stamps, stride)
        return sums


def blend(sums: list[Array]) -> Array:
    """The smoothed values, from the :meth:`DiscLattice.sums` of each radius."""
    numerator, denominator = np.sum(sums, axis=0)
    return numerator / np.maximum(denominator, 1e-300)


class StepSmoother:
    def __init__(self, radii: list[int], grain: Grain, samples: list[Array]) -> None:
        self._lattices = {radius: DiscLattice(radius, grain, samples) for radius in radii}
        self.halo = 2 * max(radii)

    def __call__(self, values: Array, origin: tuple[int, int], steps_only: bool = False) -> Array:
        """Smooth a tile given with its halo. ``origin`` is the raster's row and column of ``values[0, 0]``.

        ``steps_only`` leaves out the smooth part, so that the result passes through zero along each edge.
        """
        sums = []
        for radius, lattice in self._lattices.items():
            spare = self.halo - 2 * radius
            found = lattice.sums(trim(values, spare), (origin[0] + spare, origin[1] + spare), steps_only)
            sums.append(trim(found, 2 * radius))
        return blend(sums)

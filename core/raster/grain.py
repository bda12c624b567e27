"""What rounding and resampling have done to a raster. Both leave steps that were never on the ground."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..base.checks import Array
from ..windows.search import tidy
from .noise import difference_sizes, estimate_noise, known_values, least_noise

# A step lower than this many rounding steps is a terrace's edge,
TERRACE_HEIGHT = 1.5
# unless the values scatter by more than this many, which blurs the terraces away. Rounding alone gives 1/√12 = 0.29.
TERRACE_SCATTER = 0.45
_LARGEST_SCALE = 12


@dataclass(frozen=True)
class Grain:
    """``rounding`` is the step between possible values, or 0. One value of the raster's source is ``scale`` cells wide.

    ``repeated`` says that resampling copied values and did not interpolate. ``terrace`` is the usual width in cells of
    the flats that rounding leaves, or 0 where noise hides them.
    """

    noise: float
    rounding: float = 0.0
    scale: float = 1.0
    repeated: bool = False
    terrace: float = 0.0

    @property
    def stride(self) -> int:
        """The side of the blocks of cells whose errors are nearly independent."""
        return math.ceil(self.scale - 0.3)

    def is_terrace(self, heights: Array, variances: Array | float) -> Array:
        """Whether rounding explains steps of these heights, about which the values have these variances."""
        low = np.abs(heights) < TERRACE_HEIGHT * self.rounding
        return low & (variances < (TERRACE_SCATTER * self.rounding) ** 2)

    def is_stair(self, heights: Array, slopes: Array) -> Array:
        """Whether repeated cells explain steps of these heights: on a slope, each copy ends in one cell's rise."""
        return self.repeated & (np.abs(heights) < 1.5 * self.scale * np.abs(slopes))

    def notes(self) -> list[str]:
        notes = []
        if self.rounding > self.noise:
            notes.append(
                f"The values are rounded to steps of {self.rounding:.4g}, so the edge of a terrace counts as noise. "
                f"If they are exact, give a noise below {self.rounding / 4:.2g}."
            )
        if self.scale > 1:
            kind = "repeating" if self.repeated else "interpolating between"
            notes.append(
                f"The raster looks resampled, by {kind} cells about {self.scale:.2g} times as wide. "
                "Noise and jumps are judged at that scale."
            )
        return notes


def _pairs(blocks: list[Array], lag: int) -> Array:
    """|Differences| between cells ``lag`` apart, in both directions."""
    return np.abs(known_values([each[lag:] - each[:-lag] for block in blocks for each in (block, block.T)]))


def _spacing(values: Array) -> float:
    """The step of the lattice that the values lie on, or 0. Two levels are a mask, and have no lattice."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-12 * np.abs(values).max(initial=0)]
    if len(gaps) < 2:
        return 0.0
    for step in np.sort(gaps)[[(len(gaps) - 1) // 2, 0]]:
        counts = gaps[gaps < 8.5 * step] / step  # over longer gaps, the step's own error adds up
        whole = np.abs(counts - np.maximum(np.rint(counts), 1)) < 0.1
        single = whole & (counts < 1.5)
        if whole.mean() >= 0.9 and single.sum() >= max(2, len(gaps) / 4):
            return float(step * counts[single].mean())
    return 0.0


def _rounding(blocks: list[Array], floor: float) -> float:
    # Interpolation puts values between the levels, but the terraces stay on them.
    flats = []
    for block in blocks:
        middle = block[1:-1, 1:-1]
        around = (block[:-2, 1:-1], block[2:, 1:-1], block[1:-1, :-2], block[1:-1, 2:])
        flats.append(middle[np.all([np.abs(each - middle) <= 1e-3 * floor for each in around], axis=0)])
    levels, counts = np.unique(np.concatenate(flats), return_counts=True)
    step = max(_spacing(known_values(blocks)), _spacing(levels[counts >= 4]))
    return step if step > floor else 0.0


def _repetition(blocks: list[Array], rounding: float) -> float:
    """How often each value is repeated along a row, or 1.

    With s copies, the share of pairs that differ grows in proportion to their distance up to s, and then no more.
    """

    def differing(lag: int) -> float:
        sizes = _pairs(blocks, lag)
        return float(np.mean(sizes > 0)) if len(sizes) >= 200 else 0.0

    near, far = differing(1), differing(_LARGEST_SCALE + 4)
    if not near or not 1.04 < far / near < _LARGEST_SCALE + 0.1:
        return 1.0
    # Where flats of all sizes make the ties, as in lakes and terraces, the share goes on growing.
    beyond = differing(max(math.ceil(0.92 * far / near), 2))
    if beyond - near < 0.75 * (far - near) or (far > 5.5 * near and far < 0.3):  # the second is a few clean shapes
        return 1.0
    # Terraces of an even width look much the same, but nearly all their edges are one rounding step high.
    changes = _pairs(blocks, 1)
    terraced = far > 3.5 * near and np.mean(changes[changes > 0] < TERRACE_HEIGHT * rounding) > 0.8
    return 1.0 if terraced else beyond / near


def _interpolation(blocks: list[Array], rounding: float, floor: float) -> int:
    """The width in cells of the values between which the raster was interpolated, or 1.

    Mixed second differences grow as lag^g. For noise g is 0, and for natural terrain it is below 2 and changes slowly.
    Interpolation makes it 2.5 to 4 at short lags, from where it falls to the source's own g at the source's spacing.
    """

    @functools.cache
    def size(lag: int, share: float) -> float:
        sizes = difference_sizes(blocks, lag)
        if len(sizes) < 200:
            return math.nan
        return float(np.sqrt(np.mean(sizes[sizes <= np.quantile(sizes, share)] ** 2))) + 1e-3 * floor

    def growth(lag: int, share: float = 0.9) -> float:
        """Leaving out the largest tenth leaves out the edges."""
        return math.log2(size(2 * lag, share) / size(lag, share))

    first = 2 if size(1, 0.9) < 0.8 * TERRACE_SCATTER * rounding else 1  # rounding afterwards hides the finest lag
    steep = max(growth(1), growth(first)) > 2.2 or (growth(1) > 1.5 and growth(2) < 0.3 * growth(1))
    if not (steep and growth(first, 1.0) > 1):  # sharp edges on a smooth ground were not interpolated
        return 1
    if first == 1 and growth(1) < 3.3 and growth(2) < 2.5:  # wider spacings start more steeply
        return 2
    lags = range(2, _LARGEST_SCALE + 1)
    return next((lag for lag in lags if growth(lag) < 2.5 and growth(lag) - growth(2 * lag) < 1), 1)


def _terrace_width(blocks: list[Array], rounding: float) -> float:
    """The rounding step over the mean slope. The lag and the cap keep flicker and cliffs out of that slope."""
    lag = 6
    rises = np.minimum(_pairs(blocks, lag), lag * rounding)
    return lag * rounding / float(rises.mean()) if rises.any() else 0.0


def measure_grain(blocks: list[Array], noise: float | None = None) -> Grain:
    """The grain of some sample blocks. A given ``noise`` well below the rounding's own says that values are exact."""
    floor = least_noise(blocks)
    rounding = _rounding(blocks, floor)
    if noise and noise < rounding / 4:
        rounding = 0.0
    scale = _repetition(blocks, rounding)
    repeated = scale > 1
    if not repeated:
        scale = _interpolation(blocks, rounding, floor)
    # Interpolated neighbours share their sources, so their errors part only beyond the sources' spacing.
    lag = math.ceil(0.92 * scale) if repeated else int(1.5 * scale)
    scatter = max(estimate_noise(blocks, lag), rounding / math.sqrt(12))
    terrace = _terrace_width(blocks, rounding) if scatter < TERRACE_SCATTER * rounding else 0.0
    return Grain(float(noise or tidy(scatter)), rounding, float(scale), repeated, terrace)

"""Finds steps that are too faint for any one window, by pooling their evidence along whole smooth curves.

Model. Along a row, let d[c] be the difference between cells c + 1 and c. Continuous ground lets its neighbours
predict it, and a step of height h between the two cells adds h to what is left:

    t[c] = d[c] − Σₖ aₖ·(d[c − k] + d[c + k]),    k = 1, 2, 3,    Σ 2aₖ = 1.

The aₖ are fitted to the raster, so they suit its roughness, and the constraint removes slopes and bowls. With u the
ratio of t to its local spread, a curve that crosses each row once has the log likelihood ratio

    Σ (μ·u − μ²/2) / κ

for a step of μ spreads against none. κ ≥ 1 is the variance of sums of u along arbitrary lines of the same slope, over
that for independent rows. The ratio is averaged over all curves that end at a cell, by the forward recursion of a
Markov chain on (position, slope), and summed over where they start: a Shiryaev–Roberts statistic R. Without a step,
R passes B somewhere in n cells with a chance of about n/B at most. Rows and columns, up and down, make 4n.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, correlate1d, uniform_filter

from ..base.arithmetic import ratio
from ..base.checks import Array
from ..base.execution import checkpoint, map_chunks
from ..geometry.contours import smooth_path
from ..geometry.grid import Tile
from .filters import trim
from .grain import TERRACE_HEIGHT, Grain
from .paths import Path, PathCells
from .source import Source

_REACH = 3  # the largest k
_SPREAD_WINDOW = 13
_HALO = _REACH + 1 + _SPREAD_WINDOW // 2
_STEP = 1.5  # μ
_LARGEST = 2.2  # u is clipped here, so that a few wild cells cannot carry a line
_CAUTION = 1.05  # multiplies κ, since real ground has heavier tails than the model
_PARTS = 8  # positions in a cell
_SLOPES = np.arange(-10, 11)  # in positions per row; steeper curves are found along the columns
_BLOCK = 160  # R then stays below e^(160·3.4), within double precision
_LEAST_EVIDENCE = 10.0  # log R of a piece that is worth joining to others
_MOST_PIECES = 16  # in a block


def _turns() -> Array:
    """(slopes, slopes): the chance of each change of slope from one row to the next."""
    change = np.abs(_SLOPES[:, None] - _SLOPES)
    weights = np.where(change == 0, 1, 0.12 * 0.4 ** (change - 1.0) * (change <= 4))
    return weights / weights.sum(axis=0)


_TURNS = _turns()
_START = 1 / (_PARTS * len(_SLOPES))


def _fit_filter(blocks: list[Array]) -> Array:
    """The weights on d[c − 3] to d[c + 3] that give t, by least squares without the edges."""
    wide = [np.diff(block) for block in blocks if block.shape[1] > 2 * _REACH + 1]
    near = np.vstack(
        [np.zeros((0, 2 * _REACH + 1))]
        + [
            np.lib.stride_tricks.sliding_window_view(d, 2 * _REACH + 1, axis=1).reshape(-1, 2 * _REACH + 1)
            for d in wide
        ]
    )
    near = near[np.isfinite(near).all(axis=1)]
    # (places, k): d[c] less the mean of the pair at ±k. t is a weighted mean of these.
    excess = near[:, _REACH, None] - (near[:, _REACH + 1 :] + near[:, _REACH - 1 :: -1]) / 2
    sizes = np.abs(excess).sum(axis=1)
    excess = excess[sizes <= np.quantile(sizes, 0.95)] if len(sizes) else excess
    gram = excess.T @ excess
    weights = np.linalg.solve(gram / (np.trace(gram) or 1) + 1e-4 * np.eye(_REACH), np.ones(_REACH))
    pairs = -weights / weights.sum() / 2
    return np.r_[pairs[::-1], 1, pairs]


def _inflation(scores: list[Array], length: int = 12) -> Array:
    """κ for each slope, from sums of u along straight lines."""
    found = np.ones(len(_SLOPES))
    for number, slope in enumerate(_SLOPES):
        shifts = slope * np.arange(length) // _PARTS
        shifts -= shifts.min()
        squares = total = 0.0
        for u in scores:
            rows, columns = len(u) - length + 1, u.shape[1] - shifts.max()
            if min(rows, columns) > 0:
                along = np.array([u[n : n + rows : 4, shift : shift + columns] for n, shift in enumerate(shifts)])
                squares, total = squares + np.sum(along.sum(axis=0) ** 2), total + np.sum(along**2)
        found[number] = max(squares / total, 1) if total else 1
    return _CAUTION * found


class _Curve(NamedTuple):
    """log R; and in each of its rows, the cell whose right side the curve follows."""

    evidence: float
    rows: Array
    columns: Array


def _best_curve(u: Array, inflation: Array) -> _Curve:
    """The curve that ends where R is largest, for scores of shape (rows, columns)."""
    count, width = u.shape
    margin, fine = int(_SLOPES.max()), width * _PARTS
    ratios = np.exp((_STEP * u[:, None, :] - _STEP**2 / 2) / inflation[:, None])  # (rows, slopes, columns)
    forward = np.zeros((count + 1, len(_SLOPES), fine + 2 * margin))  # R by (row + 1, slope, margin + position)
    totals = np.empty(u.shape)
    for row in range(count):
        turned, here = _TURNS @ forward[row], forward[row + 1, :, margin:-margin]
        for number, slope in enumerate(_SLOPES.tolist()):
            here[number] = turned[number, margin - slope : margin - slope + fine]
        here += _START
        here *= np.repeat(ratios[row], _PARTS, axis=1)
        totals[row] = here.sum(axis=0).reshape(width, _PARTS).sum(axis=1)

    last, column = divmod(int(totals.argmax()), width)
    first = margin + column * _PARTS
    number, part = divmod(int(forward[last + 1, :, first : first + _PARTS].argmax()), _PARTS)
    places = [first + part]
    for row in range(last, 0, -1):  # back along the likeliest turns, until a fresh start is likelier
        place = places[-1] - int(_SLOPES[number])
        before = _TURNS[number] * forward[row, :, place]
        if before.sum() < _START:
            break
        places.append(place)
        number = int(before.argmax())
    columns = (np.array(places[::-1]) - margin) // _PARTS
    return _Curve(float(np.log(totals.max())), np.arange(last + 1 - len(places), last + 1), columns)


class _Axis:
    """The model for differences along the rows of the blocks that it is given."""

    def __init__(self, samples: list[Array], grain: Grain) -> None:
        self._grain, self._filter = grain, _fit_filter(samples)
        self.inflation = _inflation([self.scores(sample)[1] for sample in samples])

    def scores(self, values: Array) -> tuple[Array, Array]:
        """t and u between each cell and the next. u is 0 where t is unknown."""
        t = correlate1d(np.diff(values, append=np.nan), self._filter, axis=1, mode="constant", cval=np.nan)
        known = np.isfinite(t)
        sums = (
            uniform_filter(each, _SPREAD_WINDOW, mode="constant") for each in (np.abs(np.nan_to_num(t)), known * 1.0)
        )
        spread = np.sqrt(np.pi / 2) * np.nan_to_num(ratio(*sums))
        least = max(0.3 * self._grain.noise, TERRACE_HEIGHT * self._grain.rounding)
        return t, np.clip(np.nan_to_num(t) / np.maximum(spread, least), -_LARGEST, _LARGEST)


def _is_a_step(profile: Array, height: float, grain: Grain) -> bool:
    """Whether the mean differences d[−2] to d[2] across a curve show a step, and not a crease or a steep slope.

    As in Qiu's criterion, the middle must stand out from each side, and not only from their mean. A step that is
    shared between two differences does so only from the outer pair.
    """
    inner, outer = profile[2] - profile[[1, 3]], profile[2] - profile[[0, 4]]
    two_sided = inner.min() > 0.5 * inner.mean() or outer.min() > 0.75 * outer.mean()
    sharp = inner.mean() > 0.45 * outer.mean()  # at the steepest of a smooth slope, the ratio is 1/4
    artefact = height < TERRACE_HEIGHT * grain.rounding or grain.is_stair(np.array(height), profile[[0, 4]].mean())
    return bool(two_sided and sharp and not artefact)


class PooledSearch:
    """``blurred`` says that a step is shared between up to three differences, as it is after resampling."""

    def __init__(self, source: Source, grain: Grain, samples: list[Array], blurred: bool = False) -> None:
        self._source, self._grain, self._blurred = source, grain, blurred
        self._axes = _Axis(samples, grain), _Axis([sample.T for sample in samples], grain)

    def _piece(self, tile: Tile, values: Array, t: Array, curve: _Curve, turned: bool, sign: int) -> Path | None:
        rows, columns = curve.rows + _HALO, curve.columns + _HALO
        across = sign * np.diff(values[rows[:, None], columns[:, None] + np.arange(-2, 4)])
        across = across[np.isfinite(across).all(axis=1)]
        if len(across) < 6 or np.isnan(t[rows, columns]).all():
            return None
        height = float(np.nanmean(sign * t[rows, columns]))
        profile = across.mean(axis=0)
        if not _is_a_step(profile, height, self._grain):
            return None
        if self._blurred:
            height = max(height, float(profile @ (-1.5, 1, 1, 1, -1.5)))
        cells = smooth_path(np.column_stack([curve.columns + 1.0, curve.rows + 0.5]), False, 1.5)
        cells = cells[:, ::-1] if turned else cells
        cells = cells[::-1] if (sign > 0) != turned else cells
        tries = 4 * self._source.rows * self._source.columns
        return Path(cells + np.array([tile.column, tile.row]), height, tries * float(np.exp(-curve.evidence)))

    def _search(self, tile: Tile, known: PathCells) -> list[Path]:
        """Takes the strongest curve in any direction, hides it and its flanks, and looks again."""
        padded = self._source.padded(tile, _HALO)
        values = padded, padded.T
        t, u = zip(*(axis.scores(each) for axis, each in zip(self._axes, values)))
        hidden = known.within(tile, _REACH + 1)

        def best(turned: bool, sign: int) -> _Curve:
            checkpoint()
            scores = np.where(hidden.T if turned else hidden, -1, sign * trim(u[turned], _HALO))
            return _best_curve(scores, self._axes[turned].inflation)

        def cells(curve: _Curve, turned: bool) -> tuple[Array, Array]:
            return (curve.columns, curve.rows) if turned else (curve.rows, curve.columns)

        pieces = []
        curves = {(turned, sign): best(turned, sign) for turned in (False, True) if u[turned].any() for sign in (1, -1)}
        for _ in range(_MOST_PIECES):
            curves = {key: curve for key, curve in curves.items() if curve.evidence > _LEAST_EVIDENCE}
            if not curves:
                break
            turned, sign = max(curves, key=lambda key: curves[key].evidence)
            pieces.append(self._piece(tile, values[turned], t[turned], curves[turned, sign], turned, sign))
            taken = np.zeros(hidden.shape, bool)
            taken[cells(curves[turned, sign], turned)] = True
            taken = binary_dilation(taken, iterations=_REACH)
            hidden |= taken
            curves = {key: best(*key) if taken[cells(each, key[0])].any() else each for key, each in curves.items()}
        return [piece for piece in pieces if piece is not None]

    def pieces(self, known: list[Path]) -> Iterator[Path]:
        """Steps away from the ``known`` paths, each with its own p-value, which may be well over 1.

        The blocks depend on the raster's size alone.
        """
        down, across = (
            np.linspace(0, size, -(-size // _BLOCK) + 1).astype(int).tolist()
            for size in (self._source.rows, self._source.columns)
        )
        blocks = [
            Tile(top, left, bottom - top, right - left)
            for top, bottom in zip(down, down[1:])
            for left, right in zip(across, across[1:])
        ]
        cells = PathCells([path.cells for path in known])
        for found in map_chunks(
            lambda block: self._search(block, cells), blocks, self._source.rows * self._source.columns
        ):
            yield from found

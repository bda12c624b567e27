"""Break lines in a raster's own axes."""

from __future__ import annotations

from typing import NamedTuple

from ..base.checks import Array


class Path(NamedTuple):
    """``cells`` holds (column, row) from the raster's outer corner, with the higher side on the left in those axes."""

    cells: Array
    jump: float
    p_value: float

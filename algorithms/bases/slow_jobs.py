"""Says beforehand that a run will take many times as long as usual, and what would be quicker."""

from __future__ import annotations

import numpy as np

from ...core.windows.kernels import KERNELS
from ..reading.rasters import RasterBand
from .run import Run

# About where each comes to cost five times its plain counterpart, and more than a few seconds.
_BARRIERS, _TERMS, _NEIGHBOURS, _HOLES_PER_CELL = 50, 12, 5000, 1e-3


def warn_of_many_barriers(run: Run, count: int) -> None:
    if count > _BARRIERS:
        # Windows need the paths round every corner, and kriging does not.
        kriges = run.algorithm.name() != "bestsurface" and not run.algorithm.parameterDefinition("KERNEL")
        other = "" if kriges else " The tool 'Kriging' is far quicker with many."
        run.log.warn(
            f"With {count:,} separate barriers this run will be slow. It is quicker with only those that are long "
            f"beside the spacing of the points, or with buildings dissolved into blocks.{other}"
        )


def warn_of_many_terms(run: Run, count: int) -> None:
    if count > _TERMS:
        run.log.warn(
            f"With {count:,} terms this run will be slow, as each category is a term. It is quicker with rare "
            "categories merged, fewer covariates, or a number of neighbours given."
        )


def warn_of_a_wide_window(run: Run, observations: int) -> None:
    count = round(run.number("NEIGHBORS") or (run.number("SPAN") or 0) * observations)
    if count > _NEIGHBOURS and run.given("KERNEL") and KERNELS[run.option("KERNEL", KERNELS)].compact:
        run.log.warn(
            f"With about {count:,} observations in each window this run will be slow. It is quicker with a narrower "
            f"or an automatic window, or with {run.named('KERNEL')} set to 'Gaussian'."
        )


def warn_of_specks(run: Run, band: RasterBand) -> None:
    from scipy import ndimage

    from ...core.raster.source import Source

    blocks = Source(band).samples(0)
    holes = sum(ndimage.label(np.isnan(block))[1] - 1 for block in blocks)
    if holes > _HOLES_PER_CELL * sum(block.size for block in blocks):
        run.log.warn(
            "The raster has many small NoData holes, so this run will be slow. It is quicker after 'Fill holes in a "
            f"raster', or with {run.named('METHOD')} set to three-stage."
        )

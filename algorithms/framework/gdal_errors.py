"""GDAL's failures, whether or not another plugin has switched its exceptions on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from osgeo import gdal


@contextmanager
def gdal_failures() -> Iterator[list[str]]:
    """Collects the messages of what fails in a block, on this thread."""
    failures: list[str] = []
    gdal.PushErrorHandler(lambda level, _, text: failures.append(text) if level >= gdal.CE_Failure else None)
    try:
        yield failures
    except RuntimeError as error:
        failures.append(str(error))
    finally:
        gdal.PopErrorHandler()


def open_dataset(name: str, flags: int = 0, options: Sequence[str] = ()) -> Any:
    """The dataset, or None if GDAL cannot open it."""
    with gdal_failures():
        return gdal.OpenEx(name, flags, open_options=list(options))
    return None

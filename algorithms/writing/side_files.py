"""The files that share a name's stem, and which data set each belongs to."""

from __future__ import annotations

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from osgeo import osr

from ...core.base.checks import InputError
from ..framework.gdal_errors import gdal_failures

# The other files of each vector format.
PARTS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg", ".qpj", ".qix", ".sbn", ".sbx"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".dbf": (".cpg",),
}
# The files that rely on each kind of side file.
OWNERS = {
    **{end: tuple(main for main in PARTS if end in PARTS[main]) for ends in PARTS.values() for end in ends},
    ".prj": (".shp", ".asc", ".sdat", ".bil", ".bip", ".bsq", ".flt", ".csv", ".grd", ".bt"),
    ".hdr": (".bil", ".bip", ".bsq", ".flt", ".dat", ".img", ".raw", ".bin", ""),
}


def projection_terms(wkt: str) -> set[str]:
    """The numbers of a CRS, as dialects name things differently. Many formats drop its shift to WGS 84."""
    with gdal_failures():
        terms = osr.SpatialReference(wkt).ExportToProj4().split()
        return {term for term in terms if not term.startswith(("+towgs84", "+nadgrids", "+vunits"))}
    return {wkt}


def same_projection(one: Path, other: Path) -> bool:
    if not all(path.suffix.lower() == ".prj" and path.is_file() for path in (one, other)):
        return False
    return projection_terms(one.read_text(errors="replace")) == projection_terms(other.read_text(errors="replace"))


def siblings(path: Path, ends: Collection[str]) -> list[Path]:
    """The files with a path's stem and one of the endings, which GDAL finds in either letter case."""
    found: list[Path] = []
    for each in (path.with_suffix(spelling) for end in ends for spelling in (end, end.upper())):
        if os.path.isfile(each) and not any(
            each.with_suffix(each.suffix.lower()) == f and _same(each, f) for f in found
        ):
            found.append(each)
    return found


def _same(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return False


def other_owner(side_file: Path, target: Path) -> Path | None:
    """A data set that relies on a side file, other than the target and its own parts."""
    own = PARTS.get(target.suffix.lower(), ())
    owners = siblings(side_file, [end for end in OWNERS.get(side_file.suffix.lower(), ()) if end not in own])
    return next((each for each in owners if not _same(each, target)), None)


def not_its_own(label: str, file: Path, owner: Path) -> InputError:
    return InputError(
        f"The output '{label}' would change '{file}', which belongs to '{owner.name}'. Other data sets are never "
        "changed, so choose another name."
    )

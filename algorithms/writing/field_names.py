"""Names for result fields that collide with nothing, and still make sense when a format shortens them."""

from __future__ import annotations

from collections.abc import Iterable


def _cut(text: str, limit: int) -> str:
    """At most ``limit`` bytes, which is how shapefiles count."""
    return text.encode()[: max(limit, 0)].decode(errors="ignore")


def _shorten(name: str, limit: int, mark: str) -> str:
    """Keep the ending that names the statistic, and share what is left between the words before it."""
    if len((name + mark).encode()) <= limit:
        return name + mark
    words = name.split("_")
    kept = 2 if words[-1] == "p" and len(words) > 2 else 1
    if len(words) <= kept:
        return _cut(name, limit - len(mark)) + mark
    ending = "_" + _cut(words[-kept], 4) + ("p" if kept == 2 else "") + mark
    room, stems = limit - len(ending.encode()), words[:-kept]
    share = max(1, room // len(stems))
    first = _cut(stems[0], max(share, room - share * (len(stems) - 1)))
    return _cut(first + "".join(_cut(stem, share) for stem in stems[1:]), room) + ending


def unique_names(wanted: Iterable[str], taken: Iterable[str], limit: int | None = None) -> list[str]:
    """The wanted names, numbered where they repeat another in any letter case."""
    used = {(name if limit is None else _cut(name, limit)).lower() for name in taken}
    names = []
    for name in wanted:
        attempt = 1
        while True:
            mark = "" if attempt == 1 else f"_{attempt}" if limit is None else str(attempt)
            candidate = name + mark if limit is None else _shorten(name, limit, mark)
            if candidate.lower() not in used:
                break
            attempt += 1
        used.add(candidate.lower())
        names.append(candidate)
    return names

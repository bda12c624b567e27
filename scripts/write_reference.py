"""Writes docs/algorithms.md from the algorithms themselves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from standalone import ROOT, qgis_processing

PAGE = ROOT / "docs" / "algorithms.md"
_INTRODUCTION = """# Algorithm reference

`scripts/docs` writes this page from the algorithms. Their ids start with `geosmooth:`. An option is passed by its
number. † marks an advanced parameter. Leave out an output and it is not computed.
"""
_FEWEST_SHARING = 6


def _default(parameter: Any) -> str:
    if parameter.isDestination():
        return "output"
    value = parameter.defaultValue()
    if value is None:
        return "empty" if parameter.flags() & parameter.Flag.FlagOptional else "required"
    in_dialogs = parameter.defaultValueForGui()
    return f"`{value}`" if in_dialogs == value else f"`{value}`; `{in_dialogs}` in dialogs"


def _row(parameter: Any) -> str:
    text = f"**{parameter.description()}.** {parameter.help()}"
    if parameter.type() == "enum":
        text += " Options: " + "; ".join(f"{n} {option}" for n, option in enumerate(parameter.options())) + "."
    advanced = " †" if parameter.flags() & parameter.Flag.FlagAdvanced and not parameter.isDestination() else ""
    text = text.replace("|", "\\|")
    return f"| `{parameter.name()}`{advanced} | {_default(parameter)} | {text} |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| Name | Default | Meaning |", "|---|---|---|", *rows])


def _sections(algorithms: list[Any]) -> Iterator[str]:
    every_row = [_row(parameter) for each in algorithms for parameter in each.parameterDefinitions()]
    common = [row for row in dict.fromkeys(every_row) if every_row.count(row) >= _FEWEST_SHARING]
    yield _INTRODUCTION.strip()
    yield "\n".join(
        ["| Group | Id | Name |", "|---|---|---|"]
        + [f"| {each.group()} | [`{each.name()}`](#{each.name()}) | {each.displayName()} |" for each in algorithms]
    )
    yield "## Common parameters"
    yield _table(common)
    for algorithm in algorithms:
        parameters = algorithm.parameterDefinitions()
        yield f"## {algorithm.name()}"
        yield from (" ".join(paragraph.split()) for paragraph in algorithm.HELP.split("\n\n"))
        yield _table([_row(each) for each in parameters if _row(each) not in common])
        shared = ", ".join(f"`{each.name()}`" for each in parameters if _row(each) in common)
        yield f"[Common parameters](#common-parameters): {shared}."
        returned = {**algorithm.NUMBERS, **algorithm.TEXTS}
        if returned:
            yield "\n".join(["| Returns | Meaning |", "|---|---|", *(f"| `{k}` | {v} |" for k, v in returned.items())])


def reference() -> str:
    """The page's text. The plugin must be loaded."""
    from qgis.core import QgsApplication

    algorithms = QgsApplication.processingRegistry().providerById("geosmooth").algorithms()
    return "\n\n".join(_sections(sorted(algorithms, key=lambda each: (each.group(), each.name())))) + "\n"


if __name__ == "__main__":
    with qgis_processing():
        PAGE.write_text(reference(), encoding="utf-8")

"""The page behind a tool's Help button. It is written on demand, so it is current, translated and offline."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils

from .layout import is_advanced
from .parameters import Parameter
from .translation import tr

_STYLE = """body{font:16px/1.5 system-ui,sans-serif;max-width:56rem;margin:2rem auto;padding:0 1rem;color:#1f2933}
table{border-collapse:collapse;width:100%}td{padding:.5rem 1rem .5rem 0;border-top:1px solid #d9dde3;vertical-align:top}
td:first-child{width:30%}code{color:#52606d;font-size:.8em}ol{margin:.3rem 0}"""


def _row(label: str, name: str, meaning: str = "") -> str:
    return f"<tr><td><b>{escape(label)}</b><br><code>{name}</code></td><td>{meaning}</td></tr>"


def _parameter_row(parameter: Parameter) -> str:
    meaning, default = escape(parameter.help()), parameter.defaultValueForGui()
    if parameter.type() == "enum":
        chosen = default if isinstance(default, list) else [default]
        options = (
            f"<li>{escape(option)}{' ✓' if number in chosen else ''}</li>"
            for number, option in enumerate(parameter.options())
        )
        meaning += f'<ol start="0">{"".join(options)}</ol>'
    elif parameter.type() == "number" and default is not None:
        meaning += f" {escape(tr('Default:'))} {default:g}."
    return _row(parameter.description(), parameter.name(), meaning)


def _section(title: str, rows: Iterable[str]) -> str:
    body = "\n".join(rows)
    return f"<h2>{escape(title)}</h2>\n<table>{body}</table>" if body else ""


def _page(algorithm: Any, paragraphs: Sequence[str]) -> str:
    inputs = [each for each in algorithm.parameterDefinitions() if not each.isDestination()]
    basic = [each for each in inputs if not is_advanced(each)]
    returned = [each for each in algorithm.outputDefinitions() if not algorithm.parameterDefinition(each.name())]
    title = escape(algorithm.displayName())
    parts = [
        f'<!DOCTYPE html>\n<html><head><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style></head>',
        f"<body><h1>{title}</h1><p><code>{algorithm.id()}</code></p>",
        *(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs),
        f"<p>{escape(tr('The tutorial, sample data and example models are under Plugins ▸ GeoSmooth.'))}</p>",
        _section(tr("Inputs"), map(_parameter_row, basic)),
        _section(tr("Outputs"), map(_parameter_row, algorithm.destinationParameterDefinitions())),
        _section(tr("Advanced parameters"), (_parameter_row(each) for each in inputs if each not in basic)),
        _section(tr("Returned to scripts and models"), (_row(each.description(), each.name()) for each in returned)),
    ]
    return "\n".join(parts) + "</body></html>\n"


def help_url(algorithm: Any, paragraphs: Sequence[str]) -> str:
    path = Path(QgsProcessingUtils.tempFolder()).absolute() / f"geosmooth-{algorithm.name()}.html"
    try:
        path.write_text(_page(algorithm, paragraphs), encoding="utf-8")
    except OSError:
        return ""  # the dialog still opens, without the button
    return path.as_uri()

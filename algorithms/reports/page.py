"""Builds a report as one HTML file with its figures inside. All text is escaped here."""

from __future__ import annotations

import base64
import io
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

from ...core.base.execution import CancelledError, checkpoint
from ..framework.log import Log

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d5dae1; }
table { border-collapse: collapse; margin: .8rem 0; }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #e4e8ed; text-align: left; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
figure { margin: 1rem 0; } img { max-width: 100%; } figcaption, footer, .about { color: #55606e; font-size: .9rem; }
.verdict { font-size: 1.1rem; margin: 0; padding: .35rem 1rem; background: #eef4f8; border-left: 4px solid #31688e; }
.warning { margin: .6rem 0 0; padding: .35rem 1rem; background: #fdf6e7; border-left: 4px solid #d9952b; }
footer { margin-top: 2rem; }
"""
_drawing = threading.Lock()  # matplotlib's font and text caches are not safe across threads


# A field's name may have letters that the font lacks. A filter set once is safe across threads, where catching is not.
warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from", UserWarning)


@contextmanager
def _plain_text() -> Iterator[None]:
    """Another plugin may have switched LaTeX on, which few machines have."""
    from matplotlib import rcParams

    before, rcParams["text.usetex"] = rcParams["text.usetex"], False
    try:
        yield
    finally:
        rcParams["text.usetex"] = before


def format_number(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value + 0:,.4g}"


def _cell(value: object, tag: str, numeric: bool) -> str:
    text = format_number(value) if isinstance(value, (int, float)) else "–" if value is None else str(value)
    return f'<{tag} class="number">{escape(text)}</{tag}>' if numeric else f"<{tag}>{escape(text)}</{tag}>"


class Report:
    def __init__(self, log: Log, subject: str) -> None:
        self._log, self.subject = log, subject
        self._parts: list[str] = []
        self._said_no_figures = False

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        body = list(rows)
        numeric = [any(isinstance(row[column], (int, float)) for row in body) for column in range(len(header))]
        lines = [
            "<tr>" + "".join(_cell(value, tag, right) for value, right in zip(row, numeric)) + "</tr>"
            for tag, row in [("th", header), *(("td", row) for row in body)]
        ]
        self._parts.append("<table>\n" + "\n".join(lines) + "\n</table>")

    def figure(self, caption: str, draw: Callable[[Any], object], height: float = 3.8) -> None:
        """Add what ``draw`` puts on a matplotlib figure."""
        checkpoint()
        try:
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure
        except Exception:  # a broken one raises more than ImportError
            if not self._said_no_figures:
                self._log.warn(
                    "The report has no figures, because the Python package matplotlib is not installed or is broken."
                )
                self._said_no_figures = True
            return
        image = io.BytesIO()
        try:
            with _drawing, _plain_text():
                figure = Figure(figsize=(9.5, height), dpi=110, constrained_layout=True)
                canvas = FigureCanvasAgg(figure)
                draw(figure)
                # savefig would lay the figure out twice.
                canvas.print_png(image, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
        except (CancelledError, MemoryError):
            raise
        except Exception as error:  # matplotlib's settings are the user's, and no figure is worth the results
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            self._log.warn(f"A figure is left out of the report, because it could not be drawn ({reason}).")
            return
        data, text = base64.b64encode(image.getvalue()).decode(), escape(caption)
        self._parts.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{data}"><figcaption>{text}</figcaption></figure>'
        )

    def page(
        self,
        title: str,
        results: Iterable[Sequence[object]],
        settings: Iterable[Sequence[object]],
        maker: str,
        about: Sequence[str],
    ) -> str:
        """The whole page: the verdict first; and after the body the ``results``, the log and the ``settings``."""
        body, self._parts = self._parts, [f'<p class="about">{escape(" · ".join(about))}</p>']
        self._parts += [f'<p class="verdict">{escape(sentence)}</p>' for sentence in self._log.verdicts]
        self._parts += [f'<p class="warning">{escape(sentence)}</p>' for sentence in self._log.warnings]
        self._parts += body
        self.heading("Summary")
        self.table(["Result", "Value"], results)
        details = (message for message in self._log.messages if message not in self._log.warnings)
        self._parts += ["<ul>", *(f"<li>{escape(message)}</li>" for message in details), "</ul>"]
        self.heading("Settings")
        self.table(["Setting", "Name in scripts", "Value"], settings)
        title, content = escape(title), "\n".join(self._parts)
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>\n'
            f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
            f"<body><h1>{title}</h1>\n{content}\n<footer>Made with {escape(maker)}.</footer></body></html>\n"
        )

"""Writes i18n/geosmooth_LANGUAGE.ts for Qt Linguist, keeping the translations that it already has."""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

from standalone import ROOT, qgis_processing


def _literals() -> list[str]:
    """The texts that the source gives straight to ``tr``."""
    files = [ROOT / "menu.py", *sorted(ROOT.glob("algorithms/**/*.py"))]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    calls = (node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "tr")
    return [str(call.args[0].value) for call in calls if isinstance(call.args[0], ast.Constant)]


def texts() -> list[str]:
    """Those, and every text that the tools ask to have translated. The plugin must be loaded."""
    from qgis.core import QgsApplication
    from qgis.PyQt.QtCore import QCoreApplication, QTranslator

    from geosmooth.algorithms.framework.layout import SUBJECTS
    from geosmooth.algorithms.framework.progress import STAGE_TEXTS
    from geosmooth.algorithms.framework.translation import CONTEXT

    found = [*_literals(), *STAGE_TEXTS.values(), *SUBJECTS]

    class Recorder(QTranslator):
        def translate(self, context: str, text: str, *_: object) -> None:
            if context == CONTEXT:
                found.append(text)

    recorder = Recorder()
    QCoreApplication.installTranslator(recorder)
    try:
        for each in QgsApplication.processingRegistry().providerById("geosmooth").algorithms():
            tool = each.create()
            for describe in (tool.displayName, tool.group, tool.tags, tool.shortHelpString):
                describe()
    finally:
        QCoreApplication.removeTranslator(recorder)
    return list(dict.fromkeys(found))


def write(path: Path, language: str) -> None:
    from geosmooth.algorithms.framework.translation import CONTEXT

    earlier = ElementTree.parse(path).iter("message") if path.exists() else ()
    known = {message.findtext("source"): message for message in earlier}
    root = ElementTree.Element("TS", version="2.1", language=language)
    context = ElementTree.SubElement(root, "context")
    ElementTree.SubElement(context, "name").text = CONTEXT
    for text in texts():
        message = ElementTree.Element("message")
        ElementTree.SubElement(message, "source").text = text
        ElementTree.SubElement(message, "translation", type="unfinished")
        context.append(known.get(text, message))
    ElementTree.indent(root)
    path.parent.mkdir(exist_ok=True)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)


if __name__ == "__main__":
    with qgis_processing():
        write(ROOT / "i18n" / f"geosmooth_{sys.argv[1]}.ts", sys.argv[1])

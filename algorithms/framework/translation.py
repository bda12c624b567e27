"""Translates the interface. Tools are written in plain English, and their base class passes it through here."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .parameters import Parameter

CONTEXT = "GeoSmooth"
FOLDER = Path(__file__).resolve().parents[2] / "i18n"


def tr(text: str) -> str:
    return QCoreApplication.translate(CONTEXT, text.encode())


def translated(parameter: Parameter) -> Parameter:
    parameter.setDescription(tr(parameter.description()))
    parameter.setHelp(tr(parameter.help()))
    if parameter.type() == "enum":
        parameter.setOptions([tr(option) for option in parameter.options()])
    return parameter


def install_translator() -> QTranslator | None:
    """Speak QGIS's language, if there is a file for it, for as long as the result is kept."""
    translator = QTranslator()
    if not translator.load(QLocale(QgsApplication.locale()), "geosmooth", "_", str(FOLDER)):
        return None
    QCoreApplication.installTranslator(translator)
    return translator

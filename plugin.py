"""The plugin adds and removes the Processing provider, its menu and its translation."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .algorithms.framework.translation import install_translator
from .algorithms.provider import GeoSmoothProvider


class GeoSmoothPlugin:
    def __init__(self, iface: Any = None) -> None:
        self.iface = iface
        self.menu: Any = None
        self.translator = install_translator()
        self.provider: GeoSmoothProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = GeoSmoothProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self.iface is not None and self.menu is None:
            from .menu import build_menu

            self.menu = build_menu(self.iface)
            self.iface.pluginMenu().addMenu(self.menu)

    def unload(self) -> None:
        if self.menu is not None:
            self.iface.pluginMenu().removeAction(self.menu.menuAction())
            self.menu.deleteLater()
            self.menu = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(GeoSmoothProvider.ID)
            self.provider = None

"""The plugin only adds and removes the Processing provider."""

from __future__ import annotations

from qgis.core import QgsApplication

from .algorithms.provider import GeoSmoothProvider


class GeoSmoothPlugin:
    def __init__(self) -> None:
        self.provider: GeoSmoothProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = GeoSmoothProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(GeoSmoothProvider.ID)
            self.provider = None

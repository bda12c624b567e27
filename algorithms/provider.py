"""The ``geosmooth`` Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .best_surface import BestSurfaceAlgorithm
from .bilateral_regression import BilateralRegressionAlgorithm
from .detect_breaks import DetectBreaksAlgorithm
from .detect_jumps import DetectJumpsAlgorithm
from .framework import numba_guard
from .framework.algorithm import icon_path
from .gw_summary import GwSummaryAlgorithm
from .jump_smooth import JumpSmoothAlgorithm
from .jump_surface import JumpSurfaceAlgorithm
from .kernel_regression import KernelRegressionAlgorithm
from .kriging import KrigingAlgorithm
from .local_distribution import LocalDistributionAlgorithm
from .local_trend import LocalTrendAlgorithm
from .logistic_trend import LogisticTrendAlgorithm
from .sample_data import SampleDataAlgorithm
from .trend_surface import TrendSurfaceAlgorithm

ALGORITHMS = (
    KernelRegressionAlgorithm,
    BilateralRegressionAlgorithm,
    GwSummaryAlgorithm,
    LocalDistributionAlgorithm,
    LocalTrendAlgorithm,
    TrendSurfaceAlgorithm,
    LogisticTrendAlgorithm,
    KrigingAlgorithm,
    DetectJumpsAlgorithm,
    JumpSmoothAlgorithm,
    JumpSurfaceAlgorithm,
    DetectBreaksAlgorithm,
    BestSurfaceAlgorithm,
    SampleDataAlgorithm,
)


class GeoSmoothProvider(QgsProcessingProvider):
    ID = "geosmooth"

    def id(self) -> str:
        return self.ID

    def name(self) -> str:
        return "GeoSmooth"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("geosmooth")

    def load(self) -> bool:
        numba_guard.install(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        numba_guard.uninstall()

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportsNonFileBasedOutput(self) -> bool:
        return True

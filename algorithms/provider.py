"""The ``geosmooth`` Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .bases.algorithm import icon_path
from .breaks.bilateral_regression import BilateralRegressionAlgorithm
from .breaks.detect_breaks import DetectBreaksAlgorithm
from .breaks.detect_jumps import DetectJumpsAlgorithm
from .breaks.jump_smooth import JumpSmoothAlgorithm
from .breaks.jump_surface import JumpSurfaceAlgorithm
from .breaks.known_boundary import KnownBoundaryAlgorithm
from .breaks.point_zones import ZonesAlgorithm
from .breaks.raster_zones import RasterZonesAlgorithm
from .framework import numba_guard
from .regression.gwr import GwrAlgorithm
from .regression.mgwr import MgwrAlgorithm
from .smooth.area_statistics import AreaStatisticsAlgorithm
from .smooth.fill_raster import FillRasterAlgorithm
from .smooth.kernel_regression import KernelRegressionAlgorithm
from .smooth.kriging import KrigingAlgorithm
from .smooth.local_trend import LocalTrendAlgorithm
from .smooth.logistic_trend import LogisticTrendAlgorithm
from .smooth.many_surfaces import ManySurfacesAlgorithm
from .smooth.next_samples import NextSamplesAlgorithm
from .smooth.trend_surface import TrendSurfaceAlgorithm
from .statistics.gw_pca import GwPcaAlgorithm
from .statistics.gw_summary import GwSummaryAlgorithm
from .statistics.local_distribution import LocalDistributionAlgorithm
from .tools.best_surface import BestSurfaceAlgorithm
from .tools.sample_data import SampleDataAlgorithm

ALGORITHMS = (
    KernelRegressionAlgorithm,
    BilateralRegressionAlgorithm,
    GwSummaryAlgorithm,
    LocalDistributionAlgorithm,
    GwPcaAlgorithm,
    LocalTrendAlgorithm,
    TrendSurfaceAlgorithm,
    LogisticTrendAlgorithm,
    KrigingAlgorithm,
    DetectJumpsAlgorithm,
    JumpSmoothAlgorithm,
    JumpSurfaceAlgorithm,
    DetectBreaksAlgorithm,
    KnownBoundaryAlgorithm,
    GwrAlgorithm,
    MgwrAlgorithm,
    BestSurfaceAlgorithm,
    SampleDataAlgorithm,
    AreaStatisticsAlgorithm,
    NextSamplesAlgorithm,
    ManySurfacesAlgorithm,
    FillRasterAlgorithm,
    ZonesAlgorithm,
    RasterZonesAlgorithm,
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

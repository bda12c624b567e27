"""GeoSmooth: smooth surfaces, local statistics and cliff edges from noisy spatial data."""


def classFactory(iface: object) -> object:
    """QGIS's entry point. Nothing is imported before it is called, so ``geosmooth.core`` needs no QGIS."""
    from .plugin import GeoSmoothPlugin

    return GeoSmoothPlugin(iface)

"""Runs the checkout as the ``geosmooth`` package, with or without a windowless QGIS."""

from __future__ import annotations

import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"


def import_checkout() -> Any:
    """Import the checkout as ``geosmooth``, whatever its folder is called."""
    if "geosmooth" not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location("geosmooth", ROOT / "__init__.py")
        sys.modules["geosmooth"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["geosmooth"])
    return sys.modules["geosmooth"]


@contextmanager
def qgis_processing(with_plugin: bool = True) -> Iterator[Any]:
    """Start QGIS with a throwaway profile and the plugin, and yield the ``processing`` module."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory() as profile:
        os.environ.setdefault("XDG_RUNTIME_DIR", profile)
        os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
        from qgis.core import QgsApplication, QgsProject

        application = QgsApplication([], False, profile)
        application.initQgis()
        sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
        import processing
        from processing.core.Processing import Processing

        Processing.initialize()
        plugin = import_checkout().classFactory(None) if with_plugin else None
        if plugin:
            plugin.initProcessing()
        try:
            yield processing
        finally:
            QgsProject.instance().clear()  # a layer that outlives QGIS crashes Python on exit
            if plugin:
                plugin.unload()
            application.exitQgis()


def dialog_defaults(algorithm: str) -> dict[str, Any]:
    """The settings in which an algorithm's dialog differs from a script that leaves them out."""
    from qgis.core import QgsApplication

    definitions = QgsApplication.processingRegistry().algorithmById(algorithm).parameterDefinitions()
    return {
        each.name(): each.defaultValueForGui()
        for each in definitions
        if each.defaultValueForGui() != each.defaultValue()
    }


def run_and_style(
    algorithm: str, parameters: dict[str, Any], feedback: Any = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run an algorithm as its dialog does. Returns its results, and its styled layers by output name."""
    import processing
    from qgis.core import (
        QgsApplication,
        QgsProcessingContext,
        QgsProcessingFeedback,
        QgsProcessingOutputLayerDefinition,
        QgsProcessingUtils,
        QgsProject,
    )

    project, context, feedback = QgsProject.instance(), QgsProcessingContext(), feedback or QgsProcessingFeedback()
    context.setProject(project)
    parameters = {**dialog_defaults(algorithm), **parameters}
    for output in QgsApplication.processingRegistry().algorithmById(algorithm).destinationParameterDefinitions():
        if output.name() in parameters and output.type() != "fileDestination":
            parameters[output.name()] = QgsProcessingOutputLayerDefinition(str(parameters[output.name()]), project)
    results = processing.run(algorithm, parameters, onFinish=lambda *_: None, context=context, feedback=feedback)
    layers = {}
    for destination, details in context.layersToLoadOnCompletion().items():
        layer = QgsProcessingUtils.mapLayerFromString(destination, context, True, details.layerTypeHint)
        layers[details.outputName] = project.addMapLayer(context.temporaryLayerStore().takeMapLayer(layer))
        layer.setName(details.name)
        details.postProcessor().postProcessLayer(layer, context, feedback)
    return results, layers


def render(layers: Sequence[Any], width: int, extent: Any = None) -> Any:
    """Draw layers, topmost first, with QGIS's own renderer."""
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings
    from qgis.PyQt.QtCore import QSize

    extent = extent or layers[-1].extent()
    settings = QgsMapSettings()
    settings.setLayers(list(layers))
    settings.setDestinationCrs(layers[-1].crs())
    settings.setOutputSize(QSize(width, round(width * extent.height() / extent.width())))
    settings.setExtent(extent)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()

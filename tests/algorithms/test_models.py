"""Every algorithm works as a step of a saved model, and so do the example models."""

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsVectorLayer,
)

from every_algorithm import COMPANIONS, GIVEN, POINTS, SURVEYS, TEMPORARY, VALUES, clean, parameters_for
from geosmooth.algorithms.provider import ALGORITHMS
from layers import cells, column, layer_of, opened, run, run_model, write_raster
from standalone import ROOT


def model_around(algorithm, output):
    """A model of one step, with each of its inputs as an input of the model."""
    model, step = QgsProcessingModelAlgorithm("test"), QgsProcessingModelChildAlgorithm(algorithm.id())
    step.setChildId("step")
    for definition in algorithm.parameterDefinitions():
        if not definition.isDestination():
            name = definition.name()
            model.addModelParameter(definition.clone(), QgsProcessingModelParameter(name))
            step.addParameterSources(name, [QgsProcessingModelChildParameterSource.fromModelParameter(name)])
    result = QgsProcessingModelOutput("result", "result")
    result.setChildId("step")
    result.setChildOutputName(output)
    step.setModelOutputs({"result": result})
    model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    return model


@pytest.mark.parametrize("name", [kind.ID for kind in ALGORITHMS])
def test_each_algorithm_gives_the_same_result_from_a_saved_model(name, tmp_path):
    if name in GIVEN:
        inputs = parameters_for(name, layer_of(POINTS, value=VALUES, **COMPANIONS))
    elif name == "sampledata":
        inputs = {"SURFACE": 2, "OUTPUT": TEMPORARY}
    else:
        noisy = np.random.default_rng(0).normal(np.tri(30), 0.1)
        noisy[9:12, 9:12] = np.nan
        inputs = {"INPUT": write_raster(tmp_path / "noisy.tif", noisy), "WINDOW": 5, "OUTPUT": TEMPORARY}
    (output,) = (key for key in inputs if key.startswith("OUTPUT"))
    expected = run(name, **inputs)[output]
    algorithm = QgsApplication.processingRegistry().algorithmById(f"geosmooth:{name}")
    assert model_around(algorithm, output).toFile(str(tmp_path / "one.model3"))
    found = run_model(opened(tmp_path / "one.model3"), inputs, {"result": TEMPORARY})["result"]
    field = {"OUTPUT_TABLE": "density", "OUTPUT_BREAKS": "jump", "OUTPUT_FEATURES": SURVEYS.get(name)}.get(output)
    read = (lambda layer: column(layer, field)) if field else cells
    np.testing.assert_array_equal(read(found), read(expected))


def test_the_example_that_passes_a_bandwidth_on():
    model = opened(ROOT / "docs" / "models" / "shared_bandwidth.model3")
    results = run_model(model, {"INPUT": clean(), "FIELD": "value"}, {"Surface": TEMPORARY, "Statistics": TEMPORARY})
    np.testing.assert_allclose(cells(results["Statistics"]), cells(results["Surface"]), rtol=1e-6)


def test_the_example_from_points_to_contours_with_breaks(tmp_path):
    model = opened(ROOT / "docs" / "models" / "contours_with_breaks.model3")
    outputs = {"Surface": TEMPORARY, "Breaks": TEMPORARY, "Contours": str(tmp_path / "contours.gpkg")}
    results = run_model(model, {"INPUT": clean(), "FIELD": "value"}, outputs)
    assert column(results["Breaks"], "jump") == pytest.approx([1000], rel=0.1)
    levels = set(column(QgsVectorLayer(outputs["Contours"]), "level"))
    assert 2000 in levels
    assert 9 <= len(levels) <= 25
    assert VALUES.min() < min(levels) <= max(levels) < VALUES.max()

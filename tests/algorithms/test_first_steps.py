"""Finding a tool, its help and its sample data, and what it says before and during a run."""

import shutil
import subprocess
from pathlib import Path

import pytest
from qgis.core import QgsApplication, QgsProcessingContext
from qgis.PyQt.QtCore import QCoreApplication, QUrl

import translations
from every_algorithm import TEMPORARY, clean, parameters_for
from geosmooth.algorithms.framework import translation
from geosmooth.algorithms.provider import ALGORITHMS
from layers import Log, run


def tool(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"geosmooth:{name}")


def test_the_automatic_tool_comes_first_and_the_usual_words_find_it():
    tools = [tool(kind.ID) for kind in ALGORITHMS]
    first = min(tools, key=lambda each: (each.group(), each.displayName()))
    assert first.name() == "bestsurface"
    assert {"interpolation", "breakline", "spline", "uncertainty"} <= set(first.tags())


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_help_is_a_local_page_and_dialogs_make_the_report(kind):
    algorithm = tool(kind.ID)
    page = Path(QUrl(algorithm.helpUrl()).toLocalFile()).read_text(encoding="utf-8")
    assert all(f"<code>{each.name()}</code>" in page for each in algorithm.parameterDefinitions())
    assert "cliff" not in page and "(empty: automatic)" not in page
    assert kind.ID == "sampledata" or algorithm.parameterDefinition("REPORT").createByDefault()


@pytest.mark.parametrize(
    ("option", "count", "field", "place"),
    [
        (5, 155, "zinc", (5.7, 51.0)),
        (6, 159, "PctBach", (-83.3, 32.7)),
        (7, 3121, "price", (-83.6, 41.7)),
        (8, 159, "population", (-83.3, 32.7)),
    ],
)
def test_real_samples_lie_where_they_should(option, count, field, place):
    import processing

    layer = run("sampledata", SURFACE=option, OUTPUT_FEATURES=TEMPORARY)["OUTPUT_FEATURES"]
    assert layer.featureCount() == count and field in layer.fields().names()
    moved = processing.run("native:reprojectlayer", {"INPUT": layer, "TARGET_CRS": "EPSG:4326", "OUTPUT": TEMPORARY})
    centre = moved["OUTPUT"].extent().center()
    assert (centre.x(), centre.y()) == pytest.approx(place, abs=0.3)


@pytest.mark.parametrize("name", ["bestsurface", "gwsummary", "gwr", "testboundary"])
def test_an_empty_value_field_is_caught_before_the_run(name):
    accepted, message = tool(name).checkParameterValues({"INPUT": clean()}, QgsProcessingContext())
    assert not accepted and "Choose one of: value" in message


@pytest.mark.parametrize(
    ("name", "idle", "cure"),
    [
        ("kriging", {"ANISOTROPY_ANGLE": 30}, {"ANISOTROPY_RATIO": 0.5}),
        ("trendsurface", {"WAVELENGTH": 900}, {"BASIS": 1}),
        ("kernelregression", {"LEVEL": 0.9}, {"OUTPUT_LOWER": TEMPORARY, "INTERVAL": 1}),
        ("gwsummary", {"FDR": True}, {"PERMUTATIONS": 9}),
    ],
)
def test_a_setting_with_no_effect_is_named(name, idle, cure):
    for others, expected in (({}, True), (cure, False)):
        log = Log()
        run(name, log, **parameters_for(name, clean(), **idle, **others))
        assert (f"({next(iter(idle))}) has no effect" in log.text) == expected


def test_a_long_run_says_what_it_is_doing_and_a_script_gets_no_report():
    log, steps = Log(), []
    log.setProgressText = steps.append
    result = run("bestsurface", log, **parameters_for("bestsurface", clean()))
    assert "Comparing 3 methods: Inverse distance…" in steps
    assert steps[-1] == "Computing the map…" and "REPORT" not in result


@pytest.mark.skipif(not shutil.which("lrelease"), reason="needs Qt's lrelease")
def test_extracted_texts_come_back_translated(tmp_path, monkeypatch):
    file = tmp_path / "geosmooth_de.ts"
    translations.write(file, "de")
    empty = '<translation type="unfinished" />'
    file.write_text(file.read_text("utf-8").replace(empty, "<translation>Übersetzt</translation>"), "utf-8")
    translations.write(file, "de")
    subprocess.run(["lrelease", "-silent", file], check=True)
    monkeypatch.setattr(translation, "FOLDER", tmp_path)
    monkeypatch.setattr(QgsApplication, "locale", lambda: "de_AT")
    translator = translation.install_translator()
    try:
        kriging = tool("kriging")
        model = kriging.parameterDefinition("MODEL")
        assert {kriging.displayName(), kriging.group(), model.description(), model.help(), *model.options()} == {
            "Übersetzt"
        }
    finally:
        QCoreApplication.removeTranslator(translator)

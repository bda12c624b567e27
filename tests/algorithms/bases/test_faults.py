"""A plugin that keeps working when its surroundings do not."""

import subprocess
import sys
import textwrap

import pytest
from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingContext, QgsProcessingFeedback

from every_algorithm import POINT_ALGORITHMS, clean, outcome, parameters_for
from layers import Log, cells
from standalone import ROOT


def test_two_algorithms_run_at_once_as_background_tasks(tmp_path):
    layer, jobs = clean(), []
    for name in ("bilateralregression", "kriging"):
        parameters = parameters_for(name, layer, PIXEL_SIZE=3, OUTPUT=str(tmp_path / f"{name}.tif"))
        algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geosmooth:{name}")
        context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
        jobs.append((name, task, algorithm, context, feedback))
    finished = []
    for _, task, *_ in jobs:
        task.executed.connect(lambda worked, _: finished.append(worked))
        QgsApplication.taskManager().addTask(task)
    while len(finished) < 2:
        QgsApplication.processEvents()
    assert finished == [True, True]
    for name, *_ in jobs:
        assert (cells(tmp_path / f"{name}.tif") == outcome(name, layer, PIXEL_SIZE=3)).all()


@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_with_no_matplotlib_and_no_standard_streams(algorithm, monkeypatch, tmp_path):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    log = Log()
    outcome(algorithm, clean(), log, REPORT=tmp_path / "r.html")
    assert "matplotlib is not installed" in log.text
    assert "<table>" in (tmp_path / "r.html").read_text(encoding="utf-8")


def in_a_new_qgis(before, inside):
    code = f"import sys, standalone\n{before}\nwith standalone.qgis_processing() as processing:\n"
    command = [sys.executable, "-c", code + textwrap.indent(textwrap.dedent(inside), "    ")]
    return subprocess.run(command, cwd=ROOT / "scripts", capture_output=True, text=True, check=True).stdout


def test_with_no_scipy_it_loads_and_says_what_to_install():
    inside = """
        try:
            processing.run("geosmooth:sampledata", {})
        except Exception as error:
            print(error)
    """
    assert "Install python3-scipy" in in_a_new_qgis("sys.modules['scipy'] = None", inside)


def test_loading_imports_nothing_heavy():
    inside = "print([name for name in ('scipy', 'numba', 'matplotlib.figure') if name in sys.modules])"
    assert in_a_new_qgis("", inside).strip() == "[]"


def test_with_a_broken_scipy_it_says_what_is_wrong(tmp_path):
    (tmp_path / "scipy").mkdir()
    (tmp_path / "scipy" / "__init__.py").write_text("raise ValueError('numpy.dtype size changed')")
    inside = """
        sys.platform = "darwin"
        try:
            processing.run("geosmooth:sampledata", {})
        except Exception as error:
            print(error)
        sys.platform = "linux"
    """
    said = in_a_new_qgis(f"sys.path.insert(0, {str(tmp_path)!r})", inside)
    assert "dtype size changed" in said and "QGIS for macOS" in said and "Traceback" not in said


def test_layers_may_be_removed_during_the_run(tmp_path, monkeypatch):
    """In another process, whose freed memory is overwritten, so that any use of it is a crash."""
    monkeypatch.setenv("MALLOC_PERTURB_", "165")
    inside = f"""
        sys.path.append("../tests")
        import numpy as np
        from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
        from every_algorithm import POINTS, clean
        from layers import Log, column, layer_of, run, saved, write_raster

        folder, project = {str(tmp_path)!r}, QgsProject.instance()
        square = "POLYGON((5e5 5e6, 501000 5e6, 501000 5001000, 5e5 5001000, 5e5 5e6))"
        height = write_raster(folder + "/height.tif", np.random.default_rng(0).random((100, 100)))
        for others in ({{}}, {{"LOCATIONS": layer_of(POINTS[:9])}}):
            layers = {{
                "INPUT": QgsVectorLayer(saved(clean(), f"{{folder}}/wells{{len(others)}}.gpkg")),
                "MASK": layer_of([square], kind="Polygon"),
                "COVARIATE_RASTERS": QgsRasterLayer(height),
                **others,
            }}
            ids = {{name: project.addMapLayer(layer).id() for name, layer in layers.items()}}
            log = Log()
            log.progressChanged.connect(lambda _: project.removeMapLayers(list(ids.values())))
            outputs = {{"OUTPUT": folder + "/map.tif", "OUTPUT_FEATURES": folder + "/result.shp"}}
            results = run("trendsurface", log, **{{**ids, "INPUT": layers["INPUT"]}}, FIELD="value", **outputs)
            print(np.isfinite(column(results["OUTPUT_FEATURES"], "estimate")).sum(), project.count())
    """
    assert in_a_new_qgis("", inside).split() == ["90", "0", "9", "0"]


def test_a_figure_that_fails_costs_only_that_figure(monkeypatch, tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    monkeypatch.setattr("geosmooth.algorithms.reports.figures.draw_observed_against_predicted", lambda *_: 1 / 0)
    log = Log()
    assert outcome("kriging", clean(), log, REPORT=tmp_path / "r.html").size
    assert log.text.count("A figure is left out") == 1
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 5
    assert matplotlib.rcParams["text.usetex"]


def test_a_second_run_on_the_same_feedback_shows_progress():
    log, shares = Log(), []
    outcome("kriging", clean(), log)
    log.progressChanged.connect(shares.append)
    outcome("kriging", clean(), log)
    assert shares[0] < 20
    assert shares[-1] == pytest.approx(100)

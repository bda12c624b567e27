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

import re

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsSettings
from qgis.gui import QgsGui, QgsProcessingGui
from qgis.PyQt.QtWidgets import QDoubleSpinBox

from every_algorithm import AUTOMATIC, POINT_ALGORITHMS, clean, outcome
from geosmooth.algorithms.framework import numba_guard
from geosmooth.algorithms.provider import ALGORITHMS
from geosmooth.algorithms.reading.data_sets import DATA_SETS
from layers import Log


def registered():
    provider = QgsApplication.processingRegistry().providerById("geosmooth")
    return [] if provider is None else provider.algorithms()


def test_it_unloads_and_loads_again(plugin):
    plugin.unload()
    assert not registered()
    plugin.initGui()
    assert len(registered()) == len(ALGORITHMS)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_dialog_conventions(kind):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geosmooth:{kind.ID}")
    assert not algorithm.icon().pixmap(16).isNull()
    assert len(algorithm.shortHelpString()) > 200
    parameters = algorithm.parameterDefinitions()
    assert [parameter.name() for parameter in parameters if not parameter.help()] == []
    assert sum(not (p.isDestination() or p.flags() & p.Flag.FlagAdvanced) for p in parameters) <= 7
    assert sum(p.isDestination() and not p.flags() & p.Flag.FlagAdvanced for p in parameters) <= 4
    assert all(map(algorithm.parameterDefinition, kind.SHOWN.split()))
    text = algorithm.shortHelpString()
    assert "Example: " in text
    for title in re.findall(r"(?:samples?|and) '([A-Z][a-z]+ [^']+)'", text.split("Example: ")[1].split(".")[0]):
        assert title in [each.title for each in DATA_SETS.values()]
    assert "Use it" in text
    assert re.search(r"\((19|20)\d\d\)", text), "it names no paper"
    for parameter in parameters:
        assert re.fullmatch(r"[A-Z_]+", parameter.name())
        assert re.match(r"[A-Z][a-zR-]", parameter.description()) and "_" not in parameter.description()
        assert parameter.help().endswith(".")
        if parameter.type() == "distance":
            assert "In metres" in parameter.help() and not parameter.parentParameterName()
        if parameter.name() in ("PIXEL_SIZE", "DELTA", "MIN_JUMP", "SILL", "NUGGET", "THRESHOLD", "VALUE_BANDWIDTH"):
            assert "units" in parameter.description()


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("interpolate", {"kernelregression", "localtrend", "kriging", "jumpsurface", "bestsurface"}),
        ("smooth", {"kernelregression", "localtrend", "bilateralregression", "jumpsmooth"}),
        ("edge", {"bilateralregression", "jumpsurface", "detectbreaks", "detectjumps", "jumpsmooth"}),
        ("fault", {"jumpsurface", "detectbreaks", "detectjumps", "jumpsmooth"}),
        ("smoothing", {"kernelregression", "bestsurface", "jumpsmooth", "gwsummary"}),
        ("contour", {"kriging", "bestsurface", "manysurfaces"}),
        ("hot spot", {"gwsummary", "bestsurface"}),
        ("volume", {"areastatistics"}),
        ("time series", {"manysurfaces"}),
        ("rate", {"gwr"}),
        ("loess", {"localtrend"}),
    ],
)
def test_tags_find_the_right_tools(word, expected):
    found = {algorithm.name() for algorithm in registered() if word in algorithm.tags()}
    assert expected <= found
    assert "sampledata" not in found


@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_progress_moves_steadily_and_the_log_says_what_was_used(algorithm):
    log, shares = Log(), [0.0]
    log.progressChanged.connect(shares.append)
    outcome(algorithm, clean(), log, settings=AUTOMATIC, PIXEL_SIZE=3)
    assert shares[-1] == pytest.approx(100)
    assert 0 <= np.diff(shares).min() <= np.diff(shares).max() < 45
    assert "Using 90 observations. Distances are in metres." in log.lines
    assert len([line for line in log.lines if not line.startswith("Results")]) > 1


@pytest.fixture
def no_remembered_trial():
    pytest.importorskip("numba")
    QgsSettings().remove("geosmooth")
    yield
    QgsSettings().remove("geosmooth")


def test_a_working_numba_passes_its_trial(no_remembered_trial):
    assert numba_guard._Permission()()


def test_a_crashing_numba_is_kept_out_and_remembered(no_remembered_trial, tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("import os; os.abort()")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        assert not numba_guard._Permission()()
    assert not numba_guard._Permission()()


def test_a_trial_that_times_out_is_made_again(no_remembered_trial, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(numba_guard, "_TRIAL_SECONDS", 0)
        assert not numba_guard._Permission()()
    assert numba_guard._Permission()()


TYPED = {"SILL": [3.6e9, 1.234e-18, 1e-30], "NUGGET": [2e-7], "PIXEL_SIZE": [1 / 3600], "DELTA": [1e30, 1.234e-9]}
TYPED.update(THRESHOLD=[-4.2e12], BANDWIDTH=[1.234e-7, 1.2e10], RANGE=[5.1e9], ALPHA=[1e-8], SPAN=[1.25e-7])


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_dialogs_keep_the_number_typed(kind):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geosmooth:{kind.ID}")
    context = QgsProcessingContext()
    for parameter in algorithm.parameterDefinitions():
        if parameter.name() in TYPED:
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                parameter, QgsProcessingGui.WidgetType.Standard
            )
            widget = wrapper.createWrappedWidget(context)
            assert wrapper.parameterValue() == parameter.defaultValue()
            for number in TYPED[parameter.name()]:
                box = widget if isinstance(widget, QDoubleSpinBox) else widget.findChild(QDoubleSpinBox)
                box.lineEdit().setText(repr(number))
                box.interpretText()
                assert wrapper.parameterValue() == pytest.approx(number, rel=1e-11, abs=0), parameter.name()

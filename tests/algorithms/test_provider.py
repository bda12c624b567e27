import re

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsSettings

from every_algorithm import AUTOMATIC, POINT_ALGORITHMS, clean, outcome
from geosmooth.algorithms.framework import numba_guard
from geosmooth.algorithms.provider import ALGORITHMS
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
    text = algorithm.shortHelpString()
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

import pytest
from qgis.core import QgsApplication, QgsSettings

from geosmooth.algorithms.framework import numba_guard
from geosmooth.algorithms.provider import ALGORITHMS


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

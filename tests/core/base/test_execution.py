import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from geosmooth.core import BilateralRegression, CancelledError, Grid, KernelRegression, execution
from geosmooth.core.base import acceleration, blas
from geosmooth.core.base.execution import abandonable, compact_chunks, split_in_two
from geosmooth.core.geometry.grid import assemble, evaluate_tiles
from references import clustered
from standalone import ROOT

GRID = Grid.covering((0, 0, 1, 1), 1 / 40)
MODELS = [
    KernelRegression(bandwidth=0.05),
    KernelRegression(neighbors=4, bandwidth_type="rank"),
    BilateralRegression(neighbors=6, delta=0.4, resamples=10),
]


@pytest.fixture
def fresh_numba(monkeypatch):
    monkeypatch.setattr(acceleration, "_state", acceleration._State())
    monkeypatch.setenv("GEOSMOOTH_NUMBA", "1")


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_results_do_not_depend_on_threads_tiles_or_extent(model):
    model.fit(*clustered(0))
    with execution(threads=1):
        whole = model.predict_grid(GRID)
    with execution(threads=4):
        tiled = assemble(GRID, evaluate_tiles(model.predict, GRID, side=7))[:, :, 0]
    np.testing.assert_allclose(tiled, whole, rtol=0, atol=1e-12)
    part = model.predict_grid(Grid.covering((0.5, 0.5, 0.75, 1), 1 / 40))
    np.testing.assert_allclose(part, whole[:20, 20:30], rtol=0, atol=1e-12)


def test_an_unwritable_numba_cache_costs_nothing(fresh_numba, monkeypatch):
    caching = pytest.importorskip("numba.core.caching")
    MODELS[2].fit(*clustered(0))

    def refuse(*_, **__):
        raise PermissionError("read-only file system")

    monkeypatch.setattr(caching.os, "makedirs", refuse)  # file modes would not stop root
    assert np.isfinite(MODELS[2].predict_grid(GRID)).all()
    assert [compiled.stats.cache_path for compiled in acceleration._state.compiled.values()] == [None]
    assert not acceleration._state.failed


def test_a_broken_numba_costs_one_log_line(fresh_numba, monkeypatch, tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemError('initialisation failed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    lines = []
    with execution(log=lines.append):
        assert np.isfinite(MODELS[2].fit(*clustered(0)).predict_grid(GRID)).all()
    assert len(lines) == 1
    assert "initialisation failed" in lines[0]


def test_a_small_job_imports_neither_numba_nor_qgis():
    code = (
        "import standalone, sys; standalone.import_checkout(); from geosmooth import core;"
        "points, values, _ = core.sample_points();"
        "core.BilateralRegression(0.1, delta=0.5).fit(points, values).predict(points);"
        "print(sorted({'numba', 'qgis', 'osgeo', 'matplotlib'} & set(sys.modules)))"
    )
    environment = {**os.environ, "GEOSMOOTH_NUMBA": ""}
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "scripts", env=environment, text=True)
        == "[]\n"
    )


def test_progress_rises_to_one_and_cancelling_stops_a_search():
    shares = []
    with execution(progress=shares.append):
        KernelRegression().fit(*clustered(0))
    assert np.diff(shares).min() > -1e-12
    assert shares[-1] == pytest.approx(1)
    shares.clear()
    with pytest.raises(CancelledError), execution(progress=shares.append, cancelled=lambda: len(shares) > 3):
        KernelRegression().fit(*clustered(0))
    assert len(shares) == 4


def test_blas_is_held_to_one_thread_and_then_restored():
    def counts():
        return [get_threads() for get_threads, _ in blas._thread_controls()]

    before = counts()
    if not before:
        pytest.skip("this numpy does not use OpenBLAS")
    blas._set_threads([2] * len(before))
    with blas.single_threaded_blas():
        with blas.single_threaded_blas():
            assert set(counts()) == {1}
        assert set(counts()) == {1}
    assert set(counts()) == {2}
    blas._set_threads(before)


def test_a_cancel_does_not_wait_for_a_library_call():
    started, release = threading.Event(), threading.Event()
    with pytest.raises(CancelledError), execution(cancelled=started.is_set):
        abandonable(lambda: (started.set(), release.wait(60)))
    release.set()
    with execution(cancelled=lambda: False):
        assert abandonable(lambda: 7) == 7


@pytest.mark.parametrize(("count", "limit"), [(0, 5), (1, 1), (777, 1), (1000, 31)])
def test_chunks_are_those_of_halving_one_group_at_a_time(count, limit):
    points = np.random.default_rng(0).integers(20, size=(count, 2)).astype(float)

    def halved(rows):
        if len(rows) <= limit:
            return [rows.tolist()]
        return [chunk for half in split_in_two(points, rows)[::-1] for chunk in halved(half)]

    assert [each.tolist() for each in compact_chunks(points, limit)] == halved(np.arange(count))

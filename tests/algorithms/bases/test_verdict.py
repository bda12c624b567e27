import datetime

import numpy as np
import pytest

from layers import ORIGIN, Log, layer_of, run

UNIT = np.random.default_rng(0).random((300, 2))
NOISE = np.random.default_rng(1).normal(size=300)


def opening(values, **outputs):
    log, layer = Log(), layer_of(ORIGIN + 1000 * UNIT, name="wells", depth=values)
    return run("kriging", log, INPUT=layer, FIELD="depth", PIXEL_SIZE=100, **outputs), log.lines[:4]


def test_the_log_and_the_report_open_with_the_verdict(tmp_path):
    values = 10 * np.sin(6 * UNIT[:, 0]) + NOISE
    result, (error, explained, cover, advice) = opening(values, REPORT=str(tmp_path / "r.html"))
    assert f"about {result['CV_RMSE']:.3g} at a new place" in error
    assert f"explains {1 - result['CV_RMSE'] ** 2 / values.var():.0%} of the variation" in explained
    assert "less than inverse distance's" in explained
    assert int(cover.split("held ")[1][:2]) == pytest.approx(95, abs=2)
    assert advice.startswith("Next, ")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    marks = [
        "Layer: wells",
        "CRS: EPSG:",
        datetime.date.today().isoformat(),
        "The typical error",
        "<img",
        "partial sill",
    ]
    assert sorted(marks, key=page.index) == marks


def test_noise_is_called_noise():
    assert opening(NOISE, OUTPUT="TEMPORARY_OUTPUT")[1][1].startswith("Location explains next to nothing")

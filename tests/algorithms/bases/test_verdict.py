import datetime

import numpy as np
import pytest

from layers import ORIGIN, Log, column, layer_of, run
from standalone import dialog_defaults

UNIT = np.random.default_rng(0).random((300, 2))
NOISE = np.random.default_rng(1).normal(size=300)


def ending(values, **outputs):
    log, layer = Log(), layer_of(ORIGIN + 1000 * UNIT, name="wells", depth=values)
    return run("kriging", log, INPUT=layer, FIELD="depth", PIXEL_SIZE=100, **outputs), [
        line for line in log.lines if not line.startswith("Results")
    ][-4:]


def test_the_log_ends_and_the_report_opens_with_the_verdict(tmp_path):
    values = 10 * np.sin(6 * UNIT[:, 0]) + NOISE
    result, (error, explained, cover, advice) = ending(values, REPORT=str(tmp_path / "r.html"))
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
    assert "Location explains next to nothing" in " ".join(ending(NOISE, OUTPUT="TEMPORARY_OUTPUT")[1])


def test_the_verdict_of_a_comparison_uses_the_figures_of_its_table():
    log, layer = Log(), layer_of(ORIGIN + 1000 * UNIT, depth=10 * np.sin(6 * UNIT[:, 0]) + NOISE)
    result = run("bestsurface", log, INPUT=layer, FIELD="depth", METHODS=[3], OUTPUT_SCORES="TEMPORARY_OUTPUT")
    rmse = dict(zip(*(column(result["OUTPUT_SCORES"], name) for name in ("method", "rmse"))))
    gain = f"{100 * (1 - rmse['Kriging'] / rmse['Inverse distance']):.2g}%"
    assert f"{gain} less than inverse distance's" in log.text and f"{gain} lower than that of inverse" in log.text


def test_a_script_is_told_a_parameter_s_name_and_a_dialog_only_its_label():
    glitched = layer_of(ORIGIN + 1000 * UNIT, depth=10 * UNIT[:, 0] + NOISE + 50 * (np.arange(300) == 7))
    for settings, advice in (({}, "'Outliers' (OUTLIERS) to"), (dialog_defaults("geosmooth:kriging"), "'Outliers' to")):
        log = Log()
        run("kriging", log, INPUT=glitched, FIELD="depth", **settings)
        assert advice in log.text

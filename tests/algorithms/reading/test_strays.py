"""Misplaced points are named, real ones are kept, and only a true total is dropped."""

from pathlib import Path

import numpy as np
import pytest

from every_algorithm import TEMPORARY
from geosmooth.core.geometry.strays import strays
from layers import ORIGIN, Log, cells, layer_of, run

PLACES = ORIGIN + np.random.default_rng(0).random((60, 2)) * 1000
READINGS = np.random.default_rng(1).normal(12, 2, 60)


def mapped(places, values):
    log = Log()
    layer = layer_of(places, value=values)
    return run("kernelregression", log, INPUT=layer, FIELD="value", BANDWIDTH=200, OUTPUT=TEMPORARY), log.text


def test_remote_sites_with_high_readings_are_kept():
    results, text = mapped(np.r_[PLACES, [ORIGIN + 9000, ORIGIN + 9100]], np.r_[READINGS, 60, 65])
    assert results["N_USED"] == 62
    assert "far from the rest" in text
    assert "totals" not in text


@pytest.mark.parametrize(("place", "value"), [((0, 0), READINGS.sum().round()), (PLACES.sum(axis=0), 5000)])
def test_a_row_that_adds_up_is_dropped(place, value):
    results, text = mapped(np.r_[PLACES, [place]], np.r_[READINGS, value])
    assert results["N_USED"] == 60
    assert "row of totals" in text


@pytest.mark.parametrize("count", [4, 5, 8])
def test_several_swapped_rows_spare_the_grid(count):
    results, text = mapped(np.r_[PLACES[count:], PLACES[:count, ::-1]], READINGS)
    assert f"{count} of the points lie" in text
    assert results["FITTED_PIXEL_SIZE"] < 50
    assert np.isfinite(cells(results["OUTPUT"])).mean() > 0.5


@pytest.mark.parametrize(("count", "distance"), [(6, 20_000), (6, 80_000), (15, 1e6), (30, 1e6)])
def test_a_survey_of_several_clusters_stays_whole(count, distance):
    assert not strays(np.r_[PLACES[count:], PLACES[:count] + np.array([distance, 0])]).any()


def test_real_surveys_have_no_strays():
    tables = [np.genfromtxt(path, delimiter=",", names=True) for path in Path(__file__).parents[2].glob("data/*.csv")]
    surveys = [np.c_[table["x"], table["y"]] for table in tables if "x" in table.dtype.names]
    assert surveys
    assert not any(strays(places).any() for places in surveys)

"""A run that will be slow says so before it starts, in time to be cancelled."""

import numpy as np
import pytest

from layers import ORIGIN, Log, layer_of, run, write_raster

RANDOM = np.random.default_rng(0).random((8000, 3))


class Impatient(Log):
    def pushWarning(self, message):
        super().pushWarning(message)
        if "will be slow" in message:
            self.cancel()


def points(count, **columns):
    return {"INPUT": layer_of(ORIGIN + 1000 * RANDOM[:count, :2], value=RANDOM[:count, 2], **columns), "FIELD": "value"}


def buildings(count, _):
    corners = (ORIGIN + 1000 * RANDOM[-count:, :2]).tolist()
    shapes = [f"POLYGON(({x} {y}, {x + 3} {y}, {x} {y + 3}, {x} {y}))" for x, y in corners]
    return {**points(60), "BARRIERS": layer_of(shapes, kind="Polygon"), "BANDWIDTH": 200}


def categories(count, _):
    return {
        **points(200, soil=[f"type {'abcdefghijklmnopqrst'[n % count]}" for n in range(200)]),
        "COVARIATE_FIELDS": "soil",
    }


def span(percent, _):
    return {**points(8000), "SPAN": percent / 100, "DEGREE": 1}


def specks(count, folder):
    cells = RANDOM[:3600, 2].reshape(60, 60)
    return {"INPUT": write_raster(folder / "a.tif", np.where(cells < count / 3600, np.nan, cells)), "WINDOW": 5}


@pytest.mark.parametrize(
    ("tool", "job", "plain", "slow", "remedy"),
    [
        ("kernelregression", buildings, 3, 400, "'Kriging'"),
        ("gwr", categories, 2, 20, "categories merged"),
        ("localtrend", span, 1, 75, "'Gaussian'"),
        ("jumpsmooth", specks, 1, 36, "'Fill holes in a raster'"),
    ],
)
def test_it_names_what_would_be_quicker(tool, job, plain, slow, remedy, tmp_path):
    for size in (plain, slow):
        log = Impatient()
        result = run(tool, log, **job(size, tmp_path))
        assert (remedy in log.text) == (size == slow) == (not result)

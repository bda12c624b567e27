"""What must hold for every surface, on every scale, with every interval, and with covariates or without."""

import functools
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from geosmooth import core
from geosmooth.core.estimation.method import Method, Predictor
from geosmooth.core.estimation.surface import Surface


@dataclass
class _Nearest(Predictor):
    data: object

    def predict(self, points):
        return self.data.values[self.data.nearest(points, 3)[1]].mean(axis=1)


class _FitAndPredict(Method):
    def fit(self, data):
        return _Nearest(data)


@dataclass(repr=False, eq=False)
class Newcomer(Surface):
    """A method that writes nothing but a fit and a predict."""

    geographic: bool = False
    seed: int = 0
    bounds: str = "none"
    coverage: str = "extent"
    covariates: tuple = ()
    transform: str = "none"
    effects: str = "auto"

    def _method_for(self, layout):
        return _FitAndPredict(layout)


KINDS = {
    "kernel": functools.partial(core.KernelRegression, resamples=20),
    "loess": core.LocalTrend,
    "trend": core.TrendSurface,
    "kriging": core.Kriging,
    "combined": functools.partial(core.Kriging, model="combined"),
    "exact": functools.partial(core.Kriging, model="exponential", exact=True),
    "patched kriging": functools.partial(core.Kriging, model="exponential", neighbors=16, gap_handling="on"),
    "textbook kriging": functools.partial(core.Kriging, model="exponential", neighbors=20, interval_method="formula"),
    "bilateral": functools.partial(core.BilateralRegression, resamples=10),
    "jump": functools.partial(core.JumpSurface, neighbors=48),
    "best": functools.partial(core.BestSurface, methods=["kernelregression", "trendsurface"], folds=3),
    "best is kriging": functools.partial(core.BestSurface, methods=["kriging"], folds=2),
    "newcomer": Newcomer,
}
_GENERATOR = np.random.default_rng(0)
PLACES = _GENERATOR.random((1220, 3))
VALUES = np.exp(np.sin(4 * PLACES[:, 0]) * PLACES[:, 1] + 0.5 * PLACES[:, 2] + _GENERATOR.normal(2, 0.25, len(PLACES)))
GIVEN, NEW = slice(220), slice(220, None)


@pytest.fixture(
    scope="module",
    params=[(kind, scale, covariates) for kind in KINDS for scale in ("none", "log", "sqrt") for covariates in (0, 1)]
    + [("combined", "auto", 1)],
    ids=lambda case: "-".join(map(str, case)),
)
def fitted(request):
    kind, scale, covariates = request.param
    places = PLACES[:, : 2 + covariates]
    return KINDS[kind](transform=scale, covariates=["size"] * covariates).fit(places[GIVEN], VALUES[GIVEN]), places[NEW]


def test_every_interval_holds_the_one_estimate_and_agrees_with_its_standard_error(fitted):
    model, places = fitted
    places = np.vstack([places[:150], places[:20] * 1.4 - 0.2])
    plain = model.predict(places)
    for interval in ("confidence", "prediction", "bias-aware"):
        wide, narrow = (model.predict_interval(places, level, interval) for level in (0.95, 0.5))
        np.testing.assert_allclose([wide.estimate, narrow.estimate], [plain, plain], rtol=1e-9)
        np.testing.assert_array_equal(wide.se, narrow.se)
        assert (np.diff([wide.lower, narrow.lower, wide.estimate, narrow.upper, wide.upper], axis=0) >= 0).all()
        # Ten resamples reach about 1.5 standard errors, and a bias-aware interval 2.2 at most.
        assert 1.3 < np.median((wide.upper - wide.lower) / 2 / wide.se) < 2.4, interval
    np.testing.assert_array_equal(model.predict(places), plain)


def test_the_chances_agree_with_the_limits(fitted):
    model, places = fitted
    _, _, lower, upper = model.predict_interval(places[:6], 0.9, "prediction")
    for place, low, high in zip(places, lower, upper):
        assert [model.exceedance([place], limit)[0] for limit in (low, high)] == pytest.approx([0.95, 0.05], abs=0.003)


def test_new_observations_bear_out_the_errors(fitted):
    model, places = fitted
    estimate, se, lower, upper = model.predict_interval(places, 0.9, "prediction")
    error = np.sqrt(np.mean((estimate - VALUES[NEW]) ** 2))
    assert 0.85 < np.mean((lower < VALUES[NEW]) & (VALUES[NEW] < upper)) < 0.96
    assert [np.sqrt(np.mean(se**2)), model.cross_validate().rmse, model.map_rmse()] == pytest.approx(
        [error] * 3, rel=0.25
    )
    assert estimate.mean() == pytest.approx(VALUES[NEW].mean(), rel=0.04)


def test_tiles_threads_and_pickling_change_nothing(fitted):
    model, grid = fitted[0], core.Grid.covering((0, 0, 1, 1), 1 / 12)
    one_by_one = [model.predict([centre])[0] for centre in grid.centres()[::13]]
    with core.execution(threads=3):
        np.testing.assert_allclose(model.predict_grid(grid).ravel()[::13], one_by_one, rtol=1e-5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_grid(grid), model.predict_grid(grid))

"""The likelihood against plain formulas, and each fast route against the direct one on the same input."""

import functools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_matrix

from geosmooth import core
from geosmooth.core.estimation.basis import Basis
from geosmooth.core.gaussian.covariance import CORRELATIONS, Covariance
from geosmooth.core.gaussian.direct import Direct
from geosmooth.core.gaussian.joint import JointErrors
from geosmooth.core.gaussian.likelihood import Likelihood
from geosmooth.core.gaussian.model import GaussianModel
from geosmooth.core.gaussian.pooling import Pooled
from geosmooth.core.gaussian.steps import Steps
from geosmooth.core.gaussian.vecchia import Whitener
from geosmooth.core.windows.observations import Observations
from references import distances
from scenes import rmse

SHORT, LONG = Covariance("matern", 0.04, 1, 0.05, 0.6, 30), Covariance("exponential", 0.4, 2, 0)
WALL = [np.array([[0.45, -0.1], [0.55, 0.7]])]
CELLS = core.Grid.covering((-0.1, -0.1, 1.1, 1.1), 1 / 25).centres()


def places(layout, count):
    generator = np.random.default_rng(0)
    even = generator.random((count, 2))
    if layout == "lines":
        return np.column_stack([even[:, 0], np.round(7 * even[:, 1]) / 7 + generator.normal(0, 0.002, count)])
    return (
        even[generator.integers(20, size=count)] + generator.normal(0, 0.02, (count, 2)) if layout == "towns" else even
    )


@functools.cache
def simulated(layout="even", count=900, walled=False, order=1):
    """Data that are drawn from a model with two terms, and any steps."""
    data = Observations(places(layout, count), np.zeros(count), barriers=WALL if walled else None)
    model = GaussianModel.about(data, SHORT, Basis(data), order)
    model = replace(model, further=(LONG,), steps=Steps(data.barriers, data.sites, 1.0) if walled else None)
    matrix = model.among(model.locate(data.sites)) + SHORT.nugget * np.eye(count)
    data = data.remade(np.linalg.cholesky(matrix) @ np.random.default_rng(1).normal(size=count), data.covariates)
    return data, replace(model, centre=data.centre)


def likelihood_of(data, model, exact):
    return Likelihood(data, Basis(data), model.order, 0, model.steps, exact)


def solvers(data, model):
    sample = model.sample_of(data)
    return Direct(model, sample), Pooled(model, sample, 96)


def test_the_exact_likelihood_is_the_textbook_one():
    data, model = simulated(count=80)
    x = np.column_stack([np.ones(80), data.positions])

    def textbook(reach, sill, nugget):
        apart = distances(data.positions, data.positions)
        inverse = np.linalg.inv(sill * np.exp(-apart / reach) + 2 * np.exp(-apart / 0.4) + nugget * np.eye(80))
        residuals = data.values - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ data.values)
        return (
            np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1] + residuals @ inverse @ residuals
        ) / 2

    settings, likelihood = [(0.1, 1, 0.1), (0.3, 2, 0.01), (0.02, 0.5, 1)], likelihood_of(data, model, True)
    found = [likelihood(replace(model, covariance=Covariance("exponential", *each))) for each in settings]
    np.testing.assert_allclose(np.diff(found), np.diff([textbook(*each) for each in settings]), atol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("kind", CORRELATIONS)
def test_the_gradient_is_the_slope_of_the_likelihood(kind, exact):
    data, model = simulated(count=150, walled=True)
    repeats = np.r_[:150, :20]
    data = Observations(data.positions[repeats], data.values[repeats] + np.cos(np.arange(170)) / 5, barriers=WALL)
    model, likelihood = (
        replace(model, covariance=replace(SHORT, model=kind, range=0.1)),
        likelihood_of(data, model, exact),
    )
    misfit, tangent = likelihood.with_tangent(model)

    def nudged(part, name):
        return replace(part, **{name: getattr(part, name) * (1 + 1e-6)})

    others = [
        replace(model, covariance=nudged(model.covariance, n)) for n in ("range", "sill", "nugget", "ratio", "angle")
    ]
    others += [replace(model, further=(nudged(LONG, name),)) for name in ("range", "sill", "angle")]
    others.append(replace(model, steps=model.steps.sized(model.steps.sizes._replace(line=1 + 1e-6))))
    slopes = [(tangent(other) - tangent(model)) * 1e6 for other in others]
    assert slopes == pytest.approx([(likelihood(other) - misfit) * 1e6 for other in others], rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("layout", ["even", "lines", "towns"])
def test_vecchias_likelihood_follows_the_exact_one(layout):
    data, model = simulated(layout)
    models = [replace(model, covariance=replace(SHORT, range=reach)) for reach in (0.02, 0.04, 0.08)]
    exact, quick = (np.diff(list(map(likelihood_of(data, model, each), models))) for each in (True, False))
    assert quick == pytest.approx(exact, rel=0.15, abs=2)


@pytest.mark.parametrize("walled", [False, True])
@pytest.mark.parametrize("layout", ["even", "lines", "towns"])
def test_patches_follow_the_direct_solver(layout, walled):
    data, model = simulated(layout, walled=walled)
    for results in (
        lambda solver: solver.predict(model.locate(CELLS), True),
        lambda s: s.left_out(np.arange(0, 900, 3)),
    ):
        (exact, variance), (found, its_variance) = (results(solver).T for solver in solvers(data, model))
        assert rmse((found - exact) / np.sqrt(variance), 0) < 0.15
        assert rmse(np.sqrt(its_variance / variance), 1) < 0.05


@pytest.mark.parametrize("kind", ["exponential", "matern"])
def test_under_heavy_noise_too(kind):
    data, model = simulated(count=2000)
    data = data.remade(np.random.default_rng(0).normal(np.sin(5 * data.positions[:, 0]), 2), data.covariates)
    model = replace(model, covariance=Covariance(kind, 0.3, 0.5, 4), further=())
    for results in (
        lambda solver: solver.predict(model.locate(CELLS), True),
        lambda s: s.left_out(np.arange(0, 2000, 9)),
    ):
        (exact, variance), (found, _) = (results(solver).T for solver in solvers(data, model))
        assert rmse((found - exact) / np.sqrt(variance), 0) < 0.2


@pytest.mark.parametrize("count", [900, 2500], ids=["dense terms", "sparse terms"])
def test_a_stack_of_covariances_holds_the_plain_ones(count):
    model, generator = simulated(walled=True)[1], np.random.default_rng(0)
    first, second = model.locate(places("even", count)), model.locate(places("towns", count))
    rows, columns = generator.integers(count, size=(5, 7)), generator.integers(count, size=(5, 11))
    expected = model.between(first, second)[rows[:, :, None], columns[:, None]]
    np.testing.assert_allclose(model.stacked(first, rows, second, columns), expected, atol=1e-12)


def test_single_precision_moves_the_map_by_far_less_than_the_noise():
    data, model = simulated("towns")
    model = replace(model, covariance=replace(SHORT, nugget=1e-3 * model.sill))
    for exact, rounded in zip(solvers(data, model), solvers(data, replace(model, rounds=True))):
        (estimate, variance), found = (each.predict(model.locate(CELLS), True).T for each in (exact, rounded))
        assert 0 < np.abs(found[0] - estimate).max() < 0.01 * model.covariance.nugget**0.5
        np.testing.assert_allclose(found[1], variance, rtol=0.01)


def test_patches_leave_no_crease_in_a_gap():
    """A kink shows as a second difference that is as large as a first, however fine the steps."""
    data, model = simulated("towns")
    model = replace(model, covariance=replace(SHORT, range=0.15), further=())
    line = model.locate(np.linspace([-0.3, 0.1], [1.3, 0.9], 6000))
    exact, found = (np.abs(np.diff(each.predict(line, False)[:, 0], 2)).max() for each in solvers(data, model))
    assert found < 2 * exact


def test_patches_do_not_depend_on_what_else_is_asked_for():
    data, model = simulated("towns")
    together = solvers(data, model)[1].predict(model.locate(np.vstack([CELLS, [[1e7, -1e9]]])), True)
    alone = solvers(data, model)[1]
    np.testing.assert_allclose(
        [alone.predict(model.locate(each[None]), True)[0] for each in CELLS[::37]], together[:-1:37]
    )


def test_the_whitener_gives_back_the_covariance():
    data, model = simulated(count=500)
    roots = Whitener(model, model.locate(data.sites), SHORT.nugget).colour(np.eye(500))
    exact = model.among(model.locate(data.sites)) + SHORT.nugget * np.eye(500)
    assert np.abs(roots @ roots.T - exact).max() < 0.05 * model.sill


def test_the_errors_covariance_is_the_textbook_one():
    data, model = simulated(count=80, walled=True)
    sites, cells = model.locate(data.sites), model.locate(CELLS[::40])
    system = np.block([[model.among(sites) + SHORT.nugget * np.eye(80), sites.x], [sites.x.T, np.zeros((3, 3))]])
    sides = np.vstack([model.between(sites, cells), cells.x.T])
    found = JointErrors(Direct(model, model.sample_of(data)), CELLS[::40]).covariance()
    np.testing.assert_allclose(found, model.among(cells) - sides.T @ np.linalg.solve(system, sides), atol=1e-8)


@pytest.mark.parametrize("walled", [False, True])
def test_an_areas_mean_has_the_same_error_by_every_route(walled):
    data, model = simulated("lines", walled=walled)
    quarters = np.unique(CELLS > 0.5, axis=0, return_inverse=True)[1].ravel() == np.arange(4)[:, None]
    averaging = csr_matrix(quarters / quarters.sum(axis=1, keepdims=True))
    direct, patched = (JointErrors(solver, CELLS) for solver in solvers(data, model))
    exact = np.sqrt(np.diag(direct.covariance(averaging)))
    assert np.sqrt(np.diag(patched.covariance(averaging))) == pytest.approx(exact, rel=0.05)
    for draws in (direct.sample(1500, 0), patched.sample(1500, 0, exact=10)):
        assert (averaging @ draws).std(axis=1) == pytest.approx(exact, rel=0.1)


def test_no_matrix_of_all_the_places_is_made():
    points = np.random.default_rng(0).random((6000, 3))
    model = core.TrendSurface(1, covariates=["size"]).fit(points, np.sin(6 * points).sum(axis=1))
    tracemalloc.start()
    model.predict_interval(points[:20], interval="bias-aware")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 2

import numpy as np
import pytest

from geosmooth.core import BestSurface, Kriging, sample_points
from geosmooth.core.compare.baselines import InverseDistance
from geosmooth.core.estimation.blending import blend_weights
from references import distances
from scenes import rmse, split
from surveys import survey


def test_swiss_rainfall():
    points, values, held_points, held_values = split("sic97", "rainfall")
    model = BestSurface().fit(points, values)
    assert rmse(model.predict(held_points), held_values) <= 56.0
    assert len(model.scores_) == 9
    assert f"best single method is {model.winner_}" in str(model)


def test_inverse_distance_is_the_direct_sum():
    points, values, held_points, _ = split("sic97", "rainfall")
    d = distances(held_points, points)
    weights = (d <= np.sort(d, axis=1)[:, [11]]) / d**2
    assert InverseDistance().fit(points, values).predict(held_points) == pytest.approx(
        weights @ values / weights.sum(1)
    )


def test_copies_of_a_point_cannot_flatter_the_scores():
    generator = np.random.default_rng(0)
    points, values = np.repeat(generator.random((100, 2)), 4, axis=0), np.repeat(generator.normal(size=100), 4)
    scores = BestSurface(["kernelregression"]).fit(points, values).scores_
    assert min(score.rmse for score in scores) > 0.95 * values.std()
    assert scores[0].bias_se == pytest.approx(scores[0].rmse / 10, rel=0.05)


def test_tuning_once_does_not_flatter_noise():
    generator = np.random.default_rng(0)
    points, values = generator.random((200, 2)), generator.normal(size=200)
    model = BestSurface(["kernelregression", "localtrend", "kriging"]).fit(points, values)
    assert "tuned once" in str(model)
    assert min(score.rmse for score in model.scores_) > 0.98 * values.std()
    assert "tuned once" not in str(BestSurface([]).fit(points[:199], values[:199]))


def test_on_many_points_the_patches_score_as_new_points_do():
    points, values, _ = sample_points("smooth", 12_000, 0.1)
    model = BestSurface(["kernelregression"], folds=3).fit(points[:9000], values[:9000])
    assert "in randomly chosen patches" in str(model)
    assert list(model.weights_) == ["kernelregression"]
    assert model.scores_[0].rmse == pytest.approx(rmse(model.predict(points[9000:]), values[9000:]), rel=0.05)


def test_spatial_blocks_are_the_harder_test():
    points = np.random.default_rng(0).random((600, 2))
    values = np.sin(12 * points).sum(axis=1)
    random, blocks = (BestSurface([], validation=kind).fit(points, values) for kind in ("random", "blocks"))
    assert blocks.scores_[0].rmse > 1.5 * random.scores_[0].rmse


def test_independent_errors_are_blended_by_their_precision():
    errors = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 2, 30]
    assert blend_weights(errors, np.ones(20_000), np.arange(20_000), 0) == pytest.approx([0.8, 0.2, 0], abs=0.02)


def test_kriging_is_left_only_on_clear_evidence():
    methods = ["kernelregression", "kriging", "bilateralregression"]
    points, values = survey("even", 0)[:2]
    assert BestSurface(methods).fit(points[:200], values[:200]).weights_ == {"kriging": 1.0}
    assert (
        BestSurface(["kriging", "jumpsurface"], folds=3)
        .fit(*sample_points("circle", 600, 0.1)[:2])
        .weights_["jumpsurface"]
        > 0.5
    )


def test_only_a_method_that_may_win_is_tried_in_full():
    quick = "Surface with breaks had only a quick look"
    assert quick in str(BestSurface(["kriging", "jumpsurface"], folds=3).fit(*sample_points("smooth", 300, 0.1)[:2]))
    assert quick not in str(BestSurface(["kriging", "jumpsurface"], folds=3).fit(*sample_points("step", 300, 0.1)[:2]))


def test_the_baselines_stay_out_of_the_map_even_when_they_are_best():
    points = np.random.default_rng(0).random((300, 2))
    model = BestSurface(["trendsurface"]).fit(points, np.sin(20 * points).sum(axis=1))
    assert model.scores_[0].method == "inversedistance"
    assert (model.weights_, model.winner_) == ({"trendsurface": 1.0}, "trendsurface")
    assert "usually larger than the ones that its own tool reports" in str(model)


def test_kriging_alone_is_the_combined_model_and_is_scored_in_the_values_units():
    generator = np.random.default_rng(0)
    rows = generator.random((220, 3))
    prices = 1e5 * np.exp(np.sin(4 * rows[:, 0]) * rows[:, 2] + generator.normal(0, 0.2, 220))
    settings = {"covariates": ["size"], "transform": "auto"}
    best = BestSurface(["kriging", "kernelregression"], **settings).fit(rows, prices)
    kriging = Kriging(model="combined", **settings).fit(rows, prices)
    assert best.predict(rows[:20] + 0.01) == pytest.approx(kriging.predict(rows[:20] + 0.01))
    assert best.scores_[0].rmse == pytest.approx(kriging.cross_validate().rmse, rel=0.1)

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from geosmooth.core import Grid, InputError, LocalComponents
from references import direct_weights
from scenes import table, xy

MEUSE = table("meuse")
SOIL = {name: MEUSE[name].astype(float) for name in ("zinc", "cadmium", "elev", "dist")}


def loadings(results, number, fields):
    return np.stack([results[f"pc{number}_{name}"] for name in fields], axis=-1)


def turning(count, turn=np.pi):
    """Three fields whose first axis turns from west to east."""
    generator = np.random.default_rng(0)
    points = generator.random((count, 2))
    axis = np.column_stack([np.cos(turn * points[:, 0]), np.sin(turn * points[:, 0]), np.zeros(count)])
    values = 4 * axis * generator.normal(size=(count, 1)) + generator.normal(size=(count, 3)) * [1, 1, 0.1]
    values[:, 2] += 5 * points[:, 1]
    return points, dict(zip("abc", values.T)), axis


@pytest.mark.parametrize("window", [{"bandwidth": 400}, {"neighbors": 40, "kernel": "bisquare"}], ids=str)
def test_it_matches_direct_sums(window):
    points, given = xy(MEUSE), np.column_stack(list(SOIL.values()))
    found = LocalComponents(components=3, **window).fit(points, {**SOIL, "elev": SOIL["elev"] + 1e6}).predict()
    standard = (given - given.mean(axis=0)) / given.std(axis=0, ddof=1)
    for row, weights in enumerate(direct_weights(points, points, **window)):
        centred = standard - np.average(standard, axis=0, weights=weights)
        _, spreads, axes = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)
        assert found["winner"][row] == 1 + np.abs(axes[0]).argmax()
        for j in range(3):
            ours = loadings(found, j + 1, SOIL)[row]
            axis = axes[j] * np.sign(axes[j] @ ours)
            np.testing.assert_allclose(ours, axis, atol=1e-7)
            assert found[f"share_{j + 1}"][row] == pytest.approx(100 * spreads[j] ** 2 / (spreads**2).sum())
            assert found[f"score_{j + 1}"][row] == pytest.approx(centred[row] @ axis, abs=1e-7)


def test_signs_follow_an_axis_through_a_half_turn_and_the_window_is_found():
    points, fields, axis = turning(600)
    model = LocalComponents(bandwidth_type="fixed").fit(points, fields)
    assert np.abs((loadings(model.predict(), 1, "abc") * axis).sum(axis=1)).mean() > 0.95
    line = loadings(model.predict(np.column_stack([np.linspace(0, 1, 200), np.full(200, 0.5)])), 1, "abc")
    assert (line[1:] * line[:-1]).sum(axis=1).min() > 0.99
    assert line[0] @ line[-1] < -0.5


def test_the_window_depends_on_neither_signs_nor_order():
    points, fields, _ = turning(200)
    first = LocalComponents(bandwidth_type="nearest").fit(points, fields)
    flipped = {name: (-values if name == "b" else values)[::-1] for name, values in fields.items()}
    assert LocalComponents(bandwidth_type="nearest").fit(points[::-1], flipped).neighbors_ == first.neighbors_


def test_a_weight_counts_as_repeats_and_a_null_drops_its_row():
    points, fields, _ = turning(60)
    counts = np.arange(60) % 3
    holed = {**fields, "a": np.where(counts == 0, np.nan, fields["a"])}
    weighted = LocalComponents(0.3).fit(points, holed, np.maximum(counts, 1)).predict()
    repeated = {name: values.repeat(counts) for name, values in fields.items()}
    expected = LocalComponents(0.3).fit(points.repeat(counts, axis=0), repeated).predict(points)
    np.testing.assert_allclose(weighted["share_1"], expected["share_1"])
    np.testing.assert_array_equal(np.isnan(weighted["score_1"]), counts == 0)


def test_singular_windows_give_nan_and_not_noise():
    points = [[0, 0], [10, 0], [10, 1], [20, 0], [20, 1], [21, 0]]
    model = LocalComponents(3, kernel="bisquare").fit(points, {"a": [9, 1, 2, 1, 2, 4], "b": [3, 5, 1, 2, 7, 3]})
    found = model.predict([[-9, 0], [0, 0], [10, 0], [20, 0]])
    assert np.isnan(found["winner"]).tolist() == np.isnan(found["share_1"]).tolist() == [True, True, False, False]
    assert np.isnan(found["pc2_a"]).tolist() == [True, True, True, False]
    assert (found["share_1"][2], found["share_2"][2]) == (100, 0)
    assert model.predict(np.empty((0, 2)))["winner"].shape == (0,)


class Pickling(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        return super().submit(function, *pickle.loads(pickle.dumps(arguments)))


@pytest.mark.parametrize("barriers", [(), [[(0.4, -1), (0.4, 0.7)]]], ids=["open", "barrier"])
def test_a_grid_is_the_same_on_an_executor(barriers):
    points, fields, _ = turning(300)
    model = LocalComponents(neighbors=40, kernel="bisquare", coverage="reach", barriers=barriers).fit(points, fields)
    grid = Grid.covering((0, 0.5, 1.5, 0.51), 0.005)
    with Pickling(1) as executor:
        here, there = model.predict_grid(grid), model.predict_grid(grid, executor)
    assert np.isnan(here["pc2_b"][:, -1]).all()
    np.testing.assert_allclose(here["pc2_b"][0, :190], model.predict(grid.centres()[:190])["pc2_b"])
    for name in here:
        np.testing.assert_allclose(there[name], here[name], atol=1e-9)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"zinc": SOIL["zinc"]}, "at least 2"),
        ({**SOIL, "year": np.full(155, 0.1)}, "'year' is 0.1 at every"),
        ({**SOIL, "lead": np.full(155, np.nan)}, "Leave out 'lead'"),
        ({"zinc": SOIL["zinc"], "elev": SOIL["elev"]}, "Use at most 2"),
        (xy(MEUSE), "Pass a dictionary"),
    ],
)
def test_unusable_fields_get_a_sentence(fields, message):
    with pytest.raises(InputError, match=message):
        LocalComponents(components=3).fit(xy(MEUSE), fields)

import doctest
import inspect

import numpy as np
import pytest

from geosmooth import core


@pytest.mark.parametrize("name", [name for name in core.__all__ if not name.endswith("Error")])
def test_each_public_name_has_an_example_that_runs(name):
    member = getattr(core, name)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(member), {name: member, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


POINTS, VALUES, _ = core.sample_points(count=30)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: core.KernelRegression(bandwidth="0.1"), "is the text '0.1'"),
        (lambda: core.KernelRegression(1).fit(POINTS.T, VALUES), r"shape \(2, 30\)"),
        (lambda: core.KernelRegression(1).fit(POINTS, VALUES).predict_grid((0, 0, 1, 1)), "must be a Grid"),
        (lambda: core.KernelRegression().predict(POINTS), "Call fit"),
        (lambda: core.Grid.covering(POINTS), "use Grid.around"),
        (lambda: core.LocalSummary(1).fit(POINTS, POINTS), "Pass a dictionary"),
        (lambda: core.LocalDistribution(1).fit(POINTS, VALUES).mass_points(POINTS[:2]), "one at a time"),
    ],
)
def test_slips_are_explained(slip, message):
    with pytest.raises(core.InputError, match=message):
        slip()


def test_one_name_or_number_will_do_for_a_list():
    model = core.LocalSummary(1, statistics="mean", quantiles=0.9).fit(POINTS, VALUES)
    assert list(model.predict()) == ["value_mean", "value_q90"]


def test_a_model_says_whether_it_is_fitted():
    model = core.KernelRegression(neighbors=5)
    assert str(model) == "KernelRegression(neighbors=5)\nNot fitted yet."
    with pytest.raises(AttributeError, match="call fit first"):
        _ = model.bandwidth_
    assert "on the 5 nearest neighbours" in str(model.fit(POINTS, VALUES))

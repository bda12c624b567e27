import numpy as np
import pytest

from geosmooth.core import InputError, KernelRegression
from scenes import rmse, split

POINTS, RAIN, HELD_POINTS, HELD_RAIN = split("sic97", "rainfall")


def test_the_automatic_bandwidth_on_the_swiss_rainfall():
    assert KernelRegression(bandwidth_type="fixed").fit(POINTS, RAIN).bandwidth_ == pytest.approx(11_310, rel=0.01)


def test_the_errors_of_di_marzio_and_taylor():
    model = KernelRegression(bandwidth=11_240).fit(POINTS, RAIN)
    assert model.cross_validate().rmse == pytest.approx(69.671, abs=1e-3)
    assert rmse(model.predict(HELD_POINTS), HELD_RAIN) == pytest.approx(61.175, abs=1e-3)
    sizes, training = model.error_curves()[1]["fixed"]
    assert training[sizes == 11_240] == pytest.approx(34.43, abs=0.01)


def test_the_percentile_bootstrap_covers_as_the_paper_found():
    _, _, lower, upper = (
        KernelRegression(bandwidth=11_240, resamples=1000).fit(POINTS, RAIN).predict_interval(HELD_POINTS)
    )
    assert np.mean((lower <= HELD_RAIN) & (upper >= HELD_RAIN)) == pytest.approx(0.67, abs=0.03)
    assert np.mean(upper - lower) == pytest.approx(140, abs=4)


def test_repeating_every_row_does_not_collapse_the_bandwidth():
    doubled = KernelRegression(bandwidth_type="fixed").fit(np.tile(POINTS, (2, 1)), np.tile(RAIN, 2))
    assert doubled.bandwidth_ == pytest.approx(11_310, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KernelRegression(bandwidth=-2), "is -2; it must be"),
        (lambda: KernelRegression(bandwidth=2, neighbors=3), "only one"),
        (lambda: KernelRegression(kernel="triangle"), "Choose one of"),
        (lambda: KernelRegression().predict([[0, 0]]), "Call fit"),
        (lambda: KernelRegression().fit([1, 2], [1, 2]), "shape"),
        (lambda: KernelRegression().fit([[0, 0], [1, 1]], [1, np.nan]), "nan in row 1"),
        (lambda: KernelRegression().fit([[0, 0], [1, 1]], [1, 2], [1, -1]), "weight is -1"),
        (lambda: KernelRegression().fit([[0, 0], [0, 0]], [1, 2]), "one place"),
        (lambda: KernelRegression(neighbors=3).fit([[0, 0], [1, 0]], [1, 2]), "at most 2"),
        (lambda: KernelRegression(geographic=True).fit([[0, 95]], [1]), "latitude is 95"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_it_prints_its_settings_and_what_it_chose():
    model = KernelRegression(kernel="bisquare")
    assert repr(model) == "KernelRegression(kernel='bisquare')"
    assert "chosen by leave-one-out" in str(model.fit(POINTS, RAIN))

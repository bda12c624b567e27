import numpy as np
import pytest
from osgeo import gdal

from geosmooth.algorithms.reading.numbers import parse_shares
from layers import ORIGIN, Log, cells, column, layer_of, run
from scenes import table, xy
from standalone import dialog_defaults, run_and_style

TEMPORARY = "TEMPORARY_OUTPUT"
SIX = ["mean", "sd", "skew", "median", "iqr", "qi"]


@pytest.fixture
def houses():
    rows = table("baltimore")
    return layer_of(xy(rows), None, price=rows["price"], sqft=rows["sqft"])


def test_a_layer_and_a_field_give_six_styled_bands(houses, tmp_path):
    parameters = {
        "INPUT": houses,
        "FIELDS": ["price"],
        "PIXEL_SIZE": 3,
        "OUTPUT": TEMPORARY,
        "REPORT": str(tmp_path / "r.html"),
    }
    results, layers = run_and_style("geosmooth:gwsummary", parameters)
    dataset, layer = gdal.Open(results["OUTPUT"]), layers["OUTPUT"]
    names = [f"price_{name}" for name in SIX]
    assert [dataset.GetRasterBand(band).GetDescription() for band in range(1, 7)] == names
    assert sorted(layer.styleManager().styles()) == sorted(names)
    assert layer.renderer().usesBands() == [1]
    layer.styleManager().setCurrentStyle("price_skew")
    assert layer.renderer().usesBands() == [3]
    assert layer.renderer().classificationMin() == -layer.renderer().classificationMax()
    page = (tmp_path / "r.html").read_text()
    assert "data:image/png" in page
    assert f"{column(houses, 'price').mean():.4g}" in page


def test_features_match_gwmodel(houses):
    results = run(
        "gwsummary",
        INPUT=houses,
        FIELDS=["price", "sqft"],
        STATISTICS=[0, 3, 12],
        QUANTILES="0.1, 0.975",
        QUANTILE_RULE=2,
        KERNEL=2,
        NEIGHBORS=30,
        OUTPUT_FEATURES=TEMPORARY,
    )["OUTPUT_FEATURES"]
    expected = table("baltimore_gwmodel")[211:422]
    assert results.fields().names()[2:6] == ["price_mean", "price_median", "price_q10", "price_q97_5"]
    for field, name in (("price_mean", "mean"), ("price_median", "median"), ("price_sqft_corr", "corr")):
        np.testing.assert_allclose(column(results, field), expected[name], atol=1e-6)


def test_a_feature_is_compared_with_its_neighbours_alone():
    layer = layer_of([None, *(ORIGIN + np.array([[0, 0], [0, 0], [1, 0], [2, 0]]))], a=[5.0, 10.0, 1.0, 3.0, None])
    results = run(
        "gwsummary",
        INPUT=layer,
        FIELDS=["a"],
        STATISTICS=[0, 10],
        KERNEL=5,
        BANDWIDTH=9,
        INCLUDE_SELF=False,
        OUTPUT_FEATURES=TEMPORARY,
    )["OUTPUT_FEATURES"]
    np.testing.assert_allclose(column(results, "a_mean"), [np.nan, 2, 6.5, 5.5, 14 / 3])
    np.testing.assert_allclose(column(results, "a_z")[[1, 4]], [8, np.nan])


def test_adjusted_p_values_on_features_and_cells(houses):
    common = {
        "INPUT": houses,
        "FIELDS": "price",
        "STATISTICS": [0],
        "BANDWIDTH": 8,
        "PERMUTATIONS": 99,
        "PIXEL_SIZE": 0.9,
    }
    raw, adjusted = (
        run("gwsummary", **common, FDR=fdr, OUTPUT=TEMPORARY, OUTPUT_FEATURES=TEMPORARY) for fdr in (False, True)
    )
    for read in (lambda r: column(r["OUTPUT_FEATURES"], "price_mean_p"), lambda r: cells(r["OUTPUT"], 2)):
        assert read(raw).min() == 0.02
        assert read(adjusted).min() > 0.02
        assert (read(adjusted) >= read(raw) - 1e-12).all()


@pytest.mark.parametrize("text", ["0.1, 0.9", "0.1,0.9", "0,1; 0,9", "0,1, 0,9", "10% 90 %", " .1 .9 "])
def test_quantiles_as_people_type_them(text):
    assert parse_shares(text) == [0.1, 0.9]


def test_local_distributions_at_a_click_and_a_layer_of_places(step, tmp_path):
    places = layer_of([ORIGIN + np.array([500, 900]), None], site=["<b>North $1", "Lost"])
    log = Log()
    results = run(
        "localdistribution",
        log,
        INPUT=step,
        FIELD="value",
        LOCATIONS=places,
        LABEL_FIELD="site",
        POINT="9.0064,45.1544 [EPSG:4326]",
        OUTPUT_TABLE=TEMPORARY,
        REPORT=tmp_path / "r.html",
    )
    place, kind, value, mass, density = (
        column(results["OUTPUT_TABLE"], name) for name in ("place", "kind", "value", "mass", "density")
    )
    for number, level in ((1, 1), (3, 0)):
        spikes, curve = (place == number) & (kind == "mass"), (place == number) & (kind == "density")
        assert (mass[spikes].sum(), mass[spikes] @ value[spikes]) == pytest.approx((1, level), abs=0.05)
        assert density[curve].sum() * np.diff(value[curve])[0] == pytest.approx(1, abs=1e-3)
    assert "Lost has no position" in log.text
    assert "&lt;b&gt;North $1" in (tmp_path / "r.html").read_text()


def test_scripts_are_warned_of_a_misleading_test_and_dialogs_avoid_it(houses):
    common = {"INPUT": houses, "FIELDS": "price", "STATISTICS": [1], "BANDWIDTH": 8, "OUTPUT_FEATURES": TEMPORARY}
    old, new, noise = Log(), Log(), Log()
    shuffled = run("gwsummary", old, **common, PERMUTATIONS=99, FDR=True)["OUTPUT_FEATURES"]
    assert "Set TEST to 1" in old.text and "no p-value is below 0.02" in old.text
    assert column(shuffled, "price_sd_p").min() > 0.02
    spatial = run("gwsummary", new, **common, **dialog_defaults("geosmooth:gwsummary"), P_VALUES=True, FDR=True)
    assert "TEST" not in new.text and "no p-value" not in new.text and "usual patchiness" in new.text
    assert np.isfinite(column(spatial["OUTPUT_FEATURES"], "price_sd_p")).all()
    scattered = layer_of(xy(table("baltimore")), None, price=np.random.default_rng(0).normal(size=211))
    run("gwsummary", noise, **{**common, "INPUT": scattered}, PERMUTATIONS=9)
    assert "TEST" not in noise.text


def test_the_mode_is_the_commoner_side_of_a_cliff(step, tmp_path):
    settings = {"STATISTICS": [14], "BANDWIDTH": 100, "PIXEL_SIZE": 50, "REPORT": tmp_path / "r.html"}
    modes = cells(run("gwsummary", INPUT=step, FIELDS="value", **settings, OUTPUT=TEMPORARY)["OUTPUT"])
    assert np.unique(modes.round()).tolist() == [0, 1]
    assert np.abs(modes - modes.round()).max() < 0.15


def test_the_verdict_and_the_map_say_where_a_statistic_is_significant(tmp_path):
    unit = np.random.default_rng(0).random((200, 2))
    values = np.random.default_rng(1).normal(3.0 * (np.hypot(*(unit - 0.5).T) < 0.2))
    settings = {
        "INPUT": layer_of(ORIGIN + 1000 * unit, value=values),
        "FIELDS": ["value"],
        "STATISTICS": [0],
        "TEST": 0,
    }
    settings.update(BANDWIDTH=80, PERMUTATIONS=199, ERRORS=True, REPORT=str(tmp_path / "r.html"))
    log, outputs = Log(), dict.fromkeys(["OUTPUT", "OUTPUT_FEATURES"], "TEMPORARY_OUTPUT")
    layers = run_and_style("geosmooth:gwsummary", {**settings, **outputs}, log)[1]
    features, raster = layers["OUTPUT_FEATURES"], layers["OUTPUT"]
    assert features.fields().names()[1:] == ["value_mean", "value_mean_p", "value_mean_se"]
    assert f"{column(features, 'value_mean').max():.4g}, against {values.mean():.4g}" in log.text
    assert f"significant: value_mean {np.mean(column(features, 'value_mean_p') <= 0.05):.0%}" in log.text
    assert raster.renderer().band() == 2 and raster.width() < 150
    assert "Not significant" in [label for label, _ in raster.renderer().legendSymbologyItems()]
    assert "Where it is significant" in (tmp_path / "r.html").read_text(encoding="utf-8")

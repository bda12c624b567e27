import numpy as np
import pytest

from geosmooth.core import sample_points
from layers import ORIGIN, Log, cells, column, layer_of, run, vertices

TEMPORARY = "TEMPORARY_OUTPUT"


def test_jumpsurface_writes_every_output(step):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_BREAKS", "OUTPUT_PROBABILITY", "OUTPUT_SE", "REPORT"], TEMPORARY)
    result = run("jumpsurface", INPUT=step, FIELD="value", NEIGHBORS=150, PIXEL_SIZE=20, **outputs)
    surface, chance, se = (cells(result[name]) for name in ("OUTPUT", "OUTPUT_PROBABILITY", "OUTPUT_SE"))
    assert surface[:22] == pytest.approx(1, abs=0.1)
    assert surface[28:] == pytest.approx(0, abs=0.1)
    assert chance[24:26].min() > 0.8 > 0.01 > chance[:15].max()
    assert se[24:26].max() > 5 * np.median(se)
    assert result["OUTPUT_BREAKS"].fields().names() == ["jump", "length", "p_value"]


def test_detectbreaks_finds_the_step_and_shows_its_profile(step, tmp_path):
    result = run("detectbreaks", INPUT=step, FIELD="value", OUTPUT_BREAKS=TEMPORARY, REPORT=tmp_path / "r.html")
    (line,) = vertices(result["OUTPUT_BREAKS"])
    assert line[:, 1] == pytest.approx(ORIGIN[1] + 500, abs=25)
    assert line[-1, 0] - line[0, 0] > 850
    assert column(result["OUTPUT_BREAKS"], "jump") == pytest.approx([1], abs=0.05)
    assert (tmp_path / "r.html").read_text().count("<img") == 3


@pytest.mark.parametrize("tool", ["detectbreaks", "jumpsurface"])
def test_candidates_have_no_p_value_and_under_a_log_a_ratio(tool):
    points, noise, _ = sample_points("flat", 300, 0.1)
    layer, log = layer_of(ORIGIN + 1000 * points, price=np.exp(np.tanh((points[:, 1] - 0.5) / 0.12) + noise)), Log()
    outputs = dict.fromkeys(["OUTPUT_BREAKS", "OUTPUT_CANDIDATES", "OUTPUT_STRENGTH"], TEMPORARY)
    result = run(tool, log, INPUT=layer, FIELD="price", TRANSFORM=1, PIXEL_SIZE=25, **outputs)
    lines, strength = result["OUTPUT_CANDIDATES"], np.nanmean(cells(result["OUTPUT_STRENGTH"]), axis=1)
    assert result["OUTPUT_BREAKS"].featureCount() == 0 < lines.featureCount()
    assert lines.fields().names() == ["jump", "length", "recurrence", "ratio"]
    assert column(lines, "ratio") == pytest.approx(np.exp(column(lines, "jump")))
    assert abs(strength.argmax() - 20) < 5
    assert "times as high" in log.text and "a steep slope would look the same" in log.text


@pytest.mark.parametrize("limit", [{"MIN_JUMP": 1.5}, {"MIN_LENGTH": 2000}])
def test_detectbreaks_drops_low_and_short_lines(step, limit):
    assert run("detectbreaks", INPUT=step, FIELD="value", NEIGHBORS=100, **limit)["N_BREAKS"] == 0


def test_a_break_runs_on_across_the_antimeridian():
    points, values, _ = sample_points("step", 300)
    layer = layer_of(np.add(points, [359.5, 180]) % 360 - 180, "EPSG:4326", value=values)
    lines = run("detectbreaks", INPUT=layer, FIELD="value", NEIGHBORS=150, OUTPUT_BREAKS=TEMPORARY)["OUTPUT_BREAKS"]
    assert column(lines, "length") == pytest.approx([108_000], rel=0.07)


def test_bestsurface_ranks_the_methods_and_maps_the_winner(step):
    log, settings = Log(), {"INPUT": step, "FIELD": "value", "PIXEL_SIZE": 50, "OUTPUT": TEMPORARY}
    result = run("bestsurface", log, METHODS=[2, 3], BLEND=False, OUTPUT_SCORES=TEMPORARY, REPORT=TEMPORARY, **settings)
    scores = result["OUTPUT_SCORES"]
    assert {row["method"] for row in scores.getFeatures()} == {
        "Kriging",
        "Trend surface",
        "Inverse distance",
        "Nearest neighbour",
    }
    assert (np.diff(column(scores, "rmse")) >= 0).all()
    assert result["CV_RMSE"] == pytest.approx(column(scores, "rmse")[0])
    assert "The best single method is kriging" in log.text
    assert cells(result["OUTPUT"]) == pytest.approx(cells(run(result["WINNER"], MODEL=5, **settings)["OUTPUT"]))

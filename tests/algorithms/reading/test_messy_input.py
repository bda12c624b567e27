"""Data as people hold it gives the same result as clean data, in every algorithm that reads points."""

import functools

import numpy as np
import pytest
from qgis.core import (
    QgsFeature,
    QgsField,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)

from every_algorithm import AUTOMATIC, POINT_ALGORITHMS, POINTS, VALUES, clean, outcome
from geosmooth.algorithms.framework.compat import make_field
from layers import ORIGIN, UTM, Log, layer_of

XY = POINTS.tolist()
ELSEWHERE = (ORIGIN + 444).tolist()


def with_gaps(_):
    shapes = [*XY, *[ELSEWHERE] * 3, None, "POINT EMPTY"]
    return layer_of(shapes, value=[*VALUES.tolist(), None, np.nan, np.inf, 5.0, 5.0])


def with_words(_):
    words = ["", "NA", "n/a", " ", None]
    return layer_of([*XY, *[ELSEWHERE] * 5], value=[f" {value} " for value in VALUES] + words)


def as_euros(_):
    return layer_of(XY, value=[f"{value:,.1f} €".translate(str.maketrans(",.", ".,")) for value in VALUES])


def as_multipoints(_):
    return layer_of([f"MULTIPOINT ZM (({x} {y} 3 4))" for x, y in XY], kind="MultiPointZM", value=VALUES)


def as_lines(_):
    return layer_of([f"LINESTRING({x - 4} {y}, {x + 4} {y})" for x, y in XY], kind="LineString", value=VALUES)


def as_bow_ties(_):
    rings = [f"{x - 4} {y - 4}, {x + 4} {y + 4}, {x + 4} {y - 4}, {x - 4} {y + 4}, {x - 4} {y - 4}" for x, y in XY]
    return layer_of([f"POLYGON(({ring}))" for ring in rings], kind="Polygon", value=VALUES)


def with_a_stranger():
    return layer_of([*XY, ELSEWHERE], value=[*VALUES.tolist(), 1e6])


def selected(_):
    layer = QgsProject.instance().addMapLayer(with_a_stranger())
    layer.selectByExpression("value < 1e5")
    return QgsProcessingFeatureSourceDefinition(layer.id(), True)


def filtered(_):
    layer = with_a_stranger()
    layer.setSubsetString("value < 100000")
    return layer


def virtual(_):
    layer = layer_of(XY, half=VALUES / 2)
    layer.addExpressionField("half * 2", QgsField(make_field("value")))
    return layer


def joined(_):
    layer = layer_of(XY, key=list(range(len(XY))))
    other = layer_of([None] * len(XY), key=list(range(len(XY))), value=VALUES)
    QgsProject.instance().addMapLayers([layer, other])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(other)
    join.setJoinFieldName("key")
    join.setTargetFieldName("key")
    join.setPrefix("")
    layer.addJoin(join)
    return layer


def unsaved(_):
    layer = layer_of([*XY[1:], ELSEWHERE], value=[*VALUES[1:].tolist(), 1e6])
    layer.startEditing()
    layer.deleteFeature(len(XY))
    feature = QgsFeature(layer.fields())
    feature.setGeometry(QgsGeometry.fromWkt("POINT({} {})".format(*XY[0])))
    feature["value"] = float(VALUES[0])
    layer.addFeature(feature)
    return layer


def backwards(_):
    return layer_of(XY[::-1], value=VALUES[::-1])


def spreadsheet_csv(encoding, folder):
    rows = [f"{x};{y};{value};Müller".replace(".", ",") for (x, y), value in zip(XY, VALUES)]
    (folder / "a.csv").write_text("\r\n".join(["x;y;value;näme", *rows]), encoding)
    name = {"utf-8-sig": "UTF-8", "utf-16": "UTF-16"}.get(encoding, encoding)
    options = f"delimiter=;&decimalPoint=,&xField=x&yField=y&crs={UTM}&encoding={name}"
    return QgsVectorLayer(f"{(folder / 'a.csv').as_uri()}?{options}", "csv", "delimitedtext")


CASES = {
    **{
        case.__name__: case
        for case in (with_gaps, with_words, as_euros, as_multipoints, as_lines, as_bow_ties, selected, filtered)
    },
    **{case.__name__: case for case in (virtual, joined, unsaved, backwards)},
    **{f"csv_{name}": functools.partial(spreadsheet_csv, name) for name in ("utf-8-sig", "utf-16", "windows-1252")},
}


@functools.cache
def expected(algorithm):
    return outcome(algorithm, clean())


@pytest.fixture(autouse=True)
def _empty_project():
    yield
    QgsProject.instance().clear()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_same_result_as_clean_data(algorithm, case, tmp_path):
    log = Log()
    result = outcome(algorithm, CASES[case](tmp_path), log)
    assert np.nanmax(expected(algorithm)) > 0.1
    assert result == pytest.approx(expected(algorithm), rel=1e-5, abs=1e-6, nan_ok=True)
    assert ("Skipped 5 of 95" in log.text) == case.startswith("with_")


@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_z_is_the_value_when_no_field_is_chosen(algorithm):
    layer = layer_of([f"POINT Z ({x} {y} {z})" for (x, y), z in zip(XY, VALUES)], kind="PointZ")
    assert outcome(algorithm, layer, field=None) == pytest.approx(expected(algorithm), nan_ok=True)


REFUSED = {
    "ambiguous.*'1,500'": lambda: layer_of(XY, value=["1,500"] * len(XY)),
    "mostly does not hold numbers.*'oak'": lambda: layer_of(XY, value=["oak"] * (len(XY) - 1) + ["1"]),
    "Create points layer from table": lambda: layer_of([None], kind="None", value=[1.0]),
    "0 features": lambda: layer_of([], value=[]),
    "no usable observations": lambda: layer_of(XY[:2], value=[None, None]),
    "has no field 'value'.*price": lambda: layer_of(XY, price=VALUES),
    "latitude must lie": lambda: layer_of(XY, "EPSG:4326", value=VALUES),
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_unusable_data_gets_a_sentence(algorithm, message):
    with pytest.raises(QgsProcessingException, match=message) as caught:
        outcome(algorithm, REFUSED[message]())
    assert "Traceback" not in str(caught.value)


DEGENERATE = {
    "one point": (POINTS[:1], VALUES[:1]),
    "two points": (POINTS[:2], [1000.0, 2000.0]),
    "five points": (POINTS[:5], VALUES[:5]),
    "one place": (POINTS[[0] * 30], VALUES[:30]),
    "blocks of flats": (POINTS[np.arange(40) % 4], VALUES[:40]),
    "a line": (ORIGIN + np.outer(np.arange(30), [30, 20]), VALUES[:30]),
    "a parallel": (ORIGIN + np.outer(np.arange(30), [30, 0]), VALUES[:30]),
    "constant": (POINTS[:40], np.full(40, 1700.0)),
}


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.parametrize("algorithm", POINT_ALGORITHMS)
def test_degenerate_data_gets_a_sane_answer_or_a_sentence(algorithm, case):
    points, values = DEGENERATE[case]
    try:
        result = outcome(algorithm, layer_of(points, value=values), settings=AUTOMATIC)
    except QgsProcessingException as error:
        assert "Traceback" not in str(error)
        assert str(error).count(". ") >= 1, "a refusal gives its remedy"
        return
    assert np.isfinite(result).any()
    if algorithm in ("logistictrend", "detectbreaks"):
        assert 0 <= np.nanmin(result) <= np.nanmax(result) <= 1
    elif algorithm != "localdistribution":
        margin = 1.5 * np.ptp(values) + 1e-6
        assert min(values) - margin <= np.nanmin(result) <= np.nanmax(result) <= max(values) + margin

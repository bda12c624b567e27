"""Other CRSs, feet and degrees."""

import numpy as np
import pytest
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransformContext, QgsDistanceArea, QgsPointXY

from every_algorithm import MAPPING_ALGORITHMS, POINTS, TEMPORARY, VALUES, clean, outcome, parameters_for
from geosmooth.algorithms.reading.frame import transform_points
from geosmooth.core.geometry.space import embed
from layers import ORIGIN, UTM, Log, cells, column, layer_of, run, write_raster

DEGREES = "EPSG:4326"
UTM_IN_FEET = "PROJ:+proj=utm +zone=32 +datum=WGS84 +units=ft"
SURFACES = [name for name in MAPPING_ALGORITHMS if name != "detectbreaks"]


def moved(points, target, source=UTM):
    systems = map(QgsCoordinateReferenceSystem, (source, target))
    return transform_points(np.asarray(points, float), *systems, QgsCoordinateTransformContext())


def at_features(algorithm, layer, **others):
    parameters = parameters_for(algorithm, layer, OUTPUT=None, OUTPUT_FEATURES=TEMPORARY, **others)
    return column(run(algorithm, **parameters)["OUTPUT_FEATURES"], "value_mean" if "gw" in algorithm else "estimate")


@pytest.mark.parametrize("algorithm", SURFACES)
def test_locations_in_another_crs(algorithm):
    places = layer_of(moved(POINTS, DEGREES), DEGREES)
    assert at_features(algorithm, clean(), LOCATIONS=places) == pytest.approx(at_features(algorithm, clean()), abs=0.01)


@pytest.mark.parametrize("algorithm", SURFACES)
def test_feet_and_no_crs(algorithm):
    feet = layer_of(POINTS / 0.3048, value=VALUES)
    feet.setCrs(QgsCoordinateReferenceSystem(UTM_IN_FEET))
    for layer in (feet, layer_of(POINTS, None, value=VALUES)):
        assert at_features(algorithm, layer) == pytest.approx(at_features(algorithm, clean()), abs=0.01)


@pytest.mark.parametrize("algorithm", SURFACES)
@pytest.mark.parametrize("centre", ["+lon_0=180 +lat_0=-17", "+lon_0=0 +lat_0=90"], ids=["antimeridian", "pole"])
def test_degrees_give_what_metres_give(algorithm, centre):
    degrees = moved(POINTS - ORIGIN - 500, DEGREES, f"PROJ:+proj=aeqd {centre} +datum=WGS84")
    assert np.ptp(degrees[:, 0]) > 300
    found = at_features(algorithm, layer_of(degrees, DEGREES, value=VALUES), PIXEL_SIZE=None)
    expected = at_features(algorithm, clean())
    # Windows and folds follow the order of the points on the map, which turns with it.
    tolerance = 0.05 if algorithm in ("jumpsurface", "bestsurface") else 1e-4
    assert np.mean(np.abs(found - expected)) < tolerance * np.ptp(expected)


@pytest.mark.parametrize("algorithm", MAPPING_ALGORITHMS)
def test_a_mask_an_extent_and_a_template_in_another_crs(algorithm, tmp_path):
    (west, south), (east, north) = moved(np.add(ORIGIN, [[200, 200], [800, 800]]), DEGREES).tolist()
    half = f"POLYGON(({west} {south}, {east} {south}, {east} {(south + north) / 2}, {west} {(south + north) / 2}))"
    mask = layer_of([half], DEGREES, "Polygon")
    by_extent = outcome(algorithm, clean(), EXTENT=f"{west},{east},{south},{north} [{DEGREES}]", MASK=mask)
    transform = west, (east - west) / 6, 0, north, 0, (south - north) / 6
    template = write_raster(tmp_path / "t.tif", np.zeros((6, 6)), transform, DEGREES)
    by_template = outcome(algorithm, clean(), TEMPLATE=template, MASK=mask)
    plain = outcome(algorithm, clean(), EXTENT="500200,500800,5000200,5000800")
    for result in (by_extent[:6, :6], by_template):
        assert np.isnan(result[:3]).all()
        assert result[3:] == pytest.approx(plain[3:], abs=0.02 * np.ptp(plain))


def test_distances_are_within_half_a_percent_of_the_geodesic():
    ellipsoid, generator = QgsDistanceArea(), np.random.default_rng(0)
    ellipsoid.setEllipsoid("WGS84")
    starts = generator.uniform((-180, -75), (180, 75), (100, 2))
    ends = starts + generator.uniform(-14, 14, (100, 2))
    geodesic = np.array([ellipsoid.measureLine(QgsPointXY(*a), QgsPointXY(*b)) for a, b in zip(starts, ends)])
    chord = np.linalg.norm(embed(starts, True) - embed(ends, True), axis=1)
    assert chord[geodesic <= 2e6] == pytest.approx(geodesic[geodesic <= 2e6], rel=0.005)


@pytest.mark.parametrize(
    "algorithm", ["kernelregression", "bilateralregression", "localtrend", "kriging", "jumpsurface"]
)
def test_data_over_the_whole_globe(algorithm):
    generator = np.random.default_rng(0)
    longitude, latitude = generator.uniform(-180, 180, 400), np.degrees(np.arcsin(generator.uniform(-1, 1, 400)))

    def truth(longitude, latitude):
        return np.cos(np.radians(latitude)) * np.cos(np.radians(longitude))

    layer = layer_of(np.column_stack([longitude, latitude]), DEGREES, value=truth(longitude, latitude))
    result = run(algorithm, INPUT=layer, FIELD="value", EXTENT="-180,180,-90,90", PIXEL_SIZE=10, OUTPUT=TEMPORARY)
    errors = cells(result["OUTPUT"]) - truth(np.arange(-175, 180, 10), np.arange(85, -90, -10)[:, None])
    assert np.abs(errors).max() < 0.25


WARNINGS = {
    "Mercator projection, which stretches": lambda: layer_of(moved(POINTS, "EPSG:3857"), "EPSG:3857", value=VALUES),
    "look like degrees": lambda: layer_of(moved(POINTS, DEGREES), value=VALUES),
    "far outside the area": lambda: layer_of(POINTS, "EPSG:27700", value=VALUES),
    "lies at (0, 0)": lambda: layer_of([*POINTS, (0, 0)], value=[*VALUES.tolist(), 1.0]),
    "has no CRS": lambda: layer_of(POINTS, None, value=VALUES),
    "-9999 in 1 feature,": lambda: layer_of(POINTS, value=[-9999.0, *VALUES[1:].tolist()]),
}


@pytest.mark.parametrize("message", WARNINGS)
def test_suspicious_data_gets_a_warning(message):
    log = Log()
    run("kernelregression", log, INPUT=WARNINGS[message](), FIELD="value", NEIGHBORS=5)
    assert message in "\n".join(log.warnings)


def test_clean_data_gets_none():
    log = Log()
    outcome("kernelregression", clean(), log)
    assert log.warnings == []


def test_temporary_outputs_of_data_with_no_crs_have_none():
    sample = run("sampledata", COUNT=50, OUTPUT_FEATURES="TEMPORARY_OUTPUT")["OUTPUT_FEATURES"]
    assert not sample.crs().isValid()
    result = run("bilateralregression", INPUT=sample, FIELD="value", OUTPUT_BREAKS="TEMPORARY_OUTPUT")
    assert not result["OUTPUT_BREAKS"].crs().isValid()

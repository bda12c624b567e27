"""A raster with no georeferencing is read as QGIS shows it."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer

from every_algorithm import TEMPORARY
from layers import cells, run

PICTURE = (np.random.default_rng(0).integers(0, 9, (120, 90)) + np.arange(120)[:, None]).astype("uint8")
each_format = pytest.mark.parametrize("driver", ["GTiff", "PNG"])


def image(folder, driver):
    path = folder / f"plain.{'tif' if driver == 'GTiff' else 'png'}"
    dataset = gdal.GetDriverByName("MEM").Create("", 90, 120, 1, gdal.GDT_Byte)
    dataset.WriteRaster(0, 0, 90, 120, PICTURE.tobytes())
    gdal.GetDriverByName(driver).CreateCopy(str(path), dataset).FlushCache()
    return path


@each_format
def test_it_stays_upright_and_in_place(driver, tmp_path):
    layer = QgsRasterLayer(str(image(tmp_path, driver)))
    results = run("jumpsmooth", INPUT=layer, METHOD=2, WINDOW=3, OUTPUT=TEMPORARY, OUTPUT_RESIDUALS=TEMPORARY)
    assert cells(results["OUTPUT"]) + cells(results["OUTPUT_RESIDUALS"]) == pytest.approx(PICTURE, abs=1e-3)
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform() == (0, 1, 0, 0, 0, -1)
    assert QgsRasterLayer(results["OUTPUT"]).extent() == layer.extent()


@each_format
def test_a_truncated_one_is_refused(driver, tmp_path):
    path = image(tmp_path, driver)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(QgsProcessingException, match="may be damaged"):
        run("jumpsmooth", INPUT=QgsRasterLayer(str(path)), WINDOW=3, OUTPUT=TEMPORARY)

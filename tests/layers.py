"""Builds real QGIS layers, runs algorithms and reads their outputs back."""

from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from geosmooth.algorithms.framework.compat import is_null, make_field

UTM = "EPSG:32632"
ORIGIN = np.array([500_000.0, 5_000_000.0])


def layer_of(shapes, crs=UTM, kind="Point", name="points", **columns):
    """A memory layer from coordinates or WKT. A column's type follows its values."""
    layer = QgsVectorLayer(f"{kind}?crs={crs or UTM}", name, "memory")
    if not crs:
        layer.setCrs(type(layer.crs())())
    columns = {key: cells.tolist() if isinstance(cells, np.ndarray) else cells for key, cells in columns.items()}
    kinds = {key: next((type(cell) for cell in cells if cell is not None), float) for key, cells in columns.items()}
    layer.dataProvider().addAttributes([make_field(key, kinds[key]) for key in columns])
    layer.updateFields()
    features = []
    for row, shape in enumerate(shapes):
        feature = QgsFeature(layer.fields())
        if shape is not None:
            text = shape if isinstance(shape, str) else "POINT({!r} {!r})".format(*map(float, shape))
            feature.setGeometry(QgsGeometry.fromWkt(text))
        feature.setAttributes([cells[row] for cells in columns.values()])
        features.append(feature)
    assert layer.dataProvider().addFeatures(features)[0]
    layer.updateExtents()
    return layer


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, message):
        self.lines.append(message)

    def pushWarning(self, message):
        self.warnings.append(message)

    @property
    def text(self):
        return "\n".join(self.lines + self.warnings)


def run(algorithm, log=None, **parameters):
    import processing

    parameters = {
        key: str(value) if hasattr(value, "parent") and hasattr(value, "stem") else value
        for key, value in parameters.items()
    }
    return processing.run(f"geosmooth:{algorithm}", parameters, feedback=log or Log())


def saved(layer, path, table=None, **settings):
    """Write a layer to a file, or add it to one as a table, and return its source."""
    options, path = QgsVectorFileWriter.SaveVectorOptions(), Path(path)
    options.driverName = settings.pop("driverName", QgsVectorFileWriter.driverForExtension(path.suffix))
    options.layerName = table or path.stem
    if path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    for name, value in settings.items():
        setattr(options, name, value)
    error = QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), QgsCoordinateTransformContext(), options)
    assert error[0] == QgsVectorFileWriter.WriterError.NoError, error
    return f"{path}|layername={table}" if table else str(path)


def opened(path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.validate()[0]
    return model


def run_model(model, inputs, outputs):
    """Outputs go by their labels, since QGIS versions name a model's outputs differently."""
    import processing

    names = {each.description(): each.name() for each in model.destinationParameterDefinitions()}
    defaults = {each.name(): each.defaultValue() for each in model.parameterDefinitions()}  # as its dialog fills in
    results = processing.run(
        model, {**defaults, **inputs, **{names[label]: to for label, to in outputs.items()}}, feedback=Log()
    )
    return {label: results[names[label]] for label in outputs}


def column(layer, name):
    layer = QgsVectorLayer(layer) if isinstance(layer, str) else layer
    return np.array([np.nan if is_null(feature[name]) else feature[name] for feature in layer.getFeatures()])


def cells(path, band=1):
    """A band as floats, with NoData as NaN."""
    dataset = gdal.Open(str(path))
    source = dataset.GetRasterBand(band)
    values = np.frombuffer(source.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(source.YSize, source.XSize)
    return np.where(values == source.GetNoDataValue(), np.nan, values)


def write_raster(
    path, values, transform=(500_000, 10, 0, 5_001_000, 0, -10), crs=UTM, nodata=None, kind=gdal.GDT_Float64
):
    rows, columns = values.shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, 1, kind)
    dataset.SetGeoTransform(transform)
    if crs:
        reference = osr.SpatialReference()
        reference.SetFromUserInput(crs)
        dataset.SetProjection(reference.ExportToWkt())
    band = dataset.GetRasterBand(1)
    if nodata is not None:
        band.SetNoDataValue(nodata)
    band.WriteRaster(0, 0, columns, rows, np.ascontiguousarray(values, float).tobytes(), buf_type=gdal.GDT_Float64)
    dataset.FlushCache()
    return str(path)


def vertices(layer):
    layer = QgsVectorLayer(layer) if isinstance(layer, str) else layer
    return [np.array([(v.x(), v.y()) for v in feature.geometry().vertices()]) for feature in layer.getFeatures()]

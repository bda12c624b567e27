"""Describes what the checkout offers to scripts and saved models, and records that as a release."""

from __future__ import annotations

import configparser
import functools
import inspect
import json
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, osr

from release_cases import AUTOMATIC, CASES
from standalone import ROOT, import_checkout, qgis_processing

RELEASES = ROOT / "tests" / "releases"
_MOST_NUMBERS = 40  # kept of each band or field, evenly spaced
_PROBED = ("allowMultiple", "dataType", "dataTypes", "minimum", "maximum", "options")


def _plain(value: Any) -> Any:
    """What JSON can hold. Missing numbers are None, and enums their numbers."""
    if isinstance(value, (list, tuple)):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    if isinstance(value, (bool, str)):
        return value
    number = getattr(value, "value", value)
    return int(number) if isinstance(number, int) else None


def _parameter(definition: Any) -> dict[str, Any]:
    return {
        "type": definition.type(),
        "optional": bool(definition.flags() & definition.Flag.FlagOptional),
        "default": _plain(definition.defaultValue()),
        **{name: _plain(getattr(definition, name)()) for name in _PROBED if hasattr(definition, name)},
    }


def algorithms() -> dict[str, Any]:
    """Each algorithm's parameters and outputs. The plugin must be loaded."""
    from qgis.core import QgsApplication

    return {
        algorithm.name(): {
            "parameters": {each.name(): _parameter(each) for each in algorithm.parameterDefinitions()},
            "outputs": {each.name(): each.type() for each in algorithm.outputDefinitions()},
        }
        for algorithm in QgsApplication.processingRegistry().providerById("geosmooth").algorithms()
    }


def _signature(function: Any) -> list[str]:
    return [
        f"{each.kind.name.lower()} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def _example(kind: Any, core: Any) -> Any:
    """A fitted estimator, which shows the attributes that fitting adds."""
    points, values, _ = core.sample_points(count=40)
    cells = np.random.default_rng(0).normal(size=(20, 20))
    if hasattr(kind, "tiles"):
        return kind().fit(cells)
    if kind is core.RasterZones:
        return kind().fit([cells])
    if kind is core.ManySurfaces:
        return kind().fit(points, values, np.arange(40) % 2)
    if kind is core.LocalComponents:
        return kind().fit(points, {"value": values, "east": points[:, 0]})
    if kind is core.BoundaryTest:
        return kind().fit(points, values, lines=[[(0, 0.5), (1, 0.5)]])
    return kind().fit(points, values.round()) if hasattr(kind, "fit") else kind


@functools.cache
def core_names() -> dict[str, Any]:
    """The signature of everything that ``geosmooth.core`` exports, with None for a plain attribute."""
    import_checkout()
    from geosmooth import core

    names: dict[str, Any] = {}
    for name in core.__all__:
        member = getattr(core, name)
        if inspect.isclass(member) and issubclass(member, Exception):
            names[name] = None
            continue
        names[name] = _signature(member)
        if inspect.isclass(member):
            example = _example(member, core)
            for attribute in (each for each in dir(example) if each[0].islower()):
                found = getattr(example, attribute)
                names[f"{name}.{attribute}"] = _signature(found) if inspect.isroutine(found) else None
    return names


def _thinned(values: list[Any]) -> list[Any]:
    return _plain(values[:: 1 + len(values) // _MOST_NUMBERS])


def contents(output: Any) -> dict[str, Any]:
    """The layout and some of the numbers of a raster's path or a layer."""
    if not isinstance(output, str):
        rows = [feature.attributes() for feature in output.getFeatures()]
        return {"columns": {name: _thinned([row[n] for row in rows]) for n, name in enumerate(output.fields().names())}}
    dataset = gdal.Open(output)
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    return {
        "grid": _plain([dataset.RasterXSize, dataset.RasterYSize, *dataset.GetGeoTransform()]),
        "metadata": {key: text for key, text in dataset.GetMetadata().items() if key.startswith("GEOSMOOTH_")},
        "columns": {
            band.GetDescription(): _thinned(np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float64)).tolist())
            for band in bands
        },
    }


def inputs_in(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """A copy of a run's input, since QGIS leaves side files beside what it opens."""
    from qgis.core import QgsProcessingUtils

    if "INPUT" not in settings:
        return {}
    return {
        "INPUT": shutil.copy(folder / settings["INPUT"], QgsProcessingUtils.generateTempFilename(settings["INPUT"]))
    }


def run_case(folder: Path, name: str, settings: dict[str, Any], outputs: list[str]) -> dict[str, Any]:
    import processing

    destinations = dict.fromkeys(outputs, "TEMPORARY_OUTPUT")
    results = processing.run(f"geosmooth:{name}", {**settings, **inputs_in(folder, settings), **destinations})
    return {
        "returned": {key: _plain(value) for key, value in results.items() if key not in outputs},
        "outputs": {output: contents(results[output]) for output in outputs},
    }


def _write_inputs(folder: Path) -> None:
    from geosmooth import core

    points, values, _ = core.sample_points("step", 90, 0.05)
    features = [
        {
            "type": "Feature",
            "properties": {"value": round(value, 3), "other": round(value + x, 3), "zone": int(y > 0.5)},
            "geometry": {"type": "Point", "coordinates": [round(500_000 + 1000 * x), round(5_000_000 + 1000 * y)]},
        }
        for (x, y), value in zip(points.tolist(), values.tolist())
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32632"}}
    layer = {"type": "FeatureCollection", "crs": crs, "features": features}
    (folder / "points.geojson").write_text(json.dumps(layer) + "\n")

    dataset = gdal.GetDriverByName("GTiff").Create(str(folder / "raster.tif"), 30, 30, 1, gdal.GDT_Float64)
    dataset.SetGeoTransform((500_000, 10, 0, 5_001_000, 0, -10))
    dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32632"))
    dataset.WriteRaster(0, 0, 30, 30, np.random.default_rng(0).normal(np.tri(30), 0.1).tobytes())
    dataset.FlushCache()


def _save_model(path: Path, name: str, settings: dict[str, Any], output: str) -> None:
    """One step that holds a value for every setting, as the modeler saves it."""
    from qgis.core import (
        QgsApplication,
        QgsProcessingModelAlgorithm,
        QgsProcessingModelChildAlgorithm,
        QgsProcessingModelOutput,
        QgsProcessingModelParameter,
    )
    from qgis.core import QgsProcessingModelChildParameterSource as Source

    model, step = QgsProcessingModelAlgorithm(name), QgsProcessingModelChildAlgorithm(f"geosmooth:{name}")
    step.setChildId("step")
    for definition in QgsApplication.processingRegistry().algorithmById(f"geosmooth:{name}").parameterDefinitions():
        key = definition.name()
        if key == "INPUT":
            model.addModelParameter(definition.clone(), QgsProcessingModelParameter(key))
            step.addParameterSources(key, [Source.fromModelParameter(key)])
        elif not definition.isDestination():
            step.addParameterSources(key, [Source.fromStaticValue(settings.get(key, definition.defaultValue()))])
    result = QgsProcessingModelOutput("result", "result")
    result.setChildId("step")
    result.setChildOutputName(output)
    step.setModelOutputs({"result": result})
    model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    if not model.toFile(str(path)):
        raise SystemExit(f"Could not write {path}.")


def _save_styled_results(folder: Path) -> None:
    """A raster with its style file and a GeoPackage with its style table, which a later run must know for its own."""
    import processing

    settings = CASES["kernelregression"][0]
    outputs = {"OUTPUT": str(folder / "styled" / "map.tif"), "OUTPUT_FEATURES": str(folder / "styled" / "points.gpkg")}
    processing.run("geosmooth:kernelregression", {**settings, **inputs_in(folder, settings), **outputs})


def _dump(path: Path, content: dict[str, Any]) -> None:
    """A line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in sorted(content.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def version() -> str:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def in_order(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]


def _names(tools: dict[str, Any], exported: dict[str, Any], runs: dict[str, Any]) -> set[str]:
    """Everything that a script could come to depend on, from the three parts of a record."""
    names = {*tools, *(f"core.{name}" for name in exported)}
    for tool, offer in tools.items():
        names |= {f"{tool} {name}" for name in (*offer["parameters"], *offer["outputs"])}
        for name, parameter in offer["parameters"].items():
            names |= {f"{tool} {name} option {number}" for number in range(len(parameter.get("options", [])))}
    for name, signature in exported.items():
        names |= {f"core.{name} argument {each.split()[1].split('=')[0]}" for each in signature or []}
    for tool, run in runs.items():
        names |= {f"{tool} {output} {column}" for output, held in run["outputs"].items() for column in held["columns"]}
    return names


def unrecorded_names(folder: Path) -> list[str]:
    """What the checkout offers, and a record lacks."""
    then = [
        json.loads((folder / f"{part}.json").read_text(encoding="utf-8")) for part in ("algorithms", "core", "runs")
    ]
    runs = {name: run_case(folder, name, run["settings"], list(run["outputs"])) for name, run in then[2].items()}
    return sorted(_names(algorithms(), core_names(), runs) - _names(*then))


def record() -> Path:
    folder, offered = RELEASES / version(), algorithms()
    if folder.exists():
        raise SystemExit(f"{folder} exists, and a record is never rewritten. Raise the version in metadata.txt.")
    if set(offered) - set(CASES):
        raise SystemExit(f"Add {', '.join(set(offered) - set(CASES))} to scripts/release_cases.py first.")
    (folder / "models").mkdir(parents=True)
    _write_inputs(folder)
    runs = {}
    for name, (settings, outputs) in CASES.items():
        runs[name] = {"settings": settings, "exact": name not in AUTOMATIC, **run_case(folder, name, settings, outputs)}
        _save_model(folder / "models" / f"{name}.model3", name, settings, outputs[0])
    _save_styled_results(folder)
    for file, content in (("algorithms", offered), ("core", core_names()), ("runs", runs)):
        _dump(folder / f"{file}.json", content)
    return folder


if __name__ == "__main__":
    with qgis_processing():
        print(record())

"""From house sales to a map of what location is worth, with the price breaks that pass a test."""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from standalone import DATA, qgis_processing, run_and_style

FILES = {
    "OUTPUT": "price.tif",
    "OUTPUT_BREAKS": "breaks.gpkg",
    "OUTPUT_CANDIDATES": "candidates.gpkg",
    "REPORT": "report.html",
}
TOLEDO = (497_500, 520_000, 215_500, 229_800)  # west, east, south, north
NEAR_A_SALE = 250  # metres. The river, parks and industry have no house prices.


def draw(folder: Path, layers: dict[str, Any]) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure
    from osgeo import gdal

    raster = gdal.Open(str(folder / FILES["OUTPUT"]))
    prices = np.frombuffer(raster.ReadRaster()).reshape(raster.RasterYSize, -1)
    west, east, south, north = TOLEDO
    figure = Figure(figsize=(11, 6.4), constrained_layout=True)
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    axes.set(xticks=[], yticks=[], facecolor="#eceff3")
    image = axes.imshow(prices, "viridis", LogNorm(10_000, 150_000), extent=TOLEDO)
    ticks = [10_000, 20_000, 40_000, 60_000, 100_000, 150_000]
    legend = figure.colorbar(image, shrink=0.7, ticks=ticks, extend="both", label="Price of the same typical house")
    legend.ax.set_yticklabels([f"${tick:,}" for tick in ticks])
    legend.minorticks_off()
    kinds = {
        "OUTPUT_CANDIDATES": ("Sharp change, untested", "#20242b", "--", 0.9),
        "OUTPUT_BREAKS": ("Price break that passed a test", "#e8112d", "-", 2.2),
    }
    for name, (label, colour, dashes, width) in kinds.items():
        for number, line in enumerate(layers[name].getFeatures()):
            x, y = np.array([(vertex.x(), vertex.y()) for vertex in line.geometry().vertices()]).T
            axes.plot(x, y, color="white", linewidth=2 * width)
            axes.plot(x, y, dashes, color=colour, linewidth=width, label="_" if number else label)
    axes.fill([], [], facecolor="#eceff3", edgecolor="#8a929c", label=f"No sale within {NEAR_A_SALE} m")
    axes.plot([west + 700, west + 5700], [south + 600] * 2, color="black", linewidth=3, solid_capstyle="butt")
    axes.text(west + 700, south + 850, "5 km")
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.legend(loc="lower right")
    axes.set_title("What location is worth in Toledo, Ohio, after allowing for each house's size, age and year of sale")
    axes.set_xlabel("25,357 sales in 1993–98. Data: Lucas County auditor (CC0).", fontsize=9, color="#55606e")
    figure.savefig(folder / "map.png", dpi=90)


def map_sales(folder: Path) -> None:
    from qgis.core import QgsProcessingFeedback, QgsVectorLayer

    class Printer(QgsProcessingFeedback):
        def pushInfo(self, message: str) -> None:
            if not message.startswith("Results:"):
                print(message)

        pushWarning = pushInfo

    source = (DATA / "lucas_county_houses.csv").as_uri() + "?xField=x&yField=y&crs=EPSG:2834"
    sales = QgsVectorLayer(source, "Lucas County sales", "delimitedtext")
    print(f"Mapping {sales.featureCount():,} house sales (Lucas County auditor, Ohio, 1993–98; CC0).")
    started = time.perf_counter()
    parameters = {
        "INPUT": sales,
        "FIELD": "price",
        "COVARIATE_FIELDS": ["living_area", "built", "sold"],
        "TRANSFORM": 1,
    }
    parameters.update(EXTENT=",".join(map(str, TOLEDO)), PIXEL_SIZE=50, MAX_DISTANCE=NEAR_A_SALE)
    parameters.update({name: str(folder / file) for name, file in FILES.items()})
    _, layers = run_and_style("geosmooth:jumpsurface", parameters, Printer())
    print(f"Computed in {time.perf_counter() - started:.0f} s.")
    draw(folder, layers)
    print(f"Wrote {', '.join(FILES.values())} and map.png to {folder}.")


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    destination.mkdir(parents=True, exist_ok=True)
    with qgis_processing():
        map_sales(destination)

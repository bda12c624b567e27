"""From house sales to a price map with cliff edges."""

from __future__ import annotations

import sys
import time
from pathlib import Path

from standalone import DATA, qgis_processing, render, run_and_style

FILES = {"OUTPUT": "price.tif", "OUTPUT_SE": "price_se.tif", "OUTPUT_BREAKS": "breaks.gpkg", "REPORT": "report.html"}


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
    # The distance limit only blanks Lake Erie and the neighbouring counties, where there are no sales.
    parameters = {"INPUT": sales, "FIELD": "price", "MAX_DISTANCE": 1500}
    parameters.update({name: str(folder / file) for name, file in FILES.items()})
    _, layers = run_and_style("geosmooth:bilateralregression", parameters, Printer())
    print(f"Computed in {time.perf_counter() - started:.1f} s.")
    if not render([layers["OUTPUT_BREAKS"], layers["OUTPUT"]], 2000).save(str(folder / "map.png")):
        raise SystemExit(f"Could not write {folder / 'map.png'}.")
    print(f"Wrote {', '.join(FILES.values())} and map.png to {folder}.")


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    destination.mkdir(parents=True, exist_ok=True)
    with qgis_processing():
        map_sales(destination)

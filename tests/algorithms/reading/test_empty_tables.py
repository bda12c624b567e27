"""A table with no rows is called empty, whatever else it lacks."""

import pytest
from qgis.core import QgsProcessingException, QgsVectorLayer

from every_algorithm import TEMPORARY
from layers import UTM, run


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("", f"&xField=x&yField=y&crs={UTM}", "0 features.*below its header"),
        ("", None, "0 features.*below its header"),
        ("1,2,3\n", None, "table with no geometry"),
        ("1 m,2 m,3\n", f"&xField=x&yField=y&crs={UTM}", "cannot read the text file's coordinates"),
    ],
)
def test_a_csv_without_positions(rows, options, message, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(f"x,y,value\n{rows}")
    layer = QgsVectorLayer(f"{path.as_uri()}?type=csv{options}", "a", "delimitedtext") if options else str(path)
    with pytest.raises(QgsProcessingException, match=message):
        run("kernelregression", INPUT=layer, FIELD="value", OUTPUT=TEMPORARY)

import pytest

from geosmooth.core import sample_points
from layers import ORIGIN, layer_of


@pytest.fixture(autouse=True)
def _with_plugin(plugin, monkeypatch):
    # Newer QGIS loads results through the interface if there is one, and refuses pytest-qgis's mock of it.
    monkeypatch.setattr("processing.gui.Postprocessing.iface", None, raising=False)


@pytest.fixture
def step():
    """The paper's step on a square kilometre."""
    points, values, _ = sample_points("step", 300)
    return layer_of(ORIGIN + 1000 * points, value=values)

import gc

import pytest
from qgis.core import QgsMapLayer
from qgis.PyQt import sip

from standalone import import_checkout

import_checkout()


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """pytest's workers already fill the cores. Algorithms still use threads, as do tests that ask for some."""
    from geosmooth.core.base.blas import single_threaded_blas
    from geosmooth.core.base.execution import execution

    with execution(threads=1), single_threaded_blas():
        yield


@pytest.fixture(scope="session")
def plugin(qgis_app, qgis_processing):
    instance = import_checkout().classFactory(None)
    instance.initGui()
    yield instance
    instance.unload()
    # QGIS keeps a refused run's frames, and their layers would crash Python if destroyed after GDAL has shut down.
    gc.collect()
    for layer in [each for each in gc.get_objects() if issubclass(type(each), QgsMapLayer)]:
        if not sip.isdeleted(layer) and sip.ispyowned(layer):
            sip.delete(layer)

import pytest

from standalone import import_checkout

import_checkout()


@pytest.fixture(scope="session")
def plugin(qgis_app, qgis_processing):
    instance = import_checkout().classFactory(None)
    instance.initGui()
    yield instance
    instance.unload()

import doctest
import inspect

import numpy as np
import pytest

from geosmooth import core


@pytest.mark.parametrize("name", [name for name in core.__all__ if not name.endswith("Error")])
def test_each_public_name_has_an_example_that_runs(name):
    member = getattr(core, name)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(member), {name: member, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed

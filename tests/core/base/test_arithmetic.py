import numpy as np
from scipy.stats import rankdata

from geosmooth.core.base.arithmetic import ranks_of


def test_ranks_are_scipys():
    values = np.random.default_rng(0).normal(size=200).round(1)
    np.testing.assert_array_equal(ranks_of(values), rankdata(values))

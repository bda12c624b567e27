"""Direct sums written straight from the definitions, with no index and no cut-off."""

import numpy as np

PROFILES = {
    "gaussian": lambda u: np.exp(-(u**2 - u.min(axis=1, keepdims=True) ** 2) / 2),
    "exponential": lambda u: np.exp(-(u - u.min(axis=1, keepdims=True))),
    "bisquare": lambda u: np.where(u < 1, (1 - u**2) ** 2, 0),
    "tricube": lambda u: np.where(u < 1, (1 - u**3) ** 3, 0),
    "epanechnikov": lambda u: np.where(u < 1, 1 - u**2, 0),
    "boxcar": lambda u: (u <= 1).astype(float),
}


def distances(locations, points):
    return np.linalg.norm(locations[:, None] - points[None], axis=2)


def direct_weights(locations, points, kernel="gaussian", bandwidth=None, neighbors=None, bandwidth_type="auto"):
    d = distances(locations, points)
    if bandwidth_type == "rank":
        return np.exp(-(1 + (d[:, None, :] < d[:, :, None]).sum(axis=2)) / neighbors)
    h = bandwidth if neighbors is None else np.sort(d, axis=1)[:, [neighbors - 1]]
    return PROFILES[kernel](d / h)


def weighted_mean(weights, values):
    with np.errstate(invalid="ignore"):
        return weights @ values / weights.sum(axis=1)


def clustered(seed, count=300):
    """A town among farms, with a sloping value."""
    generator = np.random.default_rng(seed)
    points = np.vstack([generator.random((count // 2, 2)), generator.normal(0.3, 0.03, (count - count // 2, 2))])
    return points, points[:, 0] + (points[:, 1] > 0.3) + generator.normal(0, 0.1, count)

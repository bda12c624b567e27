"""Where to look for faint lines: the short straight steps that stand out most from the unbroken model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.checks import Array
from ..base.execution import batches, map_chunks
from .averaged_steps import TERMS
from .sites import Sites
from .unbroken import Unbroken, whiten

_WINDOW, _OVERLAP = 56, 6
_ANGLES, _SHIFTS = np.linspace(0, np.pi, 18, endpoint=False), np.linspace(-1.5, 1.5, 10)  # in spacings
_NORMALS, _ALONG = np.array([np.cos(_ANGLES), np.sin(_ANGLES)]), np.arange(-4, 5)
_LEAST_INFORMATION = 0.25  # keeps a step that cuts off one site from standing out


def seeds(sites: Sites, null: Unbroken, least_evidence: float, known: Sequence[Array]) -> list[Array]:
    """Paths with the higher side on their left, whose own log likelihood ratio z²/2 is at least so high.

    None is sought in a window that is centred on a ``known`` path.
    """

    def sharpest(centres: Array) -> list[Array]:
        members, radii, x, y = sites.around(centres, _WINDOW)
        spacing, values = math.sqrt(math.pi / members.shape[1]), sites.values[members] / sites.noise
        steps = ((np.dstack([x, y]) @ _NORMALS)[..., None] > spacing * _SHIFTS).reshape(*x.shape, -1)
        root = whiten(*null.covariances(sites, members), x, y, np.tile(np.eye(x.shape[1]), (len(x), 1, 1)))[0]
        e, u = root @ values[:, :, None], root.astype(np.float32) @ steps.astype(np.float32)
        variance = (np.sum(e * e, axis=1) + 1e-3) / (members.shape[1] - TERMS)
        z = (e.swapaxes(1, 2).astype(np.float32) @ u)[:, 0]
        z /= np.sqrt(variance * (np.einsum("gns,gns->gs", u, u) + _LEAST_INFORMATION))
        paths = []
        for window in np.flatnonzero(np.max(z * z, axis=1) / 2 > least_evidence).tolist():
            angle, shift = divmod(best := int(np.abs(z[window]).argmax()), len(_SHIFTS))
            ahead = np.sign(z[window, best]) * _NORMALS[::-1, angle] * [1, -1]
            path = _SHIFTS[shift] * _NORMALS[:, angle] + np.outer(_ALONG, ahead)
            paths.append(centres[window] + spacing * radii[window] * path)
        return paths

    centres = sites.centres(_WINDOW // _OVERLAP)
    if known:
        centres = centres[cKDTree(np.vstack(known)).query(centres)[0] > 2 * sites.spacing(centres)]
    return [path for part in map_chunks(sharpest, batches(centres, 1 + len(centres) // 24)) for path in part]

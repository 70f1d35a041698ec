"""A doubt of places beyond the anchors, where links are often blocked.

A blocked link reads long, so it passes for a clear one at a place further out. The mirror image
across the outermost anchors then fits better than the truth, for as long as the obstacle stands.
"""

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site

_AZIMUTHS = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_NORMALS = np.array([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])


class Hull:
    """The anchors' convex hull by its tangents, which one anchor or a line of them has too."""

    def __init__(self, site: Site) -> None:
        places = np.array([anchor.position[:2] for anchor in site.anchors])
        self._reach_m = (places @ _NORMALS).max(axis=0)

    def beyond_m(self, points: FloatArray) -> FloatArray:
        """(P,) how far the (P, 2) points lie outside it."""
        return (points @ _NORMALS - self._reach_m).max(axis=1, initial=0.0)

"""A start from ranges alone, for a filter that holds a single pose."""

import numpy as np

from mpc_localization.arraytypes import FloatArray

_MIN_SPREAD_M = 0.2
_MIN_TRAVEL_M = 0.5


def trilaterate(anchors: FloatArray, ranges_m: FloatArray, height_m: float) -> FloatArray | None:
    """The (2,) position from ranges to (A, 3) anchors; ``None`` if those lie on one line."""
    centre = anchors[:, :2].mean(axis=0)
    plan = anchors[:, :2] - centre
    if len(anchors) < 3 or np.linalg.svd(plan, compute_uv=False)[1] < _MIN_SPREAD_M:
        return None
    sides = (plan**2).sum(axis=1) - ranges_m**2 + (anchors[:, 2] - height_m) ** 2
    return centre + np.linalg.lstsq(2 * plan, sides - sides.mean(), rcond=None)[0]


class HeadingFinder:
    """Finds the yaw by turning the odometry's track onto the track of positions."""

    def __init__(self) -> None:
        self._count = 0
        self._sums = np.zeros(3, complex)

    def add(self, position: complex, odometry_position: complex) -> float | None:
        """The odometry frame's yaw in the map, once the platform has gone far enough."""
        self._count += 1
        self._sums += position, odometry_position, position * odometry_position.conjugate()
        mean, odometry_mean, product = self._sums / self._count
        if abs(odometry_position - odometry_mean) < _MIN_TRAVEL_M:
            return None
        return float(np.angle(product - mean * odometry_mean.conjugate()))

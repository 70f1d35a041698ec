"""The mirror image of a platform without odometry."""

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2, YAW, YAW_RATE


def mirror_image(
    hypotheses: Hypotheses, origin: complex, azimuth: float, is_walker: bool
) -> Hypotheses:
    """Of the best hypothesis, in the line through ``origin``.

    A walker's rates are along its own axes; a free platform's are the map's.
    """
    twin, point = hypotheses.take([0]), np.array([origin.real, origin.imag])
    cos, sin = np.cos(2 * azimuth), np.sin(2 * azimuth)
    mapping = np.eye(twin.mean.shape[1])
    mapping[:2, :2] = reflection = np.array([[cos, sin], [sin, -cos]])
    if is_walker:
        mapping[[YAW, V2, YAW_RATE]] *= -1
    else:
        mapping[V1 : V2 + 1, V1 : V2 + 1] = reflection
    twin.mean[:] = twin.mean @ mapping.T
    twin.mean[:, :2] += point - reflection @ point
    twin.mean[:, YAW] += 2 * azimuth * is_walker
    twin.covariance[:] = mapping @ twin.covariance @ mapping.T
    return twin

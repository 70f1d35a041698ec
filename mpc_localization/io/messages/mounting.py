"""Where the antenna sits, from TF and from parameters. Nodes and replays share this rule."""

import dataclasses
import math

from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.geometry.pose import Pose
from mpc_localization.io.messages.transforms import Transform

_DECIMALS = 9  # drops the rounding of a chain of transforms


def antenna_of(transform: Transform) -> AntennaSettings:
    """The antenna whose frame has this pose in the base frame; its tilt is not used."""
    values = (*transform.translation, math.degrees(transform.planar().yaw))
    return AntennaSettings(*(round(value, _DECIMALS) + 0.0 for value in values))


def transform_of(antenna: AntennaSettings) -> Transform:
    """The inverse of :func:`antenna_of`."""
    return Transform.from_pose(Pose(antenna.x, antenna.y, math.radians(antenna.yaw_deg)), antenna.z)


def mounted(given: AntennaSettings, found: Transform | AntennaSettings | None) -> AntennaSettings:
    """``given``, with each value that is left at zero taken from what was ``found`` in TF."""
    if found is None:
        return given
    antenna = antenna_of(found) if isinstance(found, Transform) else found
    return dataclasses.replace(
        antenna, **{name: value for name, value in vars(given).items() if value}
    )

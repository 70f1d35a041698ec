"""Where the antenna sits on the platform."""

import math
from dataclasses import dataclass

from mpc_localization.geometry.pose import Pose
from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class AntennaSettings(Settings):
    """The antenna's pose in the base frame, whose origin lies at the map's height zero."""

    prefix = "antenna."

    x: float = setting(
        0.0, "How far the antenna sits ahead of the base.", unit="m", low=-50, high=50
    )
    y: float = setting(0.0, "How far the antenna sits to the left.", unit="m", low=-50, high=50)
    z: float = setting(0.0, "Height of the antenna.", unit="m", low=-200, high=200)
    yaw_deg: float = setting(0.0, "Where the antenna faces.", unit="deg", low=-360, high=360)

    @property
    def mounting(self) -> Pose:
        """The antenna's planar pose in the base frame."""
        return Pose(self.x, self.y, math.radians(self.yaw_deg))

"""The site, its virtual anchors and planar poses."""

from mpc_localization.geometry.motion import Heading, Odometry, Trajectory
from mpc_localization.geometry.pose import Pose, wrap_angle
from mpc_localization.geometry.site import AccessPoint, Anchor, PathLoss, Reflector, Site

__all__ = [
    "AccessPoint",
    "Anchor",
    "Heading",
    "Odometry",
    "PathLoss",
    "Pose",
    "Reflector",
    "Site",
    "Trajectory",
    "wrap_angle",
]

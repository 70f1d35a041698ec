"""The robot: where it is and was, how sure that is, and what its antenna can see."""

import collections
import math

import numpy as np
from visualization_msgs.msg import Marker

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.localization import LocalizerSettings, PoseEstimate
from mpc_localization.ros.markers import shapes
from mpc_localization.scoring import ELLIPSE_95

_TRAIL_STEP_M, _TRAIL_POINTS = 0.1, 1000
_TRUTH_HEIGHT_M, _ESTIMATE_HEIGHT_M = 0.01, 0.04  # the estimate is drawn over the truth
_OUTLINE_M = ((0.3, 0.0), (-0.15, 0.15), (-0.15, -0.15), (0.3, 0.0))
_SECTOR_RADIUS_M = 0.8
_ARC_POINTS = 37


class Trail:
    """The last hundred metres or so of a trajectory."""

    def __init__(self) -> None:
        self.points: collections.deque[tuple[float, float]] = collections.deque(
            maxlen=_TRAIL_POINTS
        )

    def add(self, pose: Pose) -> None:
        """Keep the position, if it has moved enough to show."""
        if not self.points or math.dist(self.points[-1], pose[:2]) >= _TRAIL_STEP_M:
            self.points.append((pose.x, pose.y))

    def marker(self, name: str, now: Pose, z: float, colour: shapes.Colour, width: float) -> Marker:
        """The trail up to ``now``."""
        points = shapes.at_height([*self.points, now[:2]], z)
        return shapes.shape(name, Marker.LINE_STRIP, points, colour, width)


def truth_markers(pose: Pose, trail: Trail, furniture: FloatArray) -> list[Marker]:
    """What only the simulator knows."""
    z = _TRUTH_HEIGHT_M
    return [
        trail.marker("true_trajectory", pose, z, shapes.GREY, 0.09),
        shapes.lines("true_pose", [_outline(pose, z)], shapes.GREY, 0.05),
        shapes.shape(
            "furniture", Marker.LINE_LIST, shapes.at_height(furniture, z), shapes.GREY, 0.04
        ),
    ]


def estimate_markers(
    estimate: PoseEstimate, trail: Trail, settings: LocalizerSettings
) -> list[Marker]:
    """The pose with its 95% ellipse and its alternatives, the trajectory and the field of view."""
    pose, z = estimate.pose, _ESTIMATE_HEIGHT_M
    others = [_outline(other, z) for other, _ in estimate.alternatives]
    sector = _sector(pose.compose(settings.antenna.mounting), settings)
    return [
        trail.marker("trajectory", pose, z, shapes.BLUE, 0.035),
        shapes.lines("pose", [_outline(pose, z)], shapes.BLUE, 0.04),
        shapes.lines("alternatives", others, shapes.ORANGE, 0.04),
        shapes.shape("covariance", Marker.LINE_STRIP, _ellipse(estimate, z), shapes.PURPLE, 0.02),
        shapes.shape(
            "field_of_view", Marker.TRIANGLE_LIST, sector, shapes.faint(shapes.SKY, 0.3), 1.0
        ),
    ]


def _outline(pose: Pose, z: float) -> FloatArray:
    return shapes.at_height([pose.compose(Pose(x, y))[:2] for x, y in _OUTLINE_M], z)


def _arc(first_rad: float, last_rad: float) -> FloatArray:
    angles = np.linspace(first_rad, last_rad, _ARC_POINTS)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _ellipse(estimate: PoseEstimate, z: float) -> FloatArray:
    variances, axes = np.linalg.eigh(estimate.covariance[:2, :2])
    radii = np.sqrt(ELLIPSE_95 * np.maximum(variances, 0.0))
    return shapes.at_height((_arc(0.0, 2 * math.pi) * radii) @ axes.T + estimate.pose[:2], z)


def _sector(antenna: Pose, settings: LocalizerSettings) -> FloatArray:
    """A fan of triangles about the antenna's facing."""
    half_rad = math.radians(settings.field_of_view_deg) / 2
    rim = _SECTOR_RADIUS_M * _arc(antenna.yaw - half_rad, antenna.yaw + half_rad)
    fan = np.stack([np.zeros_like(rim[1:]), rim[:-1], rim[1:]], axis=1)
    return shapes.at_height(fan + antenna[:2], settings.antenna.z)

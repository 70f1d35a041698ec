"""What carries the antenna: a differential-drive robot, a walker or a free platform."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, segments, wrap_angle
from mpc_localization.settings import Settings, setting

_ARRIVED_M = 0.25
_STEERING_PER_S = 2.5
_ACCELERATION_M_S2 = 1.0
_STRIDE_HZ = 0.9
_SWAY_RAD = 0.08  # of a walker's chest about the way ahead
_SURGE = 0.1  # share by which a walker's speed swings with each step


class Twist(NamedTuple):
    """A velocity in the base frame, as in ``cmd_vel``."""

    forward_m_s: float = 0.0
    turn_rad_s: float = 0.0
    left_m_s: float = 0.0


@dataclass(frozen=True)
class PlatformSettings(Settings):
    """The platform and its own sensors."""

    prefix = "platform."

    kind: str = setting(
        "robot",
        "A robot has odometry; a free platform moves sideways and never turns.",
        choices=("robot", "walker", "free"),
    )
    rate_hz: float = setting(
        20.0, "Rate of odometry, heading and truth.", unit="Hz", low=1, high=1e4
    )
    speed_m_s: float = setting(0.5, "Speed along the route.", unit="m/s", low=0, high=100)
    turn_rad_s: float = setting(1.2, "Fastest turn on the route.", unit="rad/s", low=0.01, high=20)
    heading_sigma_deg: float = setting(
        0.0, "Noise of a heading sensor; 0 has none.", unit="deg", low=0
    )
    scale_sigma: float = setting(0.02, "Spread of odometry's scale errors.", low=0, high=0.5)
    drift_sigma_deg_m: float = setting(0.6, "Spread of its steady yaw drift.", unit="deg/m", low=0)
    slip_m: float = setting(0.01, "Its random error after one metre.", unit="m", low=0)
    slip_deg: float = setting(0.6, "Its random turn after one metre or radian.", unit="deg", low=0)


class Route:
    """Steers through (N, 2) waypoints for ever: round a closed route, else there and back."""

    def __init__(self, waypoints: FloatArray, settings: PlatformSettings) -> None:
        is_closed = len(waypoints) > 1 and np.allclose(waypoints[0], waypoints[-1])
        points = waypoints[:-1] if is_closed else np.vstack([waypoints, waypoints[-2:0:-1]])
        self._points: list[list[float]] = points.tolist()
        self._settings = settings
        self._next = 1 % len(self._points)

    def start(self) -> Pose:
        """At the first waypoint, facing the second."""
        (x, y), (next_x, next_y) = self._points[0], self._points[self._next]
        yaw = 0.0 if self._settings.kind == "free" else math.atan2(next_y - y, next_x - x)
        return Pose(float(x), float(y), yaw)

    def resume_near(self, pose: Pose) -> None:
        """Go on from the nearest leg."""
        legs = segments.ring_walls(np.array(self._points))
        nearest = int(segments.distances_to(np.array(pose[:2]), legs).argmin())
        self._next = (nearest + 1) % len(self._points)

    def steer(self, pose: Pose, step_s: float) -> Twist:
        """The velocity that leads on from ``pose``."""
        if len(self._points) < 2:
            return Twist()
        speed, limit = self._settings.speed_m_s, self._settings.turn_rad_s
        if math.dist(pose[:2], self._points[self._next]) < max(_ARRIVED_M, speed * step_s):
            self._next = (self._next + 1) % len(self._points)
        goal = pose.step_to(Pose(*self._points[self._next]))
        bearing = math.atan2(goal.y, goal.x)
        if self._settings.kind == "free":
            return Twist(speed * math.cos(bearing), 0.0, speed * math.sin(bearing))
        turn = min(max(bearing * min(_STEERING_PER_S, 1 / step_s), -limit), limit)
        return Twist(speed * max(math.cos(bearing), 0.0) ** 2, turn)


class Platform:
    """A platform in motion. ``pose`` and ``velocity`` are true; ``odometry`` drifts."""

    def __init__(
        self,
        waypoints: FloatArray,
        walls: FloatArray,
        settings: PlatformSettings,
        rng: np.random.Generator,
    ) -> None:
        self._route = Route(waypoints, settings)
        self._walls, self._settings, self._rng = walls, settings, rng
        self._scale, self._turn_scale = (1 + rng.normal(0, settings.scale_sigma, 2)).tolist()
        self._drift_rad_m = rng.normal(0, math.radians(settings.drift_sigma_deg_m))
        self._course = self._route.start()  # the pose without a walker's sway
        self._stride_rad = 0.0
        self.odometry = Pose()
        # A free platform stands for a trolley or a car that is under way from the start.
        self.velocity = self._route.steer(self._course, 0.0) if settings.kind == "free" else Twist()

    @property
    def pose(self) -> Pose:
        """The true pose of the base."""
        x, y, yaw = self._course
        return Pose(x, y, wrap_angle(yaw + _SWAY_RAD * math.sin(self._stride_rad)))

    def step(self, step_s: float, command: Twist | None = None) -> None:
        """Move on by ``command``, or along the route where there is none. Walls stop the base."""
        wanted = self._route.steer(self._course, step_s) if command is None else command
        if self._settings.kind != "free":
            most, now = _ACCELERATION_M_S2 * step_s, self.velocity.forward_m_s
            wanted = Twist(min(max(wanted.forward_m_s, now - most), now + most), wanted.turn_rad_s)
        forward, turn, left = (step_s * part for part in wanted)
        if self._settings.kind == "walker" and forward:
            self._stride_rad += 2 * math.pi * _STRIDE_HZ * step_s
            forward *= 1 + _SURGE * math.sin(2 * self._stride_rad)
        moved = self._course.compose(_arc(forward, turn, left))
        leg = np.array([[*self._course[:2], *moved[:2]]])
        if segments.count_crossings(leg, self._walls)[0]:
            forward, left, wanted = 0.0, 0.0, Twist(0.0, wanted.turn_rad_s)
            moved = self._course.compose(Pose(0.0, 0.0, turn))
        self._course, self.velocity = moved, wanted
        self._count_wheels(forward, turn)

    def carry_to(self, pose: Pose) -> None:
        """Move the platform without its wheels noticing."""
        self._course = pose
        self._route.resume_near(pose)

    def read_heading(self) -> float:
        """One reading of the heading sensor."""
        noise = self._rng.normal(0, math.radians(self._settings.heading_sigma_deg))
        return wrap_angle(self.pose.yaw + noise)

    def _count_wheels(self, forward: float, turn: float) -> None:
        slip, twist = self._rng.standard_normal(2).tolist()
        slip *= self._settings.slip_m * math.sqrt(abs(forward))
        twist *= math.radians(self._settings.slip_deg) * math.sqrt(abs(forward) + abs(turn))
        counted_turn = self._turn_scale * turn + self._drift_rad_m * forward + twist
        self.odometry = self.odometry.compose(_arc(self._scale * forward + slip, counted_turn, 0.0))


def _arc(forward: float, turn: float, left: float) -> Pose:
    half_turn = Pose(0.0, 0.0, turn / 2)
    return half_turn.compose(Pose(forward, left, turn / 2))

"""What is known of a route without the radio, and how far that is trusted."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import Pose, Trajectory, wrap_angle


@dataclass(frozen=True)
class MotionModel:
    """The wheels' slips are first guesses, which the adjustment scales as the residuals show."""

    slip_limits: tuple[float, float] = (0.2, 30.0)  # of the factor on those
    slip_prior_rows: float = 3.0  # what the first guesses are worth
    crude_slips: float = 1.5  # beyond which odometry is no wheels' count
    crude_scale_sigma: float = 0.07
    still: float = 5e-4  # the least deviation of a step, in metres or radians
    turn_m: float = 0.5  # the travel that a radian counts as, in spacing the poses
    acceleration: float = 1.0  # root spectral density without odometry, in m/s^1.5
    heading_sigma_rad: float = math.radians(5)
    first_turn_m: float = 1.5  # of travel, before the radio shows a course
    yaw_baseline_m: float = 0.5  # over which the course gives the yaw that poses lack

    # The radio against the motion: late by a delay, smoothed by a running mean (as half the
    # variance of its window), and with its phase centre off the stated lever arm in x and y.
    radio_sigmas: tuple[float, ...] = (0.25, 0.01, 0.06, 0.06)
    speed_span_s: float = 0.2  # to each side, over which a velocity is taken

    # Poses from a map. Their errors last, but for jumps and some jitter.
    pose_sigma_m: float = 0.04  # about a cell of the map
    pose_distance_m: float = 5.0  # of travel, over which an error lasts
    pose_lever_m: float = 2.0  # the error of position, over that of the yaw


MODEL = MotionModel()


def no_poses() -> Trajectory:
    """An empty trajectory."""
    return Trajectory(np.zeros(0), np.zeros((0, 3)))


@dataclass(frozen=True, eq=False)
class Motion:
    """Odometry, headings and given ``poses``, each of which may be empty.

    ``pose_sigma_m`` is zero for the truth. The route begins at ``start``, within ``start_sigma``
    metres and radians. With ``fits_radio``, the radio's delay and lever arm are unknowns.
    """

    odometry: Trajectory = field(default_factory=no_poses)
    headings: Trajectory = field(default_factory=no_poses)
    poses: Trajectory = field(default_factory=no_poses)
    pose_sigma_m: float = MODEL.pose_sigma_m
    start: Pose | None = None
    start_sigma: float = 1e-4
    acceleration: float = MODEL.acceleration
    fits_radio: bool = False

    @property
    def has_yaws(self) -> bool:
        """Whether the poses have yaws; a tracker of positions writes zeros."""
        return bool(self.poses.poses[:, 2].any())

    def given_route(self) -> Trajectory:
        """The poses, with any missing yaws from the odometry's course against theirs."""
        if self.has_yaws or not len(self.odometry) or len(self.poses) < 3:
            return self.poses
        time_s = self.poses.time_s
        wheels = self.odometry.at(time_s)
        counted = np.gradient(places(wheels))
        agreement = np.gradient(places(self.poses.poses)) * counted.conj()
        width = min(MODEL.yaw_baseline_m / max(np.abs(counted).mean(), 1e-9), len(time_s))
        turn = np.arctan2(*(gaussian_filter1d(p, width) for p in (agreement.imag, agreement.real)))
        yaws = wrap_angle(wheels[:, 2] + turn)
        return Trajectory(time_s, np.column_stack([self.poses.poses[:, :2], yaws]))


def places(poses: FloatArray) -> ComplexArray:
    """``x + iy`` of rows that begin with x and y."""
    return poses[..., 0] + 1j * poses[..., 1]


def steps_between(first: FloatArray, second: FloatArray) -> FloatArray:
    """(N, 3) motions from some poses to others, each in the frame that it starts from."""
    moved = (places(second) - places(first)) * np.exp(-1j * first[:, 2])
    return np.column_stack([moved.real, moved.imag, wrap_angle(second[:, 2] - first[:, 2])])


def composed(poses: FloatArray, steps: FloatArray) -> FloatArray:
    """Where (N, 3) steps lead from one pose, or from one each."""
    place = places(poses) + places(steps) * np.exp(1j * poses[..., 2])
    return np.column_stack([place.real, place.imag, poses[..., 2] + steps[:, 2]])


def chained(first: FloatArray, steps: FloatArray) -> FloatArray:
    """(N + 1, 3): a pose, and those that N steps lead to in turn."""
    yaws = first[2] + np.append(0.0, np.cumsum(steps[:, 2]))
    place = places(first) + np.append(0.0, np.cumsum(places(steps) * np.exp(1j * yaws[:-1])))
    return np.column_stack([place.real, place.imag, yaws])


def travel_m(route: Trajectory, turn_m: float = 0.0) -> FloatArray:
    """(N,) the way gone at each stamp, with a radian counted as ``turn_m``."""
    steps = steps_between(route.poses[:-1], route.poses[1:])
    return np.append(0.0, np.cumsum(np.abs(places(steps)) + turn_m * np.abs(steps[:, 2])))


def spaced_stamps(route: Trajectory, spacing_m: float, most: int) -> FloatArray:
    """The ends of a route, and stamps at even travel between; further apart if over ``most``."""
    gone_m = travel_m(route, MODEL.turn_m)
    stretch = gone_m // max(spacing_m, gone_m[-1] / most)
    return np.union1d(route.time_s[np.unique(stretch, return_index=True)[1]], route.time_s[-1:])

"""A robot keeps clear of walls, so doors and corridors bound what the radios leave open."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import segments
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Parameters
from mpc_localization.localization.filter.population import major_axes
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.platform import Platform


@dataclass(frozen=True)
class ClearanceModel:
    """The bound is soft, since robots differ."""

    radius_m: float = 0.22  # Nav2's default for a robot
    radius_sigma_m: float = 0.1
    stride_m: float = 0.5  # about a door's depth, so that each counts once
    stride_sigmas: float = 2.0  # a wider Gaussian meets the same walls for longer
    least_length_sigmas: float = 3.0  # of a wall; the robot may be on any side of a shorter one
    crossed_widening: float = 4.0  # of a pose's variance, once the walls have failed to hold it
    stale_share: float = 0.05  # of a plan's walls, that are gone or are doors


MODEL = ClearanceModel()
_SIDES = 2  # of a door or a corridor


class Clearance:
    """Cuts each Gaussian off at its nearest walls, once for each stride."""

    def __init__(self, walls: FloatArray, mounting: Mounting, parameters: Parameters) -> None:
        self._has_arm = bool(mounting.arm)
        self._walls, self._lengths_m = walls, segments.segment_lengths(walls)
        self._used_at_m = 0.0
        # Where each hypothesis was a stride ago, and whether its side of the walls is known.
        *self._place, self._has_side = parameters.declare_memory(np.zeros(3)).tolist()

    def start(self, hypotheses: Hypotheses) -> None:
        """A pose was given, so it is known on which side of each wall the robot is."""
        hypotheses.memory[:, self._place] = hypotheses.mean[:, :2]
        hypotheses.memory[:, self._has_side] = True

    def correct(self, hypotheses: Hypotheses, platform: Platform, is_coarse: bool) -> None:
        """A position that is sharper than the bound is left alone.

        A coarse sensor cannot tell which side of a wall it is on. That is then known only of a
        pose that was given, that odometry has carried since, and that has gone through no wall.
        """
        if platform.trail.travel_m - self._used_at_m < MODEL.stride_m or not len(self._walls):
            return
        self._used_at_m = platform.trail.travel_m
        self._follow(hypotheses, is_coarse)
        sigmas_m = np.sqrt(major_axes(hypotheses.covariance)[0])
        trust = np.minimum(MODEL.stride_m / (MODEL.stride_sigmas * sigmas_m), 1.0)
        if self._has_arm:  # without a yaw, the base may be on any side of the antenna
            trust *= hypotheses.covariance[:, YAW, YAW] < KNOWN_YAW_VARIANCE
        if is_coarse:
            is_carried = hypotheses.confirmed & (platform.model == "wheeled")
            trust *= hypotheses.memory[:, self._has_side] * is_carried
        if sigmas_m[0] < MODEL.radius_sigma_m or not trust.any():
            return
        points, every = hypotheses.mean[:, :2], np.arange(len(hypotheses))
        is_short = self._lengths_m < MODEL.least_length_sigmas * sigmas_m[:, None]
        distances_m = np.where(is_short, np.inf, segments.distances_to(points, self._walls))
        for nearest in np.argsort(distances_m, axis=1)[:, :_SIDES].T:
            walls = self._walls[nearest]
            shares = segments.nearest_shares(points, walls)[every, every, None]
            toward = walls[:, :2] + shares * (walls[:, 2:] - walls[:, :2]) - points
            distance_m = np.maximum(distances_m[every, nearest], segments.TOUCH_M)
            rows = np.zeros(hypotheses.mean.shape)
            rows[:, :2] = toward / distance_m[:, None]
            room_m = distance_m - MODEL.radius_m
            hypotheses.update_by_bound(rows, room_m, MODEL.radius_sigma_m, MODEL.stale_share, trust)

    def _follow(self, hypotheses: Hypotheses, is_coarse: bool) -> None:
        """A pose that goes through a wall is unlikely, and the bound would push it further off."""
        strides = np.hstack([hypotheses.memory[:, self._place], hypotheses.mean[:, :2]])
        hypotheses.memory[:, self._place] = hypotheses.mean[:, :2]
        has_side = hypotheses.memory[:, self._has_side] > 0
        if not is_coarse or not has_side.any():
            return
        is_long = self._lengths_m >= MODEL.least_length_sigmas * MODEL.radius_m
        crossed = has_side & (segments.count_crossings(strides, self._walls[is_long]) > 0)
        hypotheses.memory[crossed, self._has_side] = False
        hypotheses.covariance[crossed, :3, :3] *= MODEL.crossed_widening
        hypotheses.log_weight[crossed] += math.log(MODEL.stale_share)
        hypotheses.rank()

"""The route as unknowns of the adjustment, held together by odometry, given poses or inertia."""

import copy
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.geometry import Trajectory, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Rows, Term
from mpc_localization.localization.models.motion_errors import ROUGH_WHEELS
from mpc_localization.localization.models.range_errors import MEDIAN_SIGMAS
from mpc_localization.localization.survey.adjustment.motion import (
    MODEL,
    Motion,
    chained,
    composed,
    places,
    steps_between,
    travel_m,
)

SCALE, TURN_SCALE, DRIFT_PER_M, DRIFT_PER_S = range(4)  # the odometry's errors
_WHEEL_SIGMAS = np.array(ROUGH_WHEELS.error_sigmas())
_DAMPING = 1e-2  # on all poses together: keeps one that nothing observes where it is
_KNOWN = 1e14


class Stations(NamedTuple):
    """Where S measurements were taken: the nearest pose, and the antenna as seen from there."""

    pose: IntArray
    arm: ComplexArray
    turn_rad: FloatArray
    height_m: float

    def select(self, rows: IntArray | BoolArray) -> "Stations":
        """Some of them."""
        return Stations(self.pose[rows], self.arm[rows], self.turn_rad[rows], self.height_m)


class Route:
    """N ``poses`` of the base, then the odometry's ``wheel_errors``, from column ``start`` on.

    Measurements between two poses are tied to the nearer one, so a long drive needs few poses.
    """

    def __init__(self, motion: Motion, guess: Trajectory) -> None:
        self.motion, self.time_s, self.poses = motion, guess.time_s, guess.poses.copy()
        self.start, self.size = 0, 3 * len(guess) + len(_WHEEL_SIGMAS)
        self.wheel_errors = np.zeros(len(_WHEEL_SIGMAS))
        self.slips = np.ones(2)  # factors on those of position and of yaw
        self._slip_rows: list[list[Rows]] = []
        self._given = motion.poses.at(self.time_s) if len(motion.poses) else None
        self._has_step = np.zeros(len(guess) - 1, bool)
        if len(odometry := motion.odometry):
            covered = (self.time_s >= odometry.time_s[0]) & (self.time_s <= odometry.time_s[-1])
            self._has_step = covered[1:] & covered[:-1]
            wheels = odometry.at(self.time_s)
            self._steps = steps_between(wheels[:-1], wheels[1:])
        self.gone_m = travel_m(guess)

    @property
    def columns(self) -> IntArray:
        """Of each pose's x."""
        return self.start + 3 * np.arange(len(self.poses))

    @property
    def band(self) -> slice:
        """The columns of all poses."""
        return slice(self.start, self.start + self.poses.size)

    def copy(self) -> "Route":
        """One to try something on."""
        twin = copy.copy(self)
        twin.poses, twin.wheel_errors = self.poses.copy(), self.wheel_errors.copy()
        return twin

    def dead_reckoned(self, time_s: FloatArray) -> "Route":
        """The route that the corrected odometry gives from this one's first pose."""
        return self._followed(time_s, np.tile(self.poses[0], (len(time_s), 1)), 0)

    def on_stamps(self, time_s: FloatArray) -> "Route":
        """This route with other poses; beyond its end, it follows the corrected odometry."""
        last = int(np.searchsorted(time_s, self.time_s[-1], "right")) - 1
        return self._followed(time_s, self.at(time_s), last)

    def _followed(self, time_s: FloatArray, poses: FloatArray, last: int) -> "Route":
        route = Route(self.motion, Trajectory(time_s, poses))
        route.wheel_errors, route.slips = self.wheel_errors.copy(), self.slips
        if len(self.motion.odometry) and 0 <= last < len(time_s) - 1:
            route.poses[last:] = chained(route.poses[last], route._corrected_steps()[last:])
            route.gone_m = travel_m(Trajectory(time_s, route.poses))
        return route

    def at(self, time_s: FloatArray) -> FloatArray:
        """(T, 3) poses of the base at any stamps."""
        if not (len(self.motion.odometry) or len(self.motion.poses)):
            return Trajectory(self.time_s, self.poses).at(time_s)
        after = np.searchsorted(self.time_s, time_s).clip(1, len(self.time_s) - 1)
        share = ((time_s - self.time_s[after - 1]) / np.diff(self.time_s)[after - 1]).clip(0, 1)
        early, late = (
            composed(self.poses[k], self._steps_from(k, time_s)) for k in (after - 1, after)
        )
        change = late - early
        change[:, 2] = wrap_angle(change[:, 2])
        return early + share[:, None] * change

    def stations(self, time_s: FloatArray, antenna: AntennaSettings) -> Stations:
        """For measurements at these stamps."""
        pose = np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s)
        steps = self._steps_from(pose, time_s)
        arm = places(steps) + complex(antenna.x, antenna.y) * np.exp(1j * steps[:, 2])
        return Stations(pose, arm, steps[:, 2] + antenna.mounting.yaw, antenna.z)

    def antennas(self, stations: Stations) -> FloatArray:
        """(S, 4): the antenna's x, y, z and yaw at each station."""
        base = self.poses[stations.pose]
        place = places(base) + stations.arm * np.exp(1j * base[:, 2])
        height = np.full(len(base), stations.height_m)
        return np.column_stack([place.real, place.imag, height, base[:, 2] + stations.turn_rad])

    def terms(self, stations: Stations, by_place: FloatArray) -> list[Term]:
        """The gradient by the poses, from the (S, 2) one by the antenna's place."""
        pose, (by_x, by_y) = stations.pose, by_place.T
        arm, column = stations.arm * np.exp(1j * self.poses[pose, 2]), self.columns[pose]
        return [(column, by_x), (column + 1, by_y), (column + 2, by_y * arm.real - by_x * arm.imag)]

    def constrain(self, equations: Equations) -> None:
        """Add all that is known of the motion."""
        motion, count = self.motion, len(self.poses)
        every = self.start + np.arange(3 * count)
        equations.add(np.zeros(3 * count), _DAMPING / count, (every, 1.0))
        wheels = self.band.stop + np.arange(len(_WHEEL_SIGMAS))
        equations.add_normal(-self.wheel_errors, _WHEEL_SIGMAS, (wheels, 1.0))
        if motion.start is not None:
            residual = np.array(motion.start) - self.poses[0]
            residual[2] = wrap_angle(residual[2])
            equations.add_normal(residual, motion.start_sigma, (every[:3], 1.0))
        if len(motion.headings):
            residual = wrap_angle(motion.headings.at(self.time_s)[:, 2] - self.poses[:, 2])
            equations.add_robust(residual, MODEL.heading_sigma_rad, (self.columns + 2, 1.0))
        if self._has_step.any():
            self._follow_wheels(equations, wheels)
        if self._given is None:
            self._keep_speed(equations)
        else:
            self._follow_poses(equations, self._given)

    def move(self, step: FloatArray) -> None:
        """Take a step of all the adjustment's unknowns."""
        self.poses += step[self.band].reshape(-1, 3)
        self.wheel_errors += step[self.band.stop : self.start + self.size]

    def learn_slips(self, equations: Equations) -> None:
        """Scale the odometry's random errors to what these solved equations show."""
        if self._slip_rows:
            factors = [
                equations.variance_factor(rows, slip**-2, MODEL.slip_prior_rows)
                for rows, slip in zip(self._slip_rows, self.slips, strict=True)
            ]
            self.slips = np.clip(self.slips * np.sqrt(factors), *MODEL.slip_limits)

    def _steps_from(self, pose: IntArray, time_s: FloatArray) -> FloatArray:
        motion = self.motion
        is_exact = len(motion.poses) and motion.has_yaws and not motion.pose_sigma_m
        source = motion.odometry if len(motion.odometry) and not is_exact else motion.poses
        if not len(source):
            return np.zeros((len(pose), 3))
        return steps_between(source.at(self.time_s[pose]), source.at(time_s))

    def _corrected_steps(self) -> FloatArray:
        ahead, _, turn = self._steps.T
        steps = self._steps * (1 + self.wheel_errors[SCALE])
        causes = np.column_stack([turn, ahead, np.diff(self.time_s)])
        steps[:, 2] = turn + causes @ self.wheel_errors[TURN_SCALE:]
        return steps

    def _follow_wheels(self, equations: Equations, wheels: IntArray) -> None:
        rows = np.flatnonzero(self._has_step)
        first, second = self.columns[rows], self.columns[rows + 1]
        ahead, left, turn = self._steps[rows].T
        moved = steps_between(self.poses[rows], self.poses[rows + 1])
        residual = self._corrected_steps()[rows] - moved
        cos, sin = np.cos(self.poses[rows, 2]), np.sin(self.poses[rows, 2])
        root = np.sqrt(np.hypot(ahead, left) + MODEL.turn_m * np.abs(turn))
        # Slips are judged in the wheels' own units, or else a route would gain by shrinking.
        stretch = 1 + self.wheel_errors[SCALE]
        shifts = [
            equations.add_robust(
                residual[:, axis],
                stretch * np.hypot(self.slips[0] * slip_m * root, MODEL.still),
                *((second, by_x), (second + 1, by_y), (first, -by_x), (first + 1, -by_y)),
                *((first + 2, by_yaw), (wheels[SCALE], -moved[:, axis] / stretch)),
            )
            for axis, slip_m, by_x, by_y, by_yaw in (
                (0, ROUGH_WHEELS.slip_along_m, cos, sin, moved[:, 1]),
                (1, ROUGH_WHEELS.slip_across_m, -sin, cos, -moved[:, 0]),
            )
        ]
        turns = equations.add_robust(
            wrap_angle(residual[:, 2]),
            np.hypot(self.slips[1] * ROUGH_WHEELS.turn_in_travel_rad * root, MODEL.still),
            *((second + 2, 1.0), (first + 2, -1.0), (wheels[TURN_SCALE], -turn)),
            *((wheels[DRIFT_PER_M], -ahead), (wheels[DRIFT_PER_S], -np.diff(self.time_s)[rows])),
        )
        self._slip_rows = [shifts, [turns]]

    def _follow_poses(self, equations: Equations, given: FloatArray) -> None:
        """Their error is a Gauss-Markov process along the route, whose steps may be jumps."""
        errors, sigma_m = given - self.poses, self.motion.pose_sigma_m
        errors[:, 2] = wrap_angle(errors[:, 2])
        rows = np.flatnonzero(self.motion.poses.covers(self.time_s))
        lengths = np.maximum(np.diff(self.gone_m[rows]), MODEL.still) / MODEL.pose_distance_m
        shares = np.minimum((np.append(lengths, 2.0) + np.append(2.0, lengths)) / 4, 1.0)
        for axis in range(3 if self.motion.has_yaws else 2):
            error, columns = errors[rows, axis], self.columns[rows] + axis
            if not sigma_m:
                equations.add(error, _KNOWN, (columns, 1.0))
                continue
            sigma = sigma_m / MODEL.pose_lever_m if axis == 2 else sigma_m
            equations.add_robust(error, sigma / np.sqrt(shares), (columns, 1.0))
            change = np.hypot(sigma * np.sqrt(2 * lengths), self._jitter(given, axis))
            equations.add_robust(np.diff(error), change, (columns[1:], 1.0), (columns[:-1], -1.0))

    def _jitter(self, given: FloatArray, axis: int) -> float:
        """The deviation of a step of the given poses, from how it differs from the last one."""
        steps = steps_between(given[:-1], given[1:])
        if self._has_step.any():
            steps = steps - self._steps
        if len(steps) < 2:
            return 0.0
        bends = np.abs(np.diff(steps[:, 2] if axis == 2 else steps[:, :2], axis=0))
        return float(np.median(bends)) / MEDIAN_SIGMAS / math.sqrt(3)

    def _keep_speed(self, equations: Equations) -> None:
        middle = 1 + np.flatnonzero(~(self._has_step[1:] & self._has_step[:-1]))
        before, after = (np.diff(self.time_s)[middle + shift] for shift in (-1, 0))
        for axis in range(2):
            place, columns = self.poses[:, axis], self.columns + axis
            change = (place[middle + 1] - place[middle]) / after
            change -= (place[middle] - place[middle - 1]) / before
            equations.add_robust(
                -change,
                self.motion.acceleration * np.sqrt((before + after) / 3),
                (columns[middle - 1], 1 / before),
                (columns[middle], -1 / before - 1 / after),
                (columns[middle + 1], 1 / after),
            )

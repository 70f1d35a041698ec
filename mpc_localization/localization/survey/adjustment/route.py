"""The route as unknowns of the adjustment, held together by odometry, given poses or inertia."""

import copy
import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.geometry import Trajectory, wrap_angle
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.batch.equations import Equations, Rows, Term, cauchy_weights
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
DELAY, SMOOTHING, ARM_X, ARM_Y = range(4)  # the radio's, against the motion
_WHEEL_SIGMAS = np.array(ROUGH_WHEELS.error_sigmas())
_DAMPING = 1e-2  # on all poses together: keeps one that nothing observes where it is
_CAUCHY_KEEPS = 0.75  # of the squares of normal errors
_KNOWN = 1e14


class Stations(NamedTuple):
    """Where S measurements were taken: the nearest pose, and the antenna as seen from there.

    ``shifts`` is (K, S): how the radio's errors and the wheels' scale move the antenna. ``arm`` has
    ``delay_s`` in it already, so that only the rest of the delay is taken along a straight line.
    ``rise_m`` is how far each is above ``height_m``.
    """

    pose: IntArray
    arm: ComplexArray
    turn_rad: FloatArray
    height_m: float
    shifts: ComplexArray
    delay_s: float
    rise_m: FloatArray

    def select(self, rows: IntArray | BoolArray) -> "Stations":
        """Some of them."""
        some = self.pose[rows], self.arm[rows], self.turn_rad[rows]
        return Stations(*some, self.height_m, self.shifts[:, rows], self.delay_s, self.rise_m[rows])


class Route:
    """N ``poses`` of the base, its ``radio_errors`` and ``wheel_errors``, from column ``start`` on.

    Measurements between two poses are tied to the nearer one, so a long drive needs few poses.
    """

    def __init__(self, motion: Motion, guess: Trajectory) -> None:
        self.motion, self.time_s, self.poses = motion, guess.time_s, guess.poses.copy()
        self.wheel_errors = np.zeros(len(_WHEEL_SIGMAS))
        self.radio_errors = np.zeros(len(MODEL.radio_sigmas))
        self.start, self.size = 0, 3 * len(guess) + len(_WHEEL_SIGMAS) + len(self.radio_errors)
        self.slips = np.ones(
            4
        )  # factors on those along, across, and of the yaw in travel and turns
        self._slip_rows: list[tuple[Rows, FloatArray | float]] = []  # with its share of each
        self._given = motion.poses.at(self.time_s) if len(motion.poses) else None
        self._has_step = np.zeros(len(guess) - 1, bool)
        if len(odometry := motion.odometry):
            covered = (self.time_s >= odometry.time_s[0]) & (self.time_s <= odometry.time_s[-1])
            self._has_step = covered[1:] & covered[:-1]
            wheels = odometry.at(self.time_s)
            self._steps = steps_between(wheels[:-1], wheels[1:])
        self.gone_m = travel_m(guess)
        is_exact = len(motion.poses) and motion.has_yaws and not motion.pose_sigma_m
        self._is_counted = len(odometry) > 0 and not is_exact  # the way between poses, by wheels

    @property
    def columns(self) -> IntArray:
        """Of each pose's x."""
        return self.start + 3 * np.arange(len(self.poses))

    @property
    def band(self) -> slice:
        """The columns of all poses."""
        return slice(self.start, self.start + self.poses.size)

    @property
    def error_columns(self) -> list[IntArray]:
        """Of the ``radio_errors``, and of the ``wheel_errors``."""
        return np.split(np.arange(self.band.stop, self.start + self.size), [len(self.radio_errors)])

    @property
    def is_crude(self) -> bool:
        """Whether the odometry slips as much as motor commands or a walker's steps do."""
        return bool(np.log(self.slips).mean() > math.log(MODEL.crude_slips))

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
        route.radio_errors = self.radio_errors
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

    def stations(
        self, time_s: FloatArray, antenna: AntennaSettings, own: FloatArray | None = None
    ) -> Stations:
        """For measurements at these stamps, which may have (S, 3) lever arms of their ``own``."""
        own = np.tile((antenna.x, antenna.y, antenna.z), (len(time_s), 1)) if own is None else own
        delay_s, span_s = float(self.radio_errors[DELAY]), MODEL.speed_span_s
        pose = np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s - delay_s)
        around_s = [0.0, -span_s, span_s][: 3 if self.motion.fits_radio else 1]
        steps = self._steps_from(
            np.tile(pose, len(around_s)), np.add.outer(around_s, time_s - delay_s).ravel()
        ).reshape(len(around_s), -1, 3)
        ahead = np.exp(1j * steps[..., 2])
        arms, shifts = places(steps) + places(own) * ahead, ahead[:0]
        if self.motion.fits_radio:
            now, before, after = arms
            bend = (before + after - 2 * now) / span_s**2
            speed, counted = (after - before) / (2 * span_s), places(steps[0]) * self._is_counted
            shifts = np.array([-speed, bend, ahead[0], 1j * ahead[0], counted])
        turn_rad = steps[0, :, 2] + antenna.mounting.yaw
        return Stations(pose, arms[0], turn_rad, antenna.z, shifts, delay_s, own[:, 2] - antenna.z)

    def antennas(self, stations: Stations) -> FloatArray:
        """(S, 4): the antenna's x, y, z and yaw at each station."""
        base = self.poses[stations.pose]
        place = places(base) + self._arms(stations) * np.exp(1j * self.poses[:, 2])[stations.pose]
        height = stations.height_m + stations.rise_m
        return np.column_stack([place.real, place.imag, height, base[:, 2] + stations.turn_rad])

    def terms(self, stations: Stations, by_place: FloatArray) -> list[Term]:
        """The gradient by the route's unknowns, from the (S, 2) one by the antenna's place."""
        column, (by_x, by_y) = self.columns[stations.pose], by_place.T
        by_arm = (by_x - 1j * by_y) * np.exp(1j * self.poses[:, 2])[stations.pose]
        return [
            *(
                (column, by_x),
                (column + 1, by_y),
                (column + 2, -(by_arm * self._arms(stations)).imag),
            ),
            (
                self.band.stop + np.arange(len(stations.shifts))[:, None],
                (by_arm * stations.shifts).real,
            ),
        ]

    def constrain(self, equations: Equations) -> None:
        """Add all that is known of the motion."""
        motion, count = self.motion, len(self.poses)
        every = self.start + np.arange(3 * count)
        equations.add(np.zeros(3 * count), _DAMPING / count, (every, 1.0))
        radio, wheels = self.error_columns
        equations.add_robust(-self.radio_errors, MODEL.radio_sigmas, (radio, 1.0))
        scale_sigma = MODEL.crude_scale_sigma if self.is_crude else _WHEEL_SIGMAS[SCALE]
        equations.add_robust(-self.wheel_errors[:1], scale_sigma, (wheels[SCALE], 1.0))
        equations.add_normal(-self.wheel_errors[1:], _WHEEL_SIGMAS[1:], (wheels[1:], 1.0))
        if motion.start is not None:
            residual = np.array(motion.start) - self.poses[0]
            residual[2] = wrap_angle(residual[2])
            sigma = np.hypot(motion.start_sigma, (0.0, 0.0, self._first_turn_sigma()))
            equations.add_normal(residual, sigma, (every[:3], 1.0))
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
        radio, wheels = self.error_columns
        self.wheel_errors += step[wheels]
        self.radio_errors = self.radio_errors + step[radio]

    def learn_slips(self, equations: Equations) -> None:
        """Scale the odometry's random errors to what these solved equations show."""
        if self._slip_rows:
            squares, redundancy = np.array([equations.misfit(*part) for part in self._slip_rows]).T
            usual = max(
                float(np.mean(self.slips**2)), 1.0
            )  # odometry that is crude in one way is in all
            squares = squares / _CAUCHY_KEEPS + MODEL.slip_prior_rows * usual / self.slips**2
            factors = squares / (redundancy + MODEL.slip_prior_rows)
            self.slips = np.clip(self.slips * np.sqrt(factors), *MODEL.slip_limits)

    def _first_turn_sigma(self) -> float:
        """Only the wheels tie a site to the start's yaw, and a crude turn errs alike throughout."""
        if not self._has_step.any():
            return 0.0
        is_first = np.cumsum(np.abs(places(self._steps))) < MODEL.first_turn_m
        return float(self.slips[0] * ROUGH_WHEELS.slip_along_m * self._steps[is_first, 2].sum())

    def _arms(self, stations: Stations) -> ComplexArray:
        errors = np.append(self.radio_errors, self.wheel_errors[SCALE])
        errors[DELAY] -= stations.delay_s
        return stations.arm + errors[: len(stations.shifts)] @ stations.shifts

    def _steps_from(self, pose: IntArray, time_s: FloatArray) -> FloatArray:
        motion = self.motion
        source = motion.odometry if self._is_counted else motion.poses
        if not len(source):
            return np.zeros((len(pose), 3))
        return steps_between(source.at(self.time_s)[pose], source.at(time_s))

    def _corrected_steps(self) -> FloatArray:
        ahead, _, turn = self._steps.T
        steps = self._steps * (1 + self.wheel_errors[SCALE])
        causes = np.column_stack([turn, ahead, np.diff(self.time_s)])
        more = causes @ self.wheel_errors[TURN_SCALE:]
        return _turned(steps, more / 2) + np.outer(more, (0, 0, 1))

    def _follow_wheels(self, equations: Equations, wheels: IntArray) -> None:
        rows = np.flatnonzero(self._has_step)
        first, second = self.columns[rows], self.columns[rows + 1]
        ahead, left, turn = self._steps[rows].T
        # Steps are seen from halfway through their turn, whose error then does not move them.
        both = steps_between(self.poses[rows], self.poses[rows + 1]), self._corrected_steps()[rows]
        moved, counted = (_turned(steps, -steps[:, 2] / 2) for steps in both)
        residual = counted - moved
        yaw = self.poses[rows, 2] + moved[:, 2] / 2
        cos, sin = np.cos(yaw), np.sin(yaw)
        root = np.sqrt(np.hypot(ahead, left) + MODEL.turn_m * np.abs(turn))
        # Slips are judged in the wheels' own units, or else a route would gain by shrinking.
        stretch = 1 + self.wheel_errors[SCALE]
        shifts = [
            equations.add_robust(
                residual[:, axis],
                stretch * np.hypot(self.slips[axis] * slip_m * root, MODEL.still),
                *((second, by_x), (second + 1, by_y), (first, -by_x), (first + 1, -by_y)),
                *((first + 2, by_yaw / 2), (second + 2, by_yaw / 2)),
                (wheels[SCALE], -moved[:, axis] / stretch),
            )
            for axis, slip_m, by_x, by_y, by_yaw in (
                (0, ROUGH_WHEELS.slip_along_m, cos, sin, moved[:, 1]),
                (1, ROUGH_WHEELS.slip_across_m, -sin, cos, -moved[:, 0]),
            )
        ]
        in_travel = self.slips[2] * ROUGH_WHEELS.turn_in_travel_rad * np.sqrt(np.hypot(ahead, left))
        in_turns = self.slips[3] * ROUGH_WHEELS.turn_in_turn_rad * np.sqrt(np.abs(turn))
        sigma_rad = np.hypot(np.hypot(in_travel, in_turns), MODEL.still)
        turns = equations.add_robust(
            wrap_angle(residual[:, 2]),
            sigma_rad,
            *((second + 2, 1.0), (first + 2, -1.0), (wheels[TURN_SCALE], -turn)),
            *((wheels[DRIFT_PER_M], -ahead), (wheels[DRIFT_PER_S], -np.diff(self.time_s)[rows])),
        )
        self._slip_rows = [(one, 1.0) for one in shifts]
        self._slip_rows += [(turns, (part / sigma_rad) ** 2) for part in (in_travel, in_turns)]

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
        slopes = np.array([1 / before, -1 / before - 1 / after, 1 / after])
        poses = middle + np.arange(-1, 2)[:, None]
        change = np.sum(slopes * places(self.poses)[poses], axis=0)
        sigma = self.motion.acceleration * np.sqrt((before + after) / 3)
        # Along each change and across it: a loss for each axis would turn the route to suit them.
        along, size, columns = np.exp(1j * np.angle(change)), np.abs(change), self.columns[poses]
        for way, residual, width in (
            (along, -size, sigma),
            (1j * along, 0 * size, cauchy_weights(size, sigma) ** -0.5),
        ):
            terms = (columns, slopes * way.real), (columns + 1, slopes * way.imag)
            equations.add_robust(residual, width, *terms)


def _turned(steps: FloatArray, angle_rad: FloatArray) -> FloatArray:
    shift = places(steps) * np.exp(1j * angle_rad)
    return np.column_stack([shift.real, shift.imag, steps[:, 2]])

"""The route as unknowns of the adjustment, held together by odometry or by inertia."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Trajectory, wrap_angle
from mpc_localization.localization.calibration.equations import Equations, cauchy_weights

_SLIP_M = 0.02  # after one metre
_SLIP_RAD = 0.02  # after one metre or radian
_STILL = 1e-3  # the least deviation of a step, in metres or radians
_WHEEL_SIGMA = 0.1  # of the odometry's scale, turn scale and drift per metre
_ACCELERATION = 1.0  # root spectral density without odometry, in m/s^1.5
_HEADING_SIGMA_RAD = math.radians(5)
_DAMPING = 1.0  # keeps a pose that nothing observes where it is
_KNOWN = 1e14


class Route:
    """N poses of the base, then three errors of the odometry, from column ``start`` on.

    With ``is_known`` the positions are the truth, and so are the yaws unless all are zero.
    """

    def __init__(
        self,
        start: int,
        guess: Trajectory,
        odometry: Trajectory,
        headings: Trajectory,
        is_known: bool,
    ) -> None:
        self.time_s, self.poses = guess.time_s, guess.poses.copy()
        self.columns: IntArray = start + 3 * np.arange(len(guess))  # of each pose's x
        self.size = 3 * len(guess) + 3
        self._wheel_columns = start + 3 * len(guess) + np.arange(3)
        self._wheel_errors = np.zeros(3)
        self._is_known = is_known
        self._held = np.array([is_known, is_known, is_known and guess.poses[:, 2].any()])
        self._odometry = odometry.at(self.time_s) if len(odometry) else None
        self._has_step = np.zeros(len(guess) - 1, bool)
        if len(odometry):
            covered = (self.time_s >= odometry.time_s[0]) & (self.time_s <= odometry.time_s[-1])
            self._has_step = covered[1:] & covered[:-1]
        self._headings = headings.at(self.time_s)[:, 2] if len(headings) else None

    def constrain(self, equations: Equations) -> None:
        """Add all that is known of the motion."""
        count = len(self.poses)
        for axis, held in enumerate(self._held):
            stiffness = _KNOWN if held else _DAMPING / count
            equations.add_terms(np.zeros(count), stiffness, (self.columns + axis, 1.0))
        equations.add_terms(-self._wheel_errors, _WHEEL_SIGMA**-2, (self._wheel_columns, 1.0))
        if self._headings is not None:
            residual = wrap_angle(self._headings - self.poses[:, 2])
            weight = cauchy_weights(residual, _HEADING_SIGMA_RAD)
            equations.add_terms(residual, weight, (self.columns + 2, 1.0))
        if self._odometry is not None:
            self._follow_wheels(equations, self._odometry)
        if not self._is_known:
            self._keep_speed(equations)

    def move(self, step: FloatArray) -> None:
        """Take a step of all the adjustment's unknowns."""
        self.poses += step[self.columns[:, None] + np.arange(3)] * ~self._held
        self._wheel_errors += step[self._wheel_columns]

    def _follow_wheels(self, equations: Equations, odometry: FloatArray) -> None:
        steps = np.flatnonzero(self._has_step)
        first, second = self.columns[steps], self.columns[steps + 1]
        ahead, left, turn = _steps(odometry)[steps].T
        scale, turn_scale, drift = self._wheel_errors
        counted = (1 + scale) * ahead, (1 + scale) * left, (1 + turn_scale) * turn + drift * ahead
        moved = _steps(self.poses)[steps].T
        cos, sin = np.cos(self.poses[steps, 2]), np.sin(self.poses[steps, 2])
        travel = np.hypot(ahead, left)
        slip_m = np.hypot(_SLIP_M * np.sqrt(travel), _STILL)
        slip_rad = np.hypot(_SLIP_RAD * np.sqrt(travel + np.abs(turn)), _STILL)
        by_scale, by_turn_scale, by_drift = self._wheel_columns
        for residual, (along_x, along_y), by_yaw, length in (
            (counted[0] - moved[0], (cos, sin), moved[1], ahead),
            (counted[1] - moved[1], (-sin, cos), -moved[0], left),
        ):
            equations.add_terms(
                residual,
                cauchy_weights(residual, slip_m),
                *(
                    (second, along_x),
                    (second + 1, along_y),
                    (first, -along_x),
                    (first + 1, -along_y),
                ),
                *((first + 2, by_yaw), (by_scale, -length)),
            )
        residual = wrap_angle(counted[2] - moved[2])
        equations.add_terms(
            residual,
            cauchy_weights(residual, slip_rad),
            *((second + 2, 1.0), (first + 2, -1.0), (by_turn_scale, -turn), (by_drift, -ahead)),
        )

    def _keep_speed(self, equations: Equations) -> None:
        middle = 1 + np.flatnonzero(~(self._has_step[1:] & self._has_step[:-1]))
        before, after = (np.diff(self.time_s)[middle + shift] for shift in (-1, 0))
        sigma = _ACCELERATION * np.sqrt((before + after) / 3)
        for axis in range(2):
            place, columns = self.poses[:, axis], self.columns + axis
            change = (place[middle + 1] - place[middle]) / after
            change -= (place[middle] - place[middle - 1]) / before
            equations.add_terms(
                -change,
                cauchy_weights(change, sigma),
                (columns[middle - 1], 1 / before),
                (columns[middle], -1 / before - 1 / after),
                (columns[middle + 1], 1 / after),
            )


def _steps(poses: FloatArray) -> FloatArray:
    """(N - 1, 3) motions, each in the frame of the pose that it starts from."""
    dx, dy, turn = np.diff(poses, axis=0).T
    cos, sin = np.cos(poses[:-1, 2]), np.sin(poses[:-1, 2])
    return np.column_stack([cos * dx + sin * dy, cos * dy - sin * dx, wrap_angle(turn)])

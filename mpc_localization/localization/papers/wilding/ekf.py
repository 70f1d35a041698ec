"""The extended Kalman filter under Wilding's method."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle

X, Y, YAW, VX, VY, RANGE_BIAS, RANGE_SCALE = range(7)
SIZE = 7

_START_SIGMA = (0.5, 0.5, 0.3, 0.05)  # of the velocity, and the ranges' bias and scale
_ACCELERATION_DENSITY = 0.05  # m^2/s^3
_TURN_DENSITY = 0.5  # rad^2/s, without odometry
_SLIP_M2_PER_M, _TURN_RAD2_PER_M, _TURN_RAD2_PER_RAD = 0.03**2, 0.05**2, 0.08**2
_MAX_SPAN_S = 60.0


class PoseEkf:
    """State: the antenna's position, the yaw, the velocity, and the bias and scale of ranges."""

    def __init__(self, pose: Pose, covariance: FloatArray) -> None:
        self.mean = np.concatenate([pose, np.zeros(SIZE - 3)])
        self.covariance = np.diag(np.concatenate([np.zeros(3), np.square(_START_SIGMA)]))
        self.covariance[:3, :3] = covariance

    @property
    def pose(self) -> Pose:
        """The antenna's position and the base's yaw."""
        return Pose(*self.mean[:3].tolist())

    def coast(self, span_s: float) -> None:
        """The paper's model: constant velocity, under white acceleration."""
        from filterpy.common import Q_continuous_white_noise
        from filterpy.kalman import predict

        span_s = min(span_s, _MAX_SPAN_S)
        transition, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
        for axis in ([X, VX], [Y, VY]):
            transition[tuple(axis)] = span_s
            noise[np.ix_(axis, axis)] = Q_continuous_white_noise(2, span_s, _ACCELERATION_DENSITY)
        noise[YAW, YAW] = _TURN_DENSITY * span_s
        self.mean, self.covariance = predict(self.mean, self.covariance, transition, noise)

    def drive(self, step: Pose) -> None:
        """Move by a step of the odometry."""
        before, distance = self.pose, math.hypot(step.x, step.y)
        after = before.compose(step)
        jacobian, noise = np.eye(SIZE), np.zeros(SIZE)
        jacobian[[X, Y], YAW] = before.y - after.y, after.x - before.x
        noise[[X, Y]] = _SLIP_M2_PER_M * distance
        noise[YAW] = _TURN_RAD2_PER_M * distance + _TURN_RAD2_PER_RAD * abs(step.yaw)
        self.mean[:3] = after
        self.covariance = jacobian @ self.covariance @ jacobian.T + np.diag(noise)

    def correct(self, residuals: FloatArray, jacobian: FloatArray, sigmas: FloatArray) -> None:
        """The update for M residuals with their (M, SIZE) Jacobian."""
        from filterpy.kalman import update

        change, covariance = update(
            np.zeros(SIZE), self.covariance, residuals, np.diag(sigmas**2), jacobian
        )
        self.mean = self.mean + change
        self.mean[YAW] = wrap_angle(self.mean[YAW])
        self.covariance = (covariance + covariance.T) / 2

    def spread(self, row: FloatArray, sigma: float) -> float:
        """The deviation of the innovation of one measurement."""
        return math.sqrt(row @ self.covariance @ row + sigma**2)

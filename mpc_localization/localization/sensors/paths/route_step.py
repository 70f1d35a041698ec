"""One step of thousands of candidate routes, each a small Kalman filter of its own.

A candidate's state is ``x, y, yaw``, the odometry's scale and drift, and the offset of all lengths.
Its memory holds means and variances in dB: of the anchor's power, and of the walls' losses. So a
route behind concrete pays for the missing rays once, and not at every step.
"""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    Flag,
    Index,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    Void,
    atan2,
    cos,
    exp,
    fabs,
    inf,
    log,
    sin,
    sqrt,
)
from mpc_localization.localization.filter.gaussian import (
    add_to_row,
    project,
    soft_bound,
    update,
    wrapped,
)
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.models.paths import (
    error_density,
    error_weight,
    gain_density,
    interpolate,
)
from mpc_localization.localization.motion import clearance
from mpc_localization.localization.sensors.paths.records import Detections

_NOTABLE_PATTERN_DB = 6.0
# The columns of a ray; see ``Squares``.
_VARIANCE = cython.declare(Index, 4)
_GAIN_VARIANCE = cython.declare(Index, 5)
_PRESENCE = cython.declare(Index, 6)
_GAIN = cython.declare(Index, 7)


def drive(routes: Hypotheses, x: float, y: float, turn: float, noise: Vector) -> None:
    """By a step of the odometry. ``noise`` is the variance that it adds to each entry."""
    means: Matrix = routes.mean
    covariances: Stack = routes.covariance
    for n in range(len(means)):
        covariance: Matrix = covariances[n]
        course: float = means[n, 2] + means[n, 4] * x / 2
        east: float = x * cos(course) - y * sin(course)
        north: float = x * sin(course) + y * cos(course)
        means[n, 0] += east * (1 + means[n, 3])
        means[n, 1] += north * (1 + means[n, 3])
        means[n, 2] += turn + means[n, 4] * x
        add_to_row(covariance, 2, x / 2, 4)
        add_to_row(covariance, 0, -north, 2)
        add_to_row(covariance, 1, east, 2)
        add_to_row(covariance, 2, x / 2, 4)
        add_to_row(covariance, 0, east, 3)
        add_to_row(covariance, 1, north, 3)
        for i in range(len(noise)):
            covariance[i, i] += noise[i]


@cython.cclass
class Look:
    """Updates candidates by one snapshot, ray by ray from the strongest down."""

    length_m: Vector
    variance: Vector
    path_db: Vector
    clutter: Vector
    floor_db: Vector
    knots_rad: Vector
    pattern_db: Vector
    unclaimed: Vector
    claim: Vector
    taken_m: Vector
    row: Vector
    cross: Vector
    pair: Vector
    has_gains: Flag
    is_chip: Flag
    has_pattern: Flag
    mount_rad: float
    merging_m: float
    slack_m: float
    first_variance: float
    echo_variance: float
    unhidden: float
    trust: float
    level_trust: float
    false_share: float
    loudest_db: float
    radius_m: float
    radius_variance: float

    def __init__(
        self, detections: Detections, levels: Any, mount_rad: float, share: float, model: Any
    ) -> None:
        sounding, resolution_m = detections.sounding, detections.resolution_m
        self.length_m, self.variance = sounding.length_m, detections.variance[0]
        self.clutter, self.floor_db = detections.clutter, detections.floor_db
        self.has_gains, self.is_chip = sounding.gain_db is not None, sounding.is_chip
        self.path_db = detections.clutter if sounding.gain_db is None else sounding.gain_db
        self.loudest_db = np.max(self.path_db) * self.has_gains
        self.knots_rad, self.pattern_db = levels.knots_rad, levels.pattern_db
        self.has_pattern, self.mount_rad = (
            np.ptp(levels.pattern_db) > _NOTABLE_PATTERN_DB,
            mount_rad,
        )
        self.unclaimed, self.claim = np.empty((2, len(self.clutter)))
        self.taken_m, self.pair = np.empty(model.rays), np.empty(3)
        self.row, self.cross = np.zeros((2, 6))
        self.merging_m = max(model.merging_blur * resolution_m, 1e-3)
        self.slack_m = model.late_m + model.late_blur * resolution_m
        self.first_variance = 0.02**2 + (model.first_blur * resolution_m) ** 2
        self.echo_variance = (model.echo_blur * resolution_m) ** 2
        self.unhidden, self.false_share = model.unhidden, model.false_share
        self.trust, self.level_trust = (
            min(share * model.trust, 1.0),
            min(share * model.level_trust, 1.0),
        )
        self.radius_m, self.radius_variance = (
            clearance.MODEL.radius_m,
            clearance.MODEL.radius_sigma_m**2,
        )

    def at(self, routes: Hypotheses, squares: Indices, rays: Stack, anchor: Vector) -> FloatArray:
        """The log likelihood over clutter alone. ``rays`` are those of each of the ``squares``."""
        means: Matrix = routes.mean
        covariances: Stack = routes.covariance
        memories: Matrix = routes.memory
        scores = np.empty(len(means))
        score: Vector = scores
        for n in range(len(means)):
            mean: Vector = means[n]
            covariance: Matrix = covariances[n]
            score[n] = self._match(mean, covariance, memories[n], rays[squares[n]])
            # Nothing arrives before the direct path would.
            room_m: float = (
                self.length_m[0]
                + self.slack_m
                - self._aim(mean, anchor[0], anchor[1], anchor[2])
                - anchor[3]
            )
            spread: float = project(covariance, self.row, self.cross) + (0.3 * self.slack_m) ** 2
            score[n] += soft_bound(room_m, spread, self.false_share, self.pair)
        return scores

    def keep_clear(
        self, routes: Hypotheses, before: Matrix, squares: Indices, walls: Stack
    ) -> FloatArray:
        """The log likelihood of a step from ``before`` among the nearest ``walls``."""
        means: Matrix = routes.mean
        covariances: Stack = routes.covariance
        scores = np.zeros(len(means))
        score: Vector = scores
        self.row[5] = 0.0
        for n in range(len(means)):
            s: Index = squares[n]
            for w in range(walls.shape[1]):
                x: float = means[n, 0] - walls[s, w, 0]
                y: float = means[n, 1] - walls[s, w, 1]
                along_x: float = walls[s, w, 2] - walls[s, w, 0]
                along_y: float = walls[s, w, 3] - walls[s, w, 1]
                part: float = (x * along_x + y * along_y) / (along_x**2 + along_y**2 + 1e-12)
                was: float = (before[n, 0] - walls[s, w, 0]) * along_y
                was -= (before[n, 1] - walls[s, w, 1]) * along_x
                is_through: Flag = 0 < part < 1 and was * (x * along_y - y * along_x) < 0
                x -= along_x * min(max(part, 0.0), 1.0)
                y -= along_y * min(max(part, 0.0), 1.0)
                distance_m: float = (sqrt(x * x + y * y) + 1e-9) * (-1.0 if is_through else 1.0)
                if distance_m < 3 * self.radius_m:
                    self.row[0], self.row[1] = -x / distance_m, -y / distance_m
                    spread: float = project(covariances[n], self.row, self.cross)
                    spread += self.radius_variance
                    room_m: float = distance_m - self.radius_m
                    score[n] += soft_bound(room_m, spread, self.false_share, self.pair)
                    update(means[n], covariances[n], self.cross, self.pair[0], self.pair[1])
        return scores

    @cython.cfunc
    def _aim(self, mean: Vector, x: float, y: float, z: float) -> Real:
        """The length from an image, with its Jacobian left in ``row``."""
        distance_m: float = sqrt((mean[0] - x) ** 2 + (mean[1] - y) ** 2 + z * z) + 1e-9
        self.row[0], self.row[1] = (mean[0] - x) / distance_m, (mean[1] - y) / distance_m
        self.row[5] = 1.0
        return distance_m + mean[5]

    @cython.cfunc
    def _through(self, levels: Vector, rays: Matrix, k: Index, moment: Index) -> Real:
        """The mean (0) or the variance (1) of what its walls take of a ray."""
        total: float = 0.0
        for column in range(_GAIN + 1, rays.shape[1]):
            if rays[k, column]:
                total += levels[cython.cast(Index, rays[k, column]) + moment]
        return total

    @cython.cfunc
    def _match(self, mean: Vector, covariance: Matrix, levels: Vector, rays: Matrix) -> Real:
        score: float = 0.0
        for m in range(len(self.unclaimed)):
            self.unclaimed[m] = 1.0
        if self.is_chip:  # the loudest ray sets the chip's gain
            levels[0], levels[1] = 100.0, 3.0**2
            for k in range(len(rays)):
                loss_db: float = self._through(levels, rays, k, 0) - rays[k, _GAIN]
                levels[0] = min(levels[0], self.loudest_db + loss_db)
        for k in range(len(rays)):
            if rays[k, _GAIN] == -inf:
                break
            expected_m: float = self._aim(mean, rays[k, 0], rays[k, 1], rays[k, 2]) + rays[k, 3]
            gain_db: float = rays[k, _GAIN] + levels[0] - self._through(levels, rays, k, 0)
            doubt: float = levels[1] + self._through(levels, rays, k, 1)
            if self.has_pattern and covariance[2, 2] < 1:
                off_axis: float = atan2(-self.row[1], -self.row[0]) - mean[2] - self.mount_rad
                gain_db += interpolate(self.knots_rad, self.pattern_db, fabs(wrapped(off_axis)))
            # The curve of detection in ``path_errors``, flattened by the doubt about the gain.
            margin_db: float = gain_db - interpolate(self.length_m, self.floor_db, expected_m)
            steepness: float = 1 / sqrt(9 + doubt / 2.9)
            loud: float = 1 / (1 + exp(steepness * (5 - margin_db)))
            due: float = loud * self.unhidden * rays[k, _PRESENCE]
            for j in range(k):  # a stronger ray of about the same length hides it
                apart: float = ((expected_m - self.taken_m[j]) / self.merging_m) ** 2
                if apart < 8:
                    due *= apart * apart / (1 + apart * apart)
            self.taken_m[k] = inf
            if due < 0.03:
                continue
            spread: float = project(covariance, self.row, self.cross) + rays[k, _VARIANCE]
            spread += self.echo_variance if rays[k, _PRESENCE] < 1 else self.first_variance
            variance: float = rays[k, _GAIN_VARIANCE] + doubt
            total: float = self._pair(expected_m, spread, gain_db, variance, due)
            score += log(total)
            found: float = 1 - (1 - due) / total
            if found > 0.05:
                update(
                    mean,
                    covariance,
                    self.cross,
                    self.trust * self.pair[0],
                    self.trust * self.pair[1],
                )
            if found > 0.5:
                self.taken_m[k] = expected_m
            # A miss says that the ray is weaker, and a path says how strong it is.
            slope: float = (found - 1) * steepness * (1 - loud) * due / (1 - due)
            curvature: float = -slope * steepness / 4 + found * self.has_gains / variance
            slope += self.pair[2] / variance if self.has_gains else found * steepness * (1 - loud)
            self._learn(levels, rays, k, self.level_trust * slope, self.level_trust * curvature)
        return score

    @cython.cfunc
    def _pair(
        self, length_m: float, spread: float, gain_db: float, gain_variance: float, due: float
    ) -> Real:
        """A ray's likelihood over clutter alone, with any path that is still free or with none.

        Leaves in ``pair`` the slope and the curvature by its length, and its gain's mean surprise.
        """
        total: float = 1 - due
        weights: float = 0.0
        slope: float = 0.0
        surprise_db: float = 0.0
        for m in range(len(self.length_m)):
            error: float = self.length_m[m] - length_m
            variance: float = spread + self.variance[m]
            self.claim[m] = 0.0
            if error * error < 25 * variance:
                weight: float = error_weight(error, variance)
                odds: float = due * self.unclaimed[m] / self.clutter[m]
                odds *= error_density(error, variance)
                if self.has_gains:
                    odds *= gain_density(self.path_db[m] - gain_db, gain_variance)
                    surprise_db += odds * (self.path_db[m] - gain_db)
                self.claim[m] = odds
                total += odds
                weights += odds * (weight - (weight * error) ** 2)
                slope += odds * weight * error
        scale: float = 1 / total
        for m in range(len(self.length_m)):
            self.unclaimed[m] *= 1 - self.claim[m] * scale
        self.pair[0], self.pair[2] = slope * scale, surprise_db * scale
        self.pair[1] = max(weights * scale + self.pair[0] ** 2, 0.0)
        return total

    @cython.cfunc
    def _learn(
        self, levels: Vector, rays: Matrix, k: Index, slope: float, curvature: float
    ) -> Void:
        """As ``gaussian.update``, by a ray's gain, with the entries kept independent."""
        levels[0] += levels[1] * slope
        levels[1] -= levels[1] ** 2 * curvature
        for column in range(_GAIN + 1, rays.shape[1]):
            slot: Index = cython.cast(Index, rays[k, column])
            if slot:
                levels[slot] = max(levels[slot] - levels[slot + 1] * slope, 0.0)
                levels[slot + 1] -= levels[slot + 1] ** 2 * curvature

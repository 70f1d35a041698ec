"""One pose, and its rivals, out of many hypotheses."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import (
    KNOWN_YAW_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    V1,
    V2,
    YAW,
)

_SAME_PLACE, _SAME_WAY_RAD = 0.625, 0.6  # the first is a share of a vague deviation
_WORTH_NAMING = 0.01
_MOST_ALTERNATIVES = 7
_NEGLIGIBLE = 1e-3
_COURSE_VARIANCE = 0.5**2  # a platform need not face the way that it goes


@dataclass(frozen=True, eq=False)
class Summary:
    """The antenna's position with the base's yaw; the covariance spans the rivals too.

    Attributes:
        alternatives: the rivals that are worth naming, each with its probability.
        rival_share: the probability of all poses unlike this one.
        sigma_m: the largest deviation of the best hypothesis's position.
        lacks_yaw: whether the yaw matters and is not known.
        confirmed, age: those of the best hypothesis.
    """

    pose: Pose
    covariance: FloatArray
    alternatives: tuple[tuple[Pose, float], ...]
    rival_share: float
    sigma_m: float
    lacks_yaw: bool
    confirmed: bool
    age: float

    def warnings(self) -> list[str]:
        """What is still open about the pose."""
        found = []
        if self.alternatives:
            found.append(f"ambiguous: other poses fit too, with {self.rival_share:.0%} together")
        if self.lacks_yaw:
            found.append("the yaw is unknown until the platform has moved")
        return found


def same_pose(hypotheses: Hypotheses, resolution: Resolution, row: int = 0) -> BoolArray:
    """(B,) which hypotheses describe the same pose as the one in ``row``."""
    apart = hypotheses.mean[:, :3] - hypotheses.mean[row, :3]
    aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
    same_way = aimless | aimless[row] | (np.abs(wrap_angle(apart[:, YAW])) < _SAME_WAY_RAD)
    return (np.hypot(apart[:, 0], apart[:, 1]) < _SAME_PLACE * resolution.vague_m) & same_way


def summarise(hypotheses: Hypotheses, resolution: Resolution, has_yaw: bool) -> Summary:
    """Average the hypotheses that agree with the best one, and list those that do not.

    A coarse sensor's hypotheses tile one broad posterior, so there the position is the mean of all.
    """
    weights, near = hypotheses.weights(), same_pose(hypotheses, resolution)
    apart = hypotheses.mean[:, :3] - hypotheses.mean[0, :3]
    apart[:, YAW] = wrap_angle(apart[:, YAW])
    own = weights * near
    own_share = float(own.sum())
    shift = own @ apart / own_share
    if resolution.is_coarse:
        shift[:2] = weights @ apart[:, :2]
    counted = weights * (near | (weights > _NEGLIGIBLE))
    apart -= shift
    covariance = (apart.T * counted) @ apart + hypotheses.covariance[:, :3, :3].T @ counted
    x, y, yaw = (hypotheses.mean[0, :3] + shift).tolist()
    lacks_yaw = bool(covariance[YAW, YAW] >= KNOWN_YAW_VARIANCE)
    if lacks_yaw and not has_yaw:
        yaw = _face_the_course(hypotheses, covariance, yaw)
    alternatives = _alternatives(hypotheses, resolution, weights - own)
    if alternatives and resolution.is_coarse:  # their mean is none of them
        alternatives = _alternatives(hypotheses, resolution, weights)
    (xx, xy), (_, yy) = hypotheses.covariance[0, :2, :2].tolist()
    return Summary(
        Pose(x, y, wrap_angle(yaw)),
        (covariance + covariance.T) / 2,
        alternatives,
        1 - own_share,
        math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)),
        lacks_yaw and has_yaw,
        bool(hypotheses.confirmed[0]),
        float(hypotheses.age[0]),
    )


def _face_the_course(hypotheses: Hypotheses, covariance: FloatArray, yaw: float) -> float:
    """The course over ground, as the only clue to the yaw; sets the yaw's variance to suit."""
    velocity = complex(*hypotheses.mean[0, V1 : V2 + 1])
    variance = (hypotheses.covariance[0, V1, V1] + hypotheses.covariance[0, V2, V2]) / 2
    if abs(velocity) ** 2 < variance:
        return yaw
    covariance[YAW, :] = covariance[:, YAW] = 0.0
    covariance[YAW, YAW] = min(
        variance / abs(velocity) ** 2 + _COURSE_VARIANCE, UNKNOWN_YAW_VARIANCE
    )
    return math.atan2(velocity.imag, velocity.real)


def _alternatives(
    hypotheses: Hypotheses, resolution: Resolution, weights: FloatArray
) -> tuple[tuple[Pose, float], ...]:
    found: list[tuple[Pose, float]] = []
    while weights.sum() > _WORTH_NAMING and len(found) < _MOST_ALTERNATIVES:
        row = int(weights.argmax())
        near = same_pose(hypotheses, resolution, row)
        found.append((Pose(*hypotheses.mean[row, :3].tolist()), float(weights @ near)))
        weights = np.where(near, 0.0, weights)
    return tuple(sorted((item for item in found if item[1] > _WORTH_NAMING), key=lambda i: -i[1]))

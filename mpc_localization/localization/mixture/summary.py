"""One pose, and its rivals, out of many hypotheses."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.mixture.hypotheses import (
    KNOWN_YAW_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    V1,
    V2,
    YAW,
    Hypotheses,
)
from mpc_localization.localization.mixture.integrity import Standing
from mpc_localization.localization.mixture.population import near_best

_WORTH_NAMING = 0.01
_MOST_ALTERNATIVES = 7
_NEGLIGIBLE = 1e-3
_COURSE_VARIANCE = 0.5**2  # a platform need not face the way that it goes


@dataclass(frozen=True, eq=False)
class Summary:
    """The antenna's position with the base's yaw; the covariance spans the rivals too."""

    pose: Pose
    covariance: FloatArray
    alternatives: tuple[tuple[Pose, float], ...]
    standing: Standing

    def warnings(self) -> list[str]:
        """What is still open about the pose."""
        found = []
        if self.alternatives:
            count, share = len(self.alternatives), self.standing.rival_share
            found.append(f"ambiguous: {count} other pose(s) fit too, with {share:.0%} together")
        if self.standing.lacks_yaw:
            found.append("the yaw is unknown until the platform has moved")
        return found


def summarise(hypotheses: Hypotheses, has_yaw: bool) -> Summary:
    """Average the hypotheses that agree with the best one, and list those that do not."""
    weights, near = hypotheses.weights(), near_best(hypotheses)
    apart = hypotheses.mean[:, :3] - hypotheses.mean[0, :3]
    apart[:, YAW] = wrap_angle(apart[:, YAW])
    own = weights * near
    own_share = float(own.sum())
    shift = own @ apart / own_share
    counted = weights * (near | (weights > _NEGLIGIBLE))
    apart -= shift
    covariance = (apart.T * counted) @ apart + hypotheses.covariance[:, :3, :3].T @ counted
    x, y, yaw = (hypotheses.mean[0, :3] + shift).tolist()
    lacks_yaw = bool(covariance[YAW, YAW] >= KNOWN_YAW_VARIANCE)
    if lacks_yaw and not has_yaw:
        yaw = _face_the_course(hypotheses, covariance, yaw)
    (xx, xy), (_, yy) = hypotheses.covariance[0, :2, :2].tolist()
    standing = Standing(
        bool(hypotheses.confirmed[0]),
        float(hypotheses.age[0]),
        math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)),
        1 - own_share,
        lacks_yaw and has_yaw,
    )
    rivals = _alternatives(hypotheses, weights - own) if 1 - own_share > _WORTH_NAMING else ()
    return Summary(Pose(x, y, wrap_angle(yaw)), (covariance + covariance.T) / 2, rivals, standing)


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


def _alternatives(hypotheses: Hypotheses, weights: FloatArray) -> tuple[tuple[Pose, float], ...]:
    found: list[tuple[Pose, float]] = []
    while weights.sum() > _WORTH_NAMING and len(found) < _MOST_ALTERNATIVES:
        row = int(weights.argmax())
        near = near_best(hypotheses, row)
        found.append((Pose(*hypotheses.mean[row, :3].tolist()), float(weights @ near)))
        weights = np.where(near, 0.0, weights)
    return tuple(sorted((item for item in found if item[1] > _WORTH_NAMING), key=lambda i: -i[1]))

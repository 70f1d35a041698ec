"""One pose, and its rivals, out of many hypotheses."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import (
    KNOWN_YAW_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    V1,
    V2,
    YAW,
)

_MOST_ALTERNATIVES = 7


@dataclass(frozen=True)
class SummaryModel:
    """When two hypotheses are the same pose, and which rivals count."""

    same_place: float = 0.625  # of a vague deviation
    same_way_rad: float = 0.6
    known_yaw_variance: float = KNOWN_YAW_VARIANCE
    negligible: float = 1e-3  # the probability of a rival that does not widen the covariance
    worth_naming: float = 0.01
    course_sigma_rad: float = 0.5  # a platform need not face the way that it goes


MODEL = SummaryModel()


class Summary(NamedTuple):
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
    aimless = hypotheses.covariance[:, YAW, YAW] >= MODEL.known_yaw_variance
    same_way = aimless | aimless[row] | (np.abs(wrap_angle(apart[:, YAW])) < MODEL.same_way_rad)
    return (np.hypot(apart[:, 0], apart[:, 1]) < MODEL.same_place * resolution.vague_m) & same_way


def summarise(hypotheses: Hypotheses, resolution: Resolution, has_yaw: bool) -> Summary:
    """Average the hypotheses that agree with the best one, and list those that do not.

    A coarse sensor's hypotheses tile one broad posterior, so there the position is the mean of all.
    """
    figures, covariance = _average(hypotheses, resolution, MODEL)
    x, y, yaw, rival_share, sigma_m = figures.tolist()
    lacks_yaw = covariance.item(YAW, YAW) >= KNOWN_YAW_VARIANCE
    if lacks_yaw and not has_yaw:
        yaw = _face_the_course(hypotheses, covariance, yaw)
    return Summary(
        Pose(x, y, yaw),
        covariance,
        _alternatives(hypotheses, resolution) if rival_share > MODEL.worth_naming else (),
        rival_share,
        sigma_m,
        lacks_yaw and has_yaw,
        hypotheses.confirmed.item(0),
        hypotheses.age.item(0),
    )


@compiled
def _average(
    hypotheses: Hypotheses, resolution: Resolution, model: SummaryModel
) -> tuple[FloatArray, FloatArray]:
    """x, y, yaw, ``rival_share`` and ``sigma_m`` in one array, and the (3, 3) covariance."""
    weights, near = hypotheses.weights(), same_pose(hypotheses, resolution)
    apart = hypotheses.mean[:, :3] - hypotheses.mean[0, :3]
    apart[:, YAW] = wrap_angle(apart[:, YAW])
    own = weights * near
    own_share = float(own.sum())
    shift = own @ apart / own_share
    if resolution.is_coarse:
        shift[:2] = weights @ apart[:, :2]
    counted = weights * (near | (weights > model.negligible))
    apart -= shift
    covariance = (apart.T * counted) @ apart + hypotheses.covariance[:, :3, :3].T @ counted
    x, y, yaw = (hypotheses.mean[0, :3] + shift).tolist()
    (xx, xy), (_, yy) = hypotheses.covariance[0, :2, :2].tolist()
    sigma_m = math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))
    figures = np.array([x, y, wrap_angle(yaw), 1 - own_share, sigma_m])
    return figures, (covariance + covariance.T) / 2


def _face_the_course(hypotheses: Hypotheses, covariance: FloatArray, yaw: float) -> float:
    """The course over ground, as the only clue to the yaw; sets the yaw's variance to suit."""
    mean, spread = hypotheses.mean, hypotheses.covariance
    velocity = complex(mean.item(0, V1), mean.item(0, V2))
    variance = (spread.item(0, V1, V1) + spread.item(0, V2, V2)) / 2
    if abs(velocity) ** 2 < variance:
        return yaw
    covariance[YAW] = covariance[:, YAW] = 0.0
    covariance[YAW, YAW] = min(
        variance / abs(velocity) ** 2 + MODEL.course_sigma_rad**2, UNKNOWN_YAW_VARIANCE
    )
    return wrap_angle(math.atan2(velocity.imag, velocity.real))


def _alternatives(
    hypotheses: Hypotheses, resolution: Resolution, with_best: bool = False
) -> tuple[tuple[Pose, float], ...]:
    clusters = _clusters(hypotheses, resolution, with_best, _MOST_ALTERNATIVES, MODEL).tolist()
    found = [
        (Pose(x, y, yaw), share) for x, y, yaw, share in clusters if share > MODEL.worth_naming
    ]
    if found and resolution.is_coarse and not with_best:  # their mean is none of them
        return _alternatives(hypotheses, resolution, with_best=True)
    return tuple(sorted(found, key=lambda item: -item[1]))


@compiled
def _clusters(
    hypotheses: Hypotheses, resolution: Resolution, with_best: bool, most: int, model: SummaryModel
) -> FloatArray:
    """(most, 4): poses with the probability of all that agree with each, and then zeros."""
    weights, found = hypotheses.weights(), np.zeros((most, 4))
    if not with_best:
        weights[same_pose(hypotheses, resolution)] = 0.0
    for cluster in found:
        if not weights.sum() > model.worth_naming:
            break
        row = int(weights.argmax())
        near = same_pose(hypotheses, resolution, row)
        cluster[:] = *hypotheses.mean[row, :3], weights @ near
        weights[near] = 0.0
    return found

"""One pose, and its rivals, out of many hypotheses."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.filter import clusters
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
    """The pose of the point that the hypotheses refer to; the covariance spans the rivals too.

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
            found.append("the yaw is unknown until the platform drives")
        return found


def same_pose(hypotheses: Hypotheses, resolution: Resolution) -> BoolArray:
    """(B,) which hypotheses describe the same pose as the best one."""
    return clusters.like_the_best(hypotheses, resolution, MODEL)


def summarise(
    hypotheses: Hypotheses, resolution: Resolution, has_yaw: bool, faces_course: bool = True
) -> Summary:
    """Average the hypotheses that agree with the best one, and list those that do not.

    A coarse sensor's hypotheses tile one broad posterior, so there the position is the mean of all.
    """
    x, y, yaw, covariance, rival_share, sigma_m = clusters.average(hypotheses, resolution, MODEL)
    lacks_yaw = covariance.item(YAW, YAW) >= KNOWN_YAW_VARIANCE
    if lacks_yaw and not has_yaw and faces_course:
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


def _alternatives(hypotheses: Hypotheses, resolution: Resolution) -> tuple[tuple[Pose, float], ...]:
    _, *others = every = clusters.find(hypotheses, resolution, MODEL, _MOST_ALTERNATIVES + 1)
    named = every if others and resolution.is_coarse else others  # their mean is none of them
    found = [(Pose(*hypotheses.mean[row, :3].tolist()), share) for row, share in named]
    return tuple(sorted(found[:_MOST_ALTERNATIVES], key=lambda item: -item[1]))

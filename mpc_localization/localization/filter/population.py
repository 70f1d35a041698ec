"""Keeps as many hypotheses as the doubt calls for, and no more."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.kalman import widest
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW, X, Y
from mpc_localization.localization.filter.thinning import thin

NEWBORN_UPDATES = 3  # until then, a hypothesis is still closing in on its place
FACINGS = 8  # into which an unknown yaw is split
_SPLIT_ROUNDS = 4
_MOST_MANOEUVRES = 4


@dataclass(frozen=True)
class PopulationModel:
    """Weights are natural logarithms, against the best hypothesis."""

    most: int = 64
    floor: float = -10.0  # under which a hypothesis is dropped
    probation: float = 4.0  # how far above the floor any newcomer counts as being
    grace_step: float = 0.2  # of that allowance, lost at each update
    unproven_updates: float = 10.0  # in which a newcomer pays for measurements that fit nobody
    same: float = 0.8  # squared distance, in summed variances, under which two Gaussians are one
    close_gap: float = 4.0  # between their weights, beyond which they may lie further apart
    likely: float = -3.0  # worth splitting, and worth a manoeuvre
    worth_facings: float = -4.5  # under a coarse radio, whose crude grades keep losing the yaw
    forgetting_s_m: float = 10.0  # memory of unconfirmed weights, for each metre of resolution
    least_trial_s: float = 0.7 / 3  # in which no newcomer is merged
    facing_trial_s: float = 1.5  # the same for guesses at the yaw, which overlap at first
    manoeuvre_s: float = 0.7  # between two proposals of a manoeuvre, and the trial of each
    manoeuvre_odds: float = 0.03  # in that time
    manoeuvre_log_noise: float = math.log(30.0)  # on the process noise
    most_log_noise: float = math.log(1000.0)
    jolt_rad: float = 0.01  # added to the yaw at once
    calming_s: float = 10.0  # over which raised process noise sinks back


MODEL = PopulationModel()
BROAD = PopulationModel(
    same=2.0
)  # a coarse radio's posterior loses less by merging than by pruning


class Rivals(NamedTuple):
    """Proposed hypotheses, which still have the weights of those that they were made from.

    Attributes:
        log_odds: the prior of each, against its parent.
        trial_s: how long the measurements need to tell the two apart. Until then they do not merge.
        is_assumption: whether it differs in what holds for the whole run, such as a sensor's
            convention. Its prior is then never forgotten, as an event's is.
    """

    hypotheses: Hypotheses
    log_odds: FloatArray | float = 0.0
    trial_s: float = 0.0
    is_assumption: bool = False


def admit(hypotheses: Hypotheses, rivals: Rivals) -> None:
    """The one way in. Rivals start at their prior odds, and however unlikely get time to gain."""
    new = rivals.hypotheses
    new.log_weight += rivals.log_odds
    if rivals.is_assumption:
        new.log_prior += rivals.log_odds
    if len(hypotheses):
        new.grace[:] = np.maximum(MODEL.floor + MODEL.probation - new.log_weight, 0.0)
    new.trial_s[:] = max(rivals.trial_s, MODEL.least_trial_s)
    hypotheses.extend(new)


class Population:
    """Before an update it splits what is too wide; after it, it merges and prunes.

    Now and then the likely hypotheses get a rival with far more process noise, as in an
    interacting multiple-model filter. If the platform slips, swerves or stops, the rival wins and
    hands its noise on. If not, it is merged back at next to no weight. So a steady platform is
    smoothed hard and a lively one is followed.
    """

    def __init__(self) -> None:
        self._until_manoeuvre_s = 0.0

    def split(self, hypotheses: Hypotheses, resolution: Resolution, needs_yaw: bool) -> None:
        """Split in position where the sensor needs it, and in yaw if the motion does."""
        if needs_yaw and widest(hypotheses.covariance, YAW, YAW) >= KNOWN_YAW_VARIANCE:
            _split_yaw(hypotheses, MODEL.worth_facings if resolution.is_coarse else -math.inf)
        for _ in range(_SPLIT_ROUNDS):
            if widest(hypotheses.covariance, X, Y) < resolution.linear_m**2:
                break
            if not _split_position(hypotheses, resolution):
                break

    def thin(
        self,
        hypotheses: Hypotheses,
        span_s: float,
        relevance: float,
        resolution: Resolution,
        may_slip: bool,
    ) -> None:
        """After a radio update; leaves the best hypothesis first.

        ``relevance`` is the probability that the measurement had anything to do with the pose.
        Unless the platform ``may_slip``, no manoeuvre is tried.
        """
        step_s = min(span_s, MODEL.manoeuvre_s / resolution.trial_updates)
        memory_s = MODEL.forgetting_s_m * resolution.sharp_m
        model = BROAD if resolution.is_coarse and hypotheses.confirmed.item(0) else MODEL
        if (rows := thin(hypotheses, span_s, step_s, relevance, memory_s, model)) is not None:
            hypotheses.keep(rows)
        self._until_manoeuvre_s -= step_s
        if self._until_manoeuvre_s <= 0 and may_slip and not resolution.is_coarse:
            self._until_manoeuvre_s = MODEL.manoeuvre_s
            admit(hypotheses, _manoeuvres(hypotheses, resolution.jolt_m))


def major_axes(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The largest variance of the position in (B, N, N) covariances, and its azimuth."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), np.arctan2(2 * xy, xx - yy) / 2


def _manoeuvres(hypotheses: Hypotheses, jolt_m: float) -> Rivals:
    is_parent = (hypotheses.log_weight > MODEL.likely) & (hypotheses.age > NEWBORN_UPDATES)
    new = hypotheses.take(is_parent.nonzero()[0][:_MOST_MANOEUVRES])
    np.minimum(new.log_noise + MODEL.manoeuvre_log_noise, MODEL.most_log_noise, out=new.log_noise)
    new.variances()[:, :3] += jolt_m**2, jolt_m**2, MODEL.jolt_rad**2
    return Rivals(new, math.log(MODEL.manoeuvre_odds), MODEL.manoeuvre_s)


def _split_yaw(hypotheses: Hypotheses, least_log_weight: float) -> None:
    unknown = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
    ready = unknown & (hypotheses.age >= NEWBORN_UPDATES)
    ready &= (hypotheses.log_weight > least_log_weight) | ~hypotheses.confirmed
    ready &= np.cumsum(ready) <= max((MODEL.most - len(hypotheses)) // (FACINGS - 1), 1)
    if ready.any():
        step = 2 * math.pi / FACINGS
        facings = hypotheses.branches(ready, YAW, step * np.arange(FACINGS) - math.pi, step / 2.2)
        hypotheses.keep(~ready)
        admit(hypotheses, Rivals(facings, -math.log(FACINGS), MODEL.facing_trial_s))
        hypotheses.rank()


def _split_position(hypotheses: Hypotheses, resolution: Resolution) -> bool:
    """Three Gaussians for one, half as wide along its major axis, with its mean and covariance."""
    variance, azimuth = major_axes(hypotheses.covariance)
    # What is far too wide is left to the search.
    wide = (variance > resolution.linear_m**2) & (variance < (2 * resolution.vague_m) ** 2)
    wide &= (hypotheses.log_weight > MODEL.likely) & (hypotheses.age >= NEWBORN_UPDATES)
    wide &= np.cumsum(wide) <= (MODEL.most - len(hypotheses)) // 2
    if not wide.any():
        return False
    rows = np.tile(np.flatnonzero(wide), 3)
    parts, sides = hypotheses.take(rows), np.repeat([0.0, 1.0, -1.0], len(rows) // 3)
    axes = np.column_stack([np.cos(azimuth), np.sin(azimuth)])[rows, None]
    sigma_step = (axes @ parts.covariance[:, :2])[:, 0] / np.sqrt(variance[rows, None])
    parts.update(sigma_step, math.sqrt(1.5) * sides, np.full(len(rows), 0.75))
    hypotheses.keep(~wide)
    admit(hypotheses, Rivals(parts, np.log(np.where(sides, 0.25, 0.5))))
    hypotheses.rank()
    return True

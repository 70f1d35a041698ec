"""Keeps as many hypotheses as the doubt calls for, and no more."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.merging import merge
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW, X, Y

NEWBORN_UPDATES = 3  # until then, a hypothesis is still closing in on its place
FACINGS = 8  # into which an unknown yaw is split
_SPLIT_ROUNDS = 4
_MOST_TWINS = 4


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
    likely: float = -3.0  # worth splitting, and worth a manoeuvring twin
    forgetting_s_m: float = 10.0  # memory of unconfirmed weights, for each metre of resolution
    trial_s: float = 0.7  # the life of a manoeuvring twin
    twin_share: float = 0.03  # the prior of a manoeuvre in that time
    twin_log_noise: float = math.log(30.0)  # on its parent's process noise
    most_log_noise: float = math.log(1000.0)
    jolt_rad: float = 0.01  # added to a twin's yaw at once
    calming_s: float = 10.0  # over which raised process noise sinks back


MODEL = PopulationModel()


class Rivals(NamedTuple):
    """Proposed hypotheses, which still have the weights of those that they were made from.

    Attributes:
        log_odds: the prior of each, against its parent.
        trial_s: how long the measurements need to tell the two apart. Until then they do not merge.
    """

    hypotheses: Hypotheses
    log_odds: FloatArray | float = 0.0
    trial_s: float = 0.0


class Population:
    """Before an update it splits what is too wide; after it, it merges and prunes.

    Now and then the likely hypotheses get a twin with far more process noise, as in an
    interacting multiple-model filter. If the platform slips, swerves or stops, the twin wins and
    hands its noise on. If not, it is merged back at next to no weight. So a steady platform is
    smoothed hard and a lively one is followed.
    """

    def __init__(self) -> None:
        self._until_twins_s = 0.0

    def split(self, hypotheses: Hypotheses, resolution: Resolution, needs_yaw: bool) -> None:
        """Split in position where the sensor needs it, and in yaw if the motion does."""
        if needs_yaw and widest(hypotheses.covariance, YAW, YAW) >= KNOWN_YAW_VARIANCE:
            _split_yaw(hypotheses)
        for _ in range(_SPLIT_ROUNDS):
            if widest(hypotheses.covariance, X, Y) < resolution.linear_m**2:
                break
            if not _split_position(hypotheses, resolution):
                break

    def admit(self, hypotheses: Hypotheses, rivals: Rivals) -> None:
        """Add newcomers at their prior odds. However unlikely, they get some time to gain."""
        new = rivals.hypotheses
        new.log_weight += rivals.log_odds
        if len(hypotheses):
            new.grace = np.maximum(MODEL.floor + MODEL.probation - new.log_weight, 0.0)
        new.trial_s[:] = max(rivals.trial_s, MODEL.trial_s / NEWBORN_UPDATES)
        hypotheses.extend(new)

    def thin(
        self, hypotheses: Hypotheses, span_s: float, relevance: float, resolution: Resolution
    ) -> None:
        """After a radio update; leaves the best hypothesis first.

        ``relevance`` is the probability that the measurement had anything to do with the pose.
        """
        step_s = min(span_s, MODEL.trial_s / resolution.trial_updates)
        memory_s = MODEL.forgetting_s_m * resolution.sharp_m
        count, rows = _thin(hypotheses, span_s, step_s, relevance, memory_s, MODEL)
        hypotheses.arrange(rows[:count])
        self._until_twins_s -= step_s
        if self._until_twins_s <= 0 and not resolution.is_coarse:
            self._until_twins_s = MODEL.trial_s
            _add_manoeuvring_twins(hypotheses, resolution.jolt_m)


def major_axes(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The largest variance of the position in (B, N, N) covariances, and its azimuth."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), np.arctan2(2 * xy, xx - yy) / 2


@compiled
def _thin(
    hypotheses: Hypotheses,
    span_s: float,
    step_s: float,
    relevance: float,
    memory_s: float,
    model: PopulationModel,
) -> tuple[int, IntArray]:
    """Age, merge and prune. Returns how many are left, and (B,) rows that begin with those."""
    hypotheses.age += relevance
    hypotheses.trial_s -= step_s
    hypotheses.log_noise *= math.exp(-span_s / model.calming_s)
    # Else places found in junk would pile up, search after search, and outweigh the old pose.
    hypotheses.log_weight -= (1 - relevance) * (hypotheses.age < model.unproven_updates)
    hypotheses.grace = np.maximum(hypotheses.grace - model.grace_step, 0.0)
    rows = _prune(hypotheses, np.arange(len(hypotheses)), model)
    rows = merge(hypotheses, rows, model.same, model.close_gap)
    if not hypotheses.confirmed[rows[0]]:
        # Mirror images must not drift apart on the sum of rounding and chance.
        learnt = (hypotheses.log_weight - hypotheses.log_prior)[rows]
        hypotheses.log_weight[rows] += learnt * math.expm1(-relevance * step_s / memory_s)
    rows = _prune(hypotheses, rows, model)
    return len(rows), np.concatenate([rows, np.zeros(len(hypotheses) - len(rows), np.int64)])


def _prune(hypotheses: Hypotheses, rows: IntArray, model: PopulationModel) -> IntArray:
    """The best of these rows, ranked, with the first at a log weight of zero."""
    log_weight = hypotheses.log_weight
    log_weight[rows] -= log_weight[rows].max()
    rows = rows[np.argsort(-log_weight[rows], kind="stable")[: model.most]]
    return rows[(log_weight + hypotheses.grace)[rows] > model.floor]


@compiled
def widest(covariance: FloatArray, first: int, last: int) -> float:
    """The largest sum of the variances from one entry to another."""
    return float(np.einsum("bii->bi", covariance)[:, first : last + 1].sum(axis=1).max())


def _add_manoeuvring_twins(hypotheses: Hypotheses, jolt_m: float) -> None:
    standings = enumerate(zip(hypotheses.log_weight.tolist(), hypotheses.age.tolist(), strict=True))
    parents = [
        row for row, (weight, age) in standings if weight > MODEL.likely and age > NEWBORN_UPDATES
    ]
    count = len(hypotheses)
    hypotheses.keep([*range(count), *parents[:_MOST_TWINS]])
    _unsettle(hypotheses, count, jolt_m, MODEL)


@compiled
def _unsettle(hypotheses: Hypotheses, first: int, jolt_m: float, model: PopulationModel) -> None:
    """Make manoeuvring twins of the copies from row ``first`` on."""
    log_noise = hypotheses.log_noise[first:]
    hypotheses.log_weight[first:] += math.log(model.twin_share)
    log_noise[:] = np.minimum(log_noise + model.twin_log_noise, model.most_log_noise)
    hypotheses.trial_s[first:] = model.trial_s
    hypotheses.variances()[first:, :3] += np.square([jolt_m, jolt_m, model.jolt_rad])


def _split_yaw(hypotheses: Hypotheses) -> None:
    aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
    ready = aimless & (hypotheses.age >= NEWBORN_UPDATES)
    ready &= np.cumsum(ready) <= max((MODEL.most - len(hypotheses)) // (FACINGS - 1), 1)
    if ready.any():
        step = 2 * math.pi / FACINGS
        facings = step * np.arange(FACINGS) - math.pi
        hypotheses.branch(ready, YAW, facings, step / 2.2, 1 / FACINGS)
        hypotheses.rank()


def _split_position(hypotheses: Hypotheses, resolution: Resolution) -> bool:
    variance, azimuth = major_axes(hypotheses.covariance)
    # What is far too wide is left to the search.
    wide = (variance > resolution.linear_m**2) & (variance < (2 * resolution.vague_m) ** 2)
    wide &= (hypotheses.log_weight > MODEL.likely) & (hypotheses.age >= NEWBORN_UPDATES)
    wide &= np.cumsum(wide) <= (MODEL.most - len(hypotheses)) // 2
    if not wide.any():
        return False
    directions = np.zeros(hypotheses.mean[wide].shape)
    directions[:, 0], directions[:, 1] = np.cos(azimuth[wide]), np.sin(azimuth[wide])
    hypotheses.split(wide, directions)
    hypotheses.rank()
    return True

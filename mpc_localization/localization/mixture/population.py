"""Keeps as many hypotheses as the doubt calls for, and no more."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.mixture.hypotheses import KNOWN_YAW_VARIANCE, YAW, Hypotheses

NEWBORN_UPDATES = 3
_FLOOR, _PROBATION, _GRACE_STEP = -10.0, 4.0, 0.2
_MOST = 64
_UNPROVEN_UPDATES = 10
_LIKELY = math.log(0.05)
_FORGETTING_S = 4.0

_TRIAL_S, _LONGEST_STEP_S = 0.7, 0.25  # a trial also lasts a few updates, however slow they come
_BOLD_SHARE, _BOLDER, _BOLDEST = 0.03, math.log(30.0), math.log(1000.0)
_JOLT_VARIANCE = 0.01**2
_CALMING_S = 10.0

_FACINGS = 8
_SPLIT_ROUNDS, _WIDEST_SPLIT_M = 4, 1.5
_NEAR_M, _NEAR_RAD = 0.5, 0.6


class Population:
    """Before an update it splits what is too wide; after it, it merges and prunes.

    Now and then the likely hypotheses get a bolder twin, with far more process noise. If the
    platform slips, swerves or stops, the twin wins and hands its agility on. If not, it is merged
    back at next to no weight. So a steady platform is smoothed hard and a lively one is followed.
    """

    def __init__(self) -> None:
        self._until_branch_s = 0.0

    def prepare(self, hypotheses: Hypotheses, widest_m: float, needs_yaw: bool) -> None:
        """Split in position down to ``widest_m``, and in yaw if the motion depends on it."""
        variances = hypotheses.variances()
        if needs_yaw and variances[:, YAW].max() >= KNOWN_YAW_VARIANCE:
            _split_yaw(hypotheses)
        for _ in range(_SPLIT_ROUNDS):
            if hypotheses.variances()[:, :2].sum(axis=1).max() < widest_m**2:
                break
            if not _split_position(hypotheses, widest_m):
                break

    def admit(self, hypotheses: Hypotheses, seeds: Hypotheses) -> None:
        """Add newcomers, which however unlikely get some time to gain on the others."""
        if len(hypotheses):
            seeds.grace = np.maximum(_FLOOR + _PROBATION - seeds.log_weight, 0.0)
        seeds.trial_s[:] = _LONGEST_STEP_S
        hypotheses.extend(seeds)

    def settle(self, hypotheses: Hypotheses, span_s: float, say: float) -> None:
        """After a radio update that had this much ``say``; leaves the best hypothesis first."""
        step_s = min(span_s, _LONGEST_STEP_S)
        hypotheses.age += say
        hypotheses.trial_s -= step_s
        hypotheses.agility *= math.exp(-span_s / _CALMING_S)
        # Else places found in junk would pile up, search after search, and outweigh the old pose.
        hypotheses.log_weight -= (1 - say) * (hypotheses.age < _UNPROVEN_UPDATES)
        hypotheses.grace = np.maximum(hypotheses.grace - _GRACE_STEP, 0.0)
        hypotheses.prune(_FLOOR, _MOST)
        hypotheses.merge()
        if not hypotheses.confirmed[0]:
            # Twins in a symmetric room must not drift apart on the sum of rounding and chance.
            hypotheses.log_weight *= math.exp(-say * step_s / _FORGETTING_S)
        hypotheses.prune(_FLOOR, _MOST)
        self._until_branch_s -= step_s
        if self._until_branch_s <= 0:
            self._until_branch_s = _TRIAL_S
            _add_bold_twins(hypotheses)


def near_best(hypotheses: Hypotheses, row: int = 0) -> BoolArray:
    """(B,) which hypotheses describe the same pose as the one in ``row``."""
    apart = hypotheses.mean[:, :3] - hypotheses.mean[row, :3]
    aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
    same_way = aimless | aimless[row] | (np.abs(wrap_angle(apart[:, YAW])) < _NEAR_RAD)
    return (np.hypot(apart[:, 0], apart[:, 1]) < _NEAR_M) & same_way


def major_axes(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The largest variance of the position in (B, N, N) covariances, and its azimuth."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), np.arctan2(2 * xy, xx - yy) / 2


def _add_bold_twins(hypotheses: Hypotheses) -> None:
    parents = np.flatnonzero((hypotheses.log_weight > _LIKELY) & (hypotheses.age > NEWBORN_UPDATES))
    twins = hypotheses.take(parents[:4])
    twins.log_weight += math.log(_BOLD_SHARE)
    twins.agility = np.minimum(twins.agility + _BOLDER, _BOLDEST)
    twins.trial_s[:] = _TRIAL_S
    twins.variances()[:, :3] += _JOLT_VARIANCE
    hypotheses.extend(twins)


def _split_yaw(hypotheses: Hypotheses) -> None:
    aimless = hypotheses.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE
    ready = aimless & (hypotheses.age >= NEWBORN_UPDATES)
    ready &= np.cumsum(ready) <= max((_MOST - len(hypotheses)) // (_FACINGS - 1), 1)
    if ready.any():
        step = 2 * math.pi / _FACINGS
        hypotheses.branch(
            ready, YAW, step * np.arange(_FACINGS) - math.pi, step / 2.2, 1 / _FACINGS
        )
        hypotheses.rank()


def _split_position(hypotheses: Hypotheses, widest_m: float) -> bool:
    variance, azimuth = major_axes(hypotheses.covariance)
    wide = (variance > widest_m**2) & (variance < _WIDEST_SPLIT_M**2)
    wide &= (hypotheses.log_weight > _LIKELY) & (hypotheses.age >= NEWBORN_UPDATES)
    wide &= np.cumsum(wide) <= (_MOST - len(hypotheses)) // 2
    if not wide.any():
        return False
    directions = np.zeros(hypotheses.mean[wide].shape)
    directions[:, 0], directions[:, 1] = np.cos(azimuth[wide]), np.sin(azimuth[wide])
    hypotheses.split(wide, directions)
    hypotheses.rank()
    return True

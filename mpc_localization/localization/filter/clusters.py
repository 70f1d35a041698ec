"""Groups hypotheses that describe the same pose. ``model`` is a ``SummaryModel``."""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.compiled import (
    Flag,
    Flags,
    Index,
    Matrix,
    Real,
    Stack,
    Vector,
    exp,
    fabs,
    hypot,
    inf,
    log,
    sqrt,
)
from mpc_localization.localization.filter.gaussian import major_variance, wrapped
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.resolution import Resolution


@cython.final
@cython.cclass
class _Poses:
    mean: Matrix
    covariance: Stack
    log_weight: Vector
    log_total: float
    same_m: float
    same_rad: float
    known_yaw_variance: float

    def __init__(self, hypotheses: Hypotheses, resolution: Resolution, model: Any) -> None:
        self.mean, self.covariance = hypotheses.mean, hypotheses.covariance
        self.log_weight = hypotheses.log_weight
        self.same_m, self.same_rad = model.same_place * resolution.vague_m, model.same_way_rad
        self.known_yaw_variance = model.known_yaw_variance
        best: float = -inf
        total: float = 0.0
        for b in range(len(self.mean)):
            best = max(best, self.log_weight[b])
        for b in range(len(self.mean)):
            total += exp(self.log_weight[b] - best)
        self.log_total = best + log(total)

    @cython.cfunc
    def weight(self, row: Index) -> Real:
        return exp(self.log_weight[row] - self.log_total)

    @cython.cfunc
    def apart(self, row: Index, other: Index, entry: Index) -> Real:
        difference: float = self.mean[other, entry] - self.mean[row, entry]
        return wrapped(difference) if entry == 2 else difference

    @cython.cfunc
    def are_same(self, row: Index, other: Index) -> Flag:
        if not hypot(self.apart(row, other, 0), self.apart(row, other, 1)) < self.same_m:
            return False
        variance: float = max(self.covariance[row, 2, 2], self.covariance[other, 2, 2])
        is_aimless: Flag = variance >= self.known_yaw_variance
        return is_aimless or fabs(self.apart(row, other, 2)) < self.same_rad


def like_the_best(hypotheses: Hypotheses, resolution: Resolution, model: Any) -> BoolArray:
    """(B,) which have the pose of the first."""
    poses: _Poses = _Poses(hypotheses, resolution, model)
    return np.array([poses.are_same(0, row) for row in range(len(poses.mean))], bool)


def average(
    hypotheses: Hypotheses, resolution: Resolution, model: Any
) -> tuple[float, float, float, FloatArray, float, float]:
    """x, y, yaw, their (3, 3) covariance, and the ``rival_share`` and ``sigma_m`` of a summary."""
    poses: _Poses = _Poses(hypotheses, resolution, model)
    negligible: float = model.negligible
    is_coarse: Flag = resolution.is_coarse
    result = np.zeros((4, 3))
    moments: Matrix = result  # the covariance, and below it the mean less the best pose
    own_share: float = 0.0
    for b in range(len(poses.mean)):
        own_share += poses.weight(b) * poses.are_same(0, b)
    for b in range(len(poses.mean)):
        weight: float = poses.weight(b)
        own: float = weight / own_share * poses.are_same(0, b)
        for i in range(3):
            moments[3, i] += (weight if is_coarse and i < 2 else own) * poses.apart(0, b, i)
    for b in range(len(poses.mean)):
        weight = poses.weight(b)
        if weight > negligible or poses.are_same(0, b):
            for i in range(3):
                off: float = poses.apart(0, b, i) - moments[3, i]
                for j in range(i + 1):
                    spread: float = off * (poses.apart(0, b, j) - moments[3, j])
                    moments[i, j] += weight * (spread + poses.covariance[b, i, j])
                    moments[j, i] = moments[i, j]
    doubt: float = resolution.doubt
    unseen_m: float = resolution.unseen_m
    entries: Index = 3 if doubt * moments[2, 2] < poses.known_yaw_variance else 2
    for i in range(entries):
        for j in range(entries):
            moments[i, j] = doubt * moments[i, j] + (i == j < 2) * unseen_m * unseen_m
    return (
        poses.mean[0, 0] + moments[3, 0],
        poses.mean[0, 1] + moments[3, 1],
        wrapped(poses.mean[0, 2] + moments[3, 2]),
        result[:3],
        1 - own_share,
        sqrt(major_variance(poses.covariance[0])),
    )


def find(
    hypotheses: Hypotheses, resolution: Resolution, model: Any, most: Index
) -> list[tuple[int, float]]:
    """The row and the probability of the first pose, and of each other that is worth naming."""
    poses: _Poses = _Poses(hypotheses, resolution, model)
    is_taken: Flags = np.zeros(len(poses.mean), bool)
    found: list[tuple[int, float]] = []
    for row in np.argsort(-hypotheses.log_weight, kind="stable").tolist():
        first: Index = row if found else 0
        share: float = 0.0
        if is_taken[first] or len(found) == most:
            continue
        for b in range(len(poses.mean)):
            if not is_taken[b] and poses.are_same(first, b):
                is_taken[b] = True
                share += poses.weight(b)
        if not found or share > model.worth_naming:
            found.append((first, share))
    return found

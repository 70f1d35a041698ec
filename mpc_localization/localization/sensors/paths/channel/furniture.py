"""Echoes that persist and belong to no wall. They are followed, and so explained away.

Clutter that is new in each snapshot soon shows a wrong pose up. A cupboard's echo lasts for metres,
and would bear out the same wrong pose in snapshot after snapshot.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.kernels import compiled


@dataclass(frozen=True)
class FurnitureModel:
    """A track's length changes with travel, by at most a metre for each."""

    bend_per_m: float = 0.6  # of that slope, as the robot turns and passes things
    first_slope_variance: float = 0.5
    sigma_m: float = 0.02  # of a length, beyond its own
    gate_sigmas: float = 2.5
    proof_m: float = 0.4  # of travel, over which a track earns its strength
    longest_gap_m: float = 0.3  # without a path, after which it ends
    apart_resolutions: float = 0.6  # from every ray, for a path to count as stray
    most_odds: float = 10.0  # over common clutter, so that a wall's echo can still reclaim a path


MODEL = FurnitureModel()
_MOST_TRACKS = 40
_LENGTH, _SLOPE, _SLOPE_VARIANCE, _STRENGTH, _GAP = range(5)


class Furniture:
    """Tracks over the lengths of one anchor's paths."""

    def __init__(self) -> None:
        self._tracks, self._count = np.zeros((_MOST_TRACKS, 5)), 0

    def __len__(self) -> int:
        return int(np.count_nonzero(self._tracks[: self._count, _STRENGTH] > 0.5))

    def advance(self, gone_m: float) -> None:
        """Carry the tracks on by some travel."""
        self._count = _advance(MODEL, self._tracks[: self._count], gone_m)

    def intensity(self, length_m: FloatArray, variance: FloatArray) -> FloatArray:
        """(M,) per metre, at which the tracks give these lengths."""
        return _intensity(MODEL, self._tracks[: self._count], length_m, variance)

    def learn(self, length_m: FloatArray, variance: FloatArray, is_stray: BoolArray) -> None:
        """Continue each track by its nearest path, and start one at each other stray path."""
        self._count = _follow(MODEL, self._tracks, self._count, length_m, variance, is_stray)


@compiled
def are_stray(
    length_m: FloatArray, ray_m: FloatArray, is_due: BoolArray, apart_m: float
) -> BoolArray:
    """Which of M paths lie further than ``apart_m`` from all of K rays that are due."""
    return np.abs(length_m - ray_m[is_due, None]).min(axis=0, initial=np.inf) > apart_m


@compiled
def _advance(model: FurnitureModel, tracks: FloatArray, gone_m: float) -> int:
    """Those that go on come first; returns their number."""
    tracks[:, _LENGTH] += gone_m * tracks[:, _SLOPE]
    tracks[:, _SLOPE_VARIANCE] += model.bend_per_m**2 * gone_m
    tracks[:, _GAP] += gone_m
    kept = tracks[tracks[:, _GAP] <= model.longest_gap_m]
    tracks[: len(kept)] = kept
    return len(kept)


@compiled
def _intensity(
    model: FurnitureModel, tracks: FloatArray, length_m: FloatArray, variance: FloatArray
) -> FloatArray:
    squared, spread = _misfits(model, tracks, length_m, variance)
    return tracks[:, _STRENGTH] @ (np.exp(-squared / 2) / np.sqrt(2 * math.pi * spread))


@compiled
def _follow(
    model: FurnitureModel,
    tracks: FloatArray,
    count: int,
    length_m: FloatArray,
    variance: FloatArray,
    is_stray: BoolArray,
) -> int:
    """The first ``count`` tracks are alive; returns how many are afterwards."""
    is_new = is_stray.copy()
    squared, spread = _misfits(model, tracks[:count], length_m, variance)
    for row in np.argsort(squared.min(axis=1), kind="stable").tolist():
        path, track = int(squared[row].argmin()), tracks[row]
        if squared[row, path] > model.gate_sigmas**2:
            continue
        squared[:, path], is_new[path], gone_m = np.inf, False, track[_GAP]
        gain = track[_SLOPE_VARIANCE] * gone_m / spread[row, path]
        track[_SLOPE] = np.clip(track[_SLOPE] + gain * (length_m[path] - track[_LENGTH]), -1, 1)
        track[_SLOPE_VARIANCE] *= 1 - gain * gone_m
        # Near a ray it may be that ray's, seen from a pose that is a little off.
        track[_STRENGTH] += (is_stray[path] - track[_STRENGTH]) * gone_m / model.proof_m
        track[_LENGTH], track[_GAP] = length_m[path], 0.0
    born = tracks[count : count + np.count_nonzero(is_new)]
    born[:] = 0.0
    born[:, _LENGTH] = length_m[is_new][: len(born)]
    born[:, _SLOPE_VARIANCE] = model.first_slope_variance
    return count + len(born)


def _misfits(
    model: FurnitureModel, tracks: FloatArray, length_m: FloatArray, variance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """(T, M) squared innovations over their variances, and those variances."""
    tracks = tracks[..., None]
    spread = 2 * variance + model.sigma_m**2 + tracks[:, _SLOPE_VARIANCE] * tracks[:, _GAP] ** 2
    return (length_m - tracks[:, _LENGTH]) ** 2 / spread, spread

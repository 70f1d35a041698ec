"""Echoes that persist and belong to no wall. They are followed, and so explained away.

Clutter that is new in each snapshot soon shows a wrong pose up. A cupboard's echo lasts for metres,
and would bear out the same wrong pose in snapshot after snapshot.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray


@dataclass(frozen=True)
class FurnitureModel:
    """A track's length changes with travel, by at most a metre for each."""

    bend_per_m: float = 0.6  # of that slope, as the robot turns and passes things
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
        self._tracks = np.zeros((0, 5))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._tracks[:, _STRENGTH] > 0.5))

    def advance(self, gone_m: float) -> None:
        """Carry the tracks on by some travel."""
        tracks = self._tracks
        tracks[:, _LENGTH] += gone_m * tracks[:, _SLOPE]
        tracks[:, _SLOPE_VARIANCE] += MODEL.bend_per_m**2 * gone_m
        tracks[:, _GAP] += gone_m
        self._tracks = tracks[tracks[:, _GAP] <= MODEL.longest_gap_m]

    def intensity(self, length_m: FloatArray, variance: FloatArray) -> FloatArray:
        """(M,) per metre, at which the tracks give these lengths."""
        squared, spread = self._misfits(length_m, variance)
        density = np.exp(-squared / 2) / np.sqrt(2 * math.pi * spread)
        return self._tracks[:, _STRENGTH] @ density

    def learn(self, length_m: FloatArray, variance: FloatArray, is_stray: BoolArray) -> None:
        """Continue each track by its nearest path, and start one at each other stray path."""
        tracks, is_new = self._tracks, is_stray.copy()
        squared, spread = self._misfits(length_m, variance)
        for row in np.argsort(squared.min(axis=1), kind="stable").tolist():
            path, track = int(squared[row].argmin()), tracks[row]
            if squared[row, path] > MODEL.gate_sigmas**2:
                continue
            squared[:, path], is_new[path], gone_m = np.inf, False, track[_GAP]
            gain = track[_SLOPE_VARIANCE] * gone_m / spread[row, path]
            track[_SLOPE] = np.clip(track[_SLOPE] + gain * (length_m[path] - track[_LENGTH]), -1, 1)
            track[_SLOPE_VARIANCE] *= 1 - gain * gone_m
            # Near a ray it may be that ray's, seen from a pose that is a little off.
            track[_STRENGTH] += (is_stray[path] - track[_STRENGTH]) * gone_m / MODEL.proof_m
            track[_LENGTH], track[_GAP] = length_m[path], 0.0
        born = np.zeros((np.count_nonzero(is_new), 5))
        born[:, _LENGTH], born[:, _SLOPE_VARIANCE] = length_m[is_new], 0.5
        self._tracks = np.vstack([tracks, born])[:_MOST_TRACKS]

    def _misfits(self, length_m: FloatArray, variance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(T, M) squared innovations over their variances, and those variances."""
        tracks = self._tracks[..., None]
        spread = 2 * variance + MODEL.sigma_m**2 + tracks[:, _SLOPE_VARIANCE] * tracks[:, _GAP] ** 2
        return (length_m - tracks[:, _LENGTH]) ** 2 / spread, spread

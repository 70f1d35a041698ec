"""Echoes that lie too close together to be told apart."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.sensors.paths.expected import Expected

_MERGING = 0.4  # of the resolution
_BEAM_RAD = 0.1  # under which an array merges two directions


@dataclass(frozen=True, eq=False)
class Blend:
    """What each of (B, K) rays looks like together with its neighbours.

    Attributes:
        length_m: the power-weighted mean length.
        length_jacobian: (B, K, N) of that mean.
        variance: the power-weighted spread of lengths; phases move the one peak about that much.
        gain_db: of the summed power.
        share: the ray's part in that sum, so that a cluster is due about one detection.
    """

    length_m: FloatArray
    length_jacobian: FloatArray
    variance: FloatArray
    gain_db: FloatArray
    share: FloatArray


def blend(
    expected: Expected, gain_db: FloatArray, open_share: FloatArray, resolution_m: float
) -> Blend:
    """Weigh each ray's neighbours by their power and by a Gaussian of their distance."""
    length_m, jacobian = expected.value[:, 0], expected.jacobian[:, 0]
    if not resolution_m:
        return Blend(length_m, jacobian, np.zeros_like(gain_db), gain_db, np.ones_like(gain_db))
    apart_m = length_m[:, None, :] - length_m[:, :, None]
    distance = np.square(apart_m / (_MERGING * resolution_m))
    for row in range(1, expected.value.shape[1]):
        angles = expected.value[:, row]
        distance += np.square(wrap_angle(angles[:, None, :] - angles[:, :, None]) / _BEAM_RAD)
    power = np.exp(gain_db * (np.log(10) / 10))
    weights = np.exp(-np.minimum(distance, 50.0)) * (power * open_share)[:, None, :]
    np.einsum("bkk->bk", weights)[...] = power
    total = weights.sum(axis=2)
    weights /= total[..., None]
    pulls = weights * apart_m
    shift_m = pulls.sum(axis=2)
    variance = np.maximum(np.einsum("bkj,bkj->bk", pulls, apart_m) - shift_m**2, 0.0)
    return Blend(
        length_m + shift_m, weights @ jacobian, variance, 10 * np.log10(total), power / total
    )

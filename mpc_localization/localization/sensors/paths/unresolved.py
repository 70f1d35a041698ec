"""Echoes that lie too close together to be told apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.expected import Expected


@dataclass(frozen=True)
class BlendModel:
    """Neighbours count by a Gaussian of their distance, in these units."""

    merging: float = 0.4  # of the resolution
    beam_rad: float = 0.1  # under which an array merges two directions
    farthest: float = 16.0  # squared; beyond it they do not count at all


MODEL = BlendModel()


class Blend(NamedTuple):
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
    if resolution_m:
        return Blend(*_blend(MODEL, expected, gain_db, open_share, resolution_m))
    length_m, jacobian = expected.value[:, 0], expected.jacobian[:, 0]
    return Blend(length_m, jacobian, np.zeros_like(gain_db), gain_db, np.ones_like(gain_db))


@compiled
def _blend(
    model: BlendModel,
    expected: Expected,
    gain_db: FloatArray,
    open_share: FloatArray,
    resolution_m: float,
) -> tuple[FloatArray, ...]:
    length_m, jacobian = expected.value[:, 0], expected.jacobian[:, 0]
    apart_m = length_m[:, None, :] - length_m[:, :, None]
    distance = np.square(apart_m / (model.merging * resolution_m))
    for row in range(1, expected.value.shape[1]):
        angles = expected.value[:, row]
        distance += np.square(wrap_angle(angles[:, None, :] - angles[:, :, None]) / model.beam_rad)
    power = np.exp(gain_db * (np.log(10) / 10))
    closeness = np.exp(-np.minimum(distance, model.farthest)) * (distance < model.farthest)
    weights = closeness * (power * open_share)[:, None, :]
    np.einsum("bkk->bk", weights)[...] = power
    total = weights.sum(axis=2)
    weights /= total[..., None]
    pulls = weights * apart_m
    shift_m = pulls.sum(axis=2)
    variance = np.maximum(np.einsum("bkj,bkj->bk", pulls, apart_m) - shift_m**2, 0.0)
    return length_m + shift_m, weights @ jacobian, variance, 10 * np.log10(total), power / total

"""Splits a Gaussian that has grown too wide for the model to be linear across it."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.wifi.hypotheses import Hypotheses
from mpc_localization.localization.wifi.motion import UNKNOWN_YAW_VARIANCE
from mpc_localization.localization.wifi.state import POSITION, YAW

WIDE_YAW_RAD = 0.6  # beyond this, one Gaussian cannot follow the arc of possible positions
_TURNS = wrap_angle(np.arange(8) * math.pi / 4)
_HEADING_SIGMA_RAD = 0.35

# Too wide, as a share of the distance to the nearest access point, by how many are being heard.
# Few leave mirror images open. Many settle the side by themselves, and make each hypothesis dear.
_HEARD, _WIDE_SHARES, _MANY_HEARD = (4, 10), (0.25, 0.5), 24
_LEAST_WIDTH_M = 0.5
_LEAST_WEIGHT = 0.1
_ROOM = 8  # hypotheses, beyond which no position is split
_SHIFTS, _SHARES = np.array([-1.1, 0.0, 1.1]), np.array([0.27, 0.46, 0.27])


def split_headings(bank: Hypotheses) -> Hypotheses:
    """Replace each hypothesis whose yaw is wide by a ring of narrow ones."""
    variances = bank.covariances[:, YAW, YAW]
    wide = variances > WIDE_YAW_RAD**2
    if not wide.any():
        return bank
    variances = variances[wide, None]
    between = variances - _HEADING_SIGMA_RAD**2
    windings = _TURNS[:, None] + 2 * math.pi * np.array([-1, 0, 1])
    shares = np.exp(-(windings**2) / (2 * between[..., None])).sum(axis=-1)
    shares[variances[:, 0] > 0.9 * UNKNOWN_YAW_VARIANCE] = 1.0  # unknown is uniform
    slopes = bank.covariances[wide, YAW] / variances
    return _split(bank, wide, slopes, _TURNS, shares, between[:, 0]).thinned()


def split_positions(
    bank: Hypotheses, sources: FloatArray, height_m: float, heard: int
) -> Hypotheses:
    """Split in three what could pass on either side of one of the (m, 3) access points."""
    if len(bank) >= _ROOM or heard > _MANY_HEARD:
        return bank
    variances, axes = np.linalg.eigh(bank.covariances[:, POSITION, POSITION])
    offsets = bank.means[:, None, POSITION] - sources[:, :2]
    nearest = ((offsets**2).sum(axis=-1) + (sources[:, 2] - height_m) ** 2).min(axis=1)
    share = np.interp(heard, _HEARD, _WIDE_SHARES)
    wide = variances[:, 1] > np.maximum(share**2 * nearest, _LEAST_WIDTH_M**2)
    wide &= bank.weights > _LEAST_WEIGHT
    if not wide.any():
        return bank
    per_sigma = axes[wide, :, 1] / np.sqrt(variances[wide, 1:])
    slopes = (per_sigma[:, None] @ bank.covariances[wide, POSITION])[:, 0]
    count = len(slopes)
    between = np.full(count, _SHARES @ _SHIFTS**2)
    return _split(bank, wide, slopes, _SHIFTS, np.tile(_SHARES, (count, 1)), between)


def _split(
    bank: Hypotheses,
    chosen: BoolArray,
    slopes: FloatArray,
    shifts: FloatArray,
    shares: FloatArray,
    between: FloatArray,
) -> Hypotheses:
    """Split c chosen hypotheses into s parts each, along one quantity.

    The state changes with that quantity by ``slopes`` (c, n). The parts lie at its ``shifts``
    (s,), weigh as ``shares`` (c, s), and lose the variance that is now ``between`` (c,) them.
    """
    parents = bank.take(np.flatnonzero(chosen))
    parents.covariances -= between[:, None, None] * slopes[:, :, None] * slopes[:, None]
    parts = parents.take(np.repeat(np.arange(len(parents)), len(shifts)))
    parts.weights *= (shares / shares.sum(axis=1, keepdims=True)).ravel()
    parts.means += (shifts[:, None] * slopes[:, None]).reshape(parts.means.shape)
    return bank.take(np.flatnonzero(~chosen)).joined(parts)

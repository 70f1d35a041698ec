"""Anchors that all lie to one side of a platform without odometry.

A turn of the whole track about them, a stretch from them and a common offset then hardly show.
Left alone, an EKF takes its own corrections and the anchors' errors for evidence of all three.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2, X, Y
from mpc_localization.localization.sensors.ranges.model import MODEL


def is_one_sided(hypotheses: Hypotheses, places: Sequence[complex]) -> bool:
    """Whether the best hypothesis sees these anchors in about one direction."""
    here = complex(hypotheses.mean.item(0, X), hypotheses.mean.item(0, Y))
    bearings = sum(cmath.rect(1, cmath.phase(place - here)) for place in places)
    return 1 - abs(bearings) / len(places) < MODEL.one_sided


@compiled
def restore(
    hypotheses: Hypotheses, slot: int, cross: FloatArray, slope: FloatArray, curvature: FloatArray
) -> None:
    """Undo a ``tilt`` for one entry, which is then allowed for but not learnt (Schmidt 1966)."""
    hypotheses.mean[:, slot] -= cross[:, slot] * slope
    hypotheses.covariance[:, slot, slot] += cross[:, slot] ** 2 * np.maximum(curvature, 0.0)


@compiled
def carry_along(
    hypotheses: Hypotheses,
    cross: FloatArray,
    slope: FloatArray,
    centre: complex,
    scale: int,
    has_velocity: bool,
) -> None:
    """Move the covariance with a ``tilt``, as an invariant EKF about the anchors' centre does."""
    change = cross * slope[:, None]
    xs, ys = ([X, V1], [Y, V2]) if has_velocity else ([X], [Y])
    away = hypotheses.mean[:, :2] - (centre.real, centre.imag)
    turned, turn = np.zeros((2, *change.shape))
    turned[:, xs], turned[:, ys] = -change[:, ys], change[:, xs]
    turn[:, :2] = away[:, ::-1] * (-1, 1) / np.maximum((away**2).sum(axis=1, keepdims=True), 1.0)
    hypotheses.shear(turned, turn)
    shrunk = np.zeros(change.shape)
    shrunk[:, [X, Y, V1, V2]] = -change[:, [X, Y, V1, V2]]
    hypotheses.shear(shrunk, np.eye(1, change.shape[1], scale))

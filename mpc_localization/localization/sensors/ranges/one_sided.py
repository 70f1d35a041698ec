"""Anchors that all lie to one side of a platform without odometry.

A turn of the whole track about them, a stretch from them and a common offset then hardly show.
Left alone, an EKF takes its own corrections and the anchors' errors for evidence of all three.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2, X, Y
from mpc_localization.localization.sensors.ranges.model import MODEL

Places = Sequence[tuple[float, float]]


def is_one_sided(hypotheses: Hypotheses, places: Places) -> bool:
    """Whether the best hypothesis sees these anchors in about one direction."""
    here = complex(*hypotheses.mean[0, :2])
    bearings = sum(cmath.rect(1, cmath.phase(complex(*place) - here)) for place in places)
    return 1 - abs(bearings) / len(places) < MODEL.one_sided


def restore(
    hypotheses: Hypotheses, slot: int, cross: FloatArray, slope: FloatArray, curvature: FloatArray
) -> None:
    """Undo a ``tilt`` for one entry, which is then allowed for but not learnt (Schmidt 1966)."""
    hypotheses.mean[:, slot] -= cross[:, slot] * slope
    hypotheses.covariance[:, slot, slot] += cross[:, slot] ** 2 * np.maximum(curvature, 0.0)


def carry_along(
    hypotheses: Hypotheses, change: FloatArray, places: Places, scale: int, has_velocity: bool
) -> None:
    """Move the covariance with a (B, N) correction, as an invariant EKF does."""
    xs, ys = ([X, V1], [Y, V2]) if has_velocity else ([X], [Y])
    away = hypotheses.mean[:, :2] - np.mean(places, axis=0)
    turned, turn = np.zeros((2, *change.shape))
    turned[:, xs], turned[:, ys] = -change[:, ys], change[:, xs]
    turn[:, :2] = away[:, ::-1] * (-1, 1) / np.maximum((away**2).sum(axis=1, keepdims=True), 1.0)
    hypotheses.shear(turned, turn)
    shrunk = np.zeros(change.shape)
    shrunk[:, [X, Y, V1, V2]] = -change[:, [X, Y, V1, V2]]
    hypotheses.shear(shrunk, np.eye(1, change.shape[1], scale))

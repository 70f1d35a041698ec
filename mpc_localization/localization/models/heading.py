"""``heading = +-yaw + offset + noise``, with an offset that drifts."""

from typing import Any

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.compiled import (
    Index,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    inf,
    isnan,
    log,
    nan,
)
from mpc_localization.localization.filter.gaussian import add_to_row, project, update, wrapped
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import V1, V2

# Bits of ``Hypotheses.mode``.
CLOCKWISE = 1
AWAITS_YAW = 2  # the offset is free, and follows once the motion has given a yaw


@cython.cfunc
def _innovation(mean: Vector, mode: Index, heading_rad: float, offset: Index, row: Vector) -> Real:
    """Also sets the two entries of the Jacobian."""
    row[2], row[offset] = 1 - 2 * (mode & 1), 1.0
    return wrapped(heading_rad - row[2] * mean[2] - mean[offset])


def predict(hypotheses: Hypotheses, heading_rad: float, offset: Index) -> FloatArray:
    """(3, B): the sense of the yaw, the innovation, and its variance from the state."""
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    mode: Indices = hypotheses.mode
    work: Matrix = np.zeros((2, mean.shape[1]))
    result = np.empty((3, len(mean)))
    found: Matrix = result
    for b in range(len(mean)):
        found[1, b] = _innovation(mean[b], mode[b], heading_rad, offset, work[0])
        found[0, b], found[2, b] = work[0, 2], project(covariance[b], work[0], work[1])
    return result


def drift(hypotheses: Hypotheses, offset: Index, rate: Index, span_s: float, wander: float) -> None:
    """The offset follows its rate, and wanders by this much in a second."""
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    for b in range(len(mean)):
        mean[b, offset] += span_s * mean[b, rate]
        add_to_row(covariance[b], offset, span_s, rate)
        covariance[b, offset, offset] += wander * wander * span_s


def turn_velocity(hypotheses: Hypotheses, turn_rad: float) -> None:
    """Of a free platform, whose velocity is along the map's axes."""
    cosine, sine, both = np.cos(turn_rad), np.sin(turn_rad), slice(V1, V2 + 1)
    turn, covariance = np.array([[cosine, sine], [-sine, cosine]]), hypotheses.covariance
    hypotheses.mean[:, both] = hypotheses.mean[:, both] @ turn
    covariance[:, :, both] = covariance[:, :, both] @ turn
    covariance[:, both] = turn.T @ covariance[:, both]


def update_by_heading(
    hypotheses: Hypotheses,
    heading_rad: float,
    noise: float,
    offset: Index,
    is_new: Index,
    model: Any,
) -> tuple[FloatArray, float, float]:
    """Gives (B,) log likelihoods, and the first's squared normalised innovation and its variance.

    Only a hypothesis that has predicted the reading is weighed by it, and so none that is marked in
    the column ``is_new`` of its memory. The marks are cleared.
    """
    mean: Matrix = hypotheses.mean
    covariance: Stack = hypotheses.covariance
    memory: Matrix = hypotheses.memory
    mode: Indices = hypotheses.mode
    work: Matrix = np.zeros((2, mean.shape[1]))
    result = np.empty(len(mean))
    own: Vector = result
    awaits_yaw: Index = AWAITS_YAW
    gate: float = model.gate_sigmas**2
    floor: float = -model.most_log_odds
    best: float = -inf
    first: float = nan
    squared: float = 0.0
    variance: float = 0.0
    for b in range(len(mean) - 1, -1, -1):
        innovation: float = _innovation(mean[b], mode[b], heading_rad, offset, work[0])
        variance = project(covariance[b], work[0], work[1]) + noise
        squared, own[b] = innovation * innovation / variance, nan
        if not mode[b] & awaits_yaw:
            widened: float = variance * (1 + max(squared - gate, 0.0))
            update(mean[b], covariance[b], work[1], innovation / widened, 1 / widened)
            if not memory[b, is_new]:
                first = own[b] = -(squared + log(variance)) / 2
                best = max(best, first)
        mean[b, offset], memory[b, is_new] = wrapped(mean[b, offset]), 0.0
    for b in range(len(mean)):
        own[b] = 0.0 if isnan(first) else max((first if isnan(own[b]) else own[b]) - best, floor)
    return result, squared, variance

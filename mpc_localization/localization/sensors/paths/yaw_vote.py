"""A yaw from angles of arrival, for hypotheses that have none."""

import numpy as np

from mpc_localization.arraytypes import BoolArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW
from mpc_localization.localization.sensors.paths.association import Pairings
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ

_VOTERS, _VOTE_RAD, _VOTED_YAW_VARIANCE = 64, 0.1, 0.1**2  # pairings; a few beam errors


def vote_on_yaw(
    hypotheses: Hypotheses, which: BoolArray, pairings: Pairings, quantities: tuple[int, ...]
) -> None:
    """Turn hypotheses to where most pairings that fit otherwise also fit in their arrival."""
    arrival = quantities.index(AOA_AZ)
    for row in np.flatnonzero(which):
        jacobian, residual = pairings.jacobian[row], pairings.residual[row]
        spread = np.einsum("dkn,dkn->dk", jacobian @ hypotheses.covariance[row], jacobian)
        squared = residual**2 / (pairings.variance[row] + spread[..., None])
        fit = np.exp(-np.delete(squared, arrival, axis=0).sum(axis=0) / 2)
        votes = (fit * pairings.detection[row, :, None]).ravel()
        best = np.argsort(-votes, kind="stable")[:_VOTERS]
        turns = -residual[arrival].ravel()[best]
        support = np.exp((np.cos(turns - turns[:, None]) - 1) / _VOTE_RAD**2) @ votes[best]
        yaw = wrap_angle(hypotheses.mean[row, YAW] + turns[support.argmax()])
        hypotheses.restart(YAW, yaw, _VOTED_YAW_VARIANCE, np.arange(len(which)) == row)

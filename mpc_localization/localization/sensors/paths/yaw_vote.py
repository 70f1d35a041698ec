"""A yaw from angles of arrival, for hypotheses that have none."""

import numpy as np

from mpc_localization.geometry import wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import YAW
from mpc_localization.localization.models.path_errors import AOA_AZ
from mpc_localization.localization.sensors.paths.prediction import Expected
from mpc_localization.localization.sensors.paths.records import Detections

_VOTERS, _VOTE_RAD, _VOTED_YAW_VARIANCE = 64, 0.1, 0.1**2  # pairings; a few beam errors


def vote_on_yaw(hypotheses: Hypotheses, row: int, rays: Expected, detections: Detections) -> None:
    """Turn one to where most pairings that fit otherwise also fit in their arrival."""
    value, jacobian, variance, detection = (
        np.asarray(one)[: rays.count]
        for one in (rays.value, rays.jacobian, rays.variance, rays.detection)
    )
    residual = detections.sounding.value - value[..., None]
    arrival, is_known = detections.sounding.quantities.index(AOA_AZ), ~np.isnan(residual)
    residual[~is_known] = 0.0
    residual[:, 1:] = wrap_angle(residual[:, 1:])
    spread = np.einsum("kdn,kdn->kd", jacobian @ hypotheses.covariance[row], jacobian)
    spread[:, 0] += variance
    squared = residual**2 / (detections.variance + spread[..., None])
    fit = is_known[:, arrival] * np.exp(-np.delete(squared, arrival, axis=1).sum(axis=1) / 2)
    votes = (fit * detection[:, None]).ravel()
    best = np.argsort(-votes, kind="stable")[:_VOTERS]
    turns = -residual[:, arrival].ravel()[best]
    support = np.exp((np.cos(turns - turns[:, None]) - 1) / _VOTE_RAD**2) @ votes[best]
    yaw = wrap_angle(hypotheses.mean[row, YAW] + turns[support.argmax()])
    hypotheses.restart(YAW, yaw, _VOTED_YAW_VARIANCE, np.arange(len(hypotheses)) == row)

"""The methods that the Wi-Fi benchmarks set side by side."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mpc_localization.geometry import Pose, Site, Trajectory
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.pipeline import locate
from mpc_localization.recording import Recording
from mpc_localization.scoring import Score, score

PAPER = {"localizer.method": "moro"}
PAPER_BY_RANGE = {**PAPER, "wifi.moro.outlier_rule": "range"}


@dataclasses.dataclass(frozen=True)
class Result:
    track: Trajectory
    score: Score


def localize(
    recording: Recording, site: Site, values: Mapping[str, object], start: bool = True
) -> Result:
    localizer = create_localizer(site, LocalizerSettings.from_values(values))
    if start:
        localizer.set_pose(Pose(*recording.truth.poses[0]))
    estimates = list(locate(recording, localizer))
    track = Trajectory.from_stamped((estimate.time_s, estimate.pose) for estimate in estimates)
    covariances = np.array([estimate.covariance for estimate in estimates])
    return Result(track, score(track, recording.truth, covariances))


def odometry_alone(recording: Recording) -> Result:
    readings = list(recording.odometry)
    frame = Pose(*recording.truth.poses[0]).compose(readings[0].pose.inverse())
    track = Trajectory.from_stamped((one.time_s, frame.compose(one.pose)) for one in readings)
    return Result(track, score(track, recording.truth))


def trilateration_alone(recording: Recording, site: Site, values: Mapping[str, object]) -> Result:
    return localize(dataclasses.replace(recording, odometry=()), site, {**values, **PAPER}, False)

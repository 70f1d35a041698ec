"""A simulated hall with access points, and a quick way through a localizer."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mpc_localization.geometry import AccessPoint, Pose, Site, Trajectory
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.scoring import score
from mpc_localization.sim import Scenario, World, simulate

PLACES = [(1, 1), (23, 1), (23, 15), (1, 15), (12, 0.5), (12, 15.5), (8, 8), (16, 8)]
ROUTE = [(4, 4), (20, 4), (20, 12), (4, 12), (4, 4)]
VALUES = {"duration_s": 80, "platform.rate_hz": 2, "platform.speed_m_s": 0.7, "wifi.scan_s": 1}


def bssid(number):
    return f"02:00:00:00:{number // 256:02x}:{number % 256:02x}"


def site_of(places=PLACES, walls=()):
    points = [AccessPoint(bssid(row), (*place, 2.0)) for row, place in enumerate(places)]
    return Site(walls, access_points=points)


def moved(site, row, place):
    points = list(site.access_points)
    points[row] = dataclasses.replace(points[row], position=(*place, 2.0))
    return dataclasses.replace(site, access_points=points)


def drive(values=(), site=None, route=ROUTE, kidnaps=()):
    scenario = Scenario(World(site or site_of()), route, kidnaps=kidnaps)
    return simulate(scenario.with_values({**VALUES, "wifi.shadowing_db": 3, **dict(values)}))


def odometry_error(recording):
    start = Pose(*recording.truth.poses[0])
    track = np.array([start.compose(item.pose)[:2] for item in recording.odometry])
    return np.linalg.norm(track - recording.truth.poses[:, :2], axis=1)


def new_localizer(site, values=()):
    return create_localizer(site, LocalizerSettings.from_values(dict(values)))


class Run(NamedTuple):
    localizer: object
    estimates: list
    score: object

    def error_after(self, time_s):
        return self.score.error_m[self.score.time_s >= time_s]

    def largest_step(self):
        positions = np.array([estimate.pose[:2] for estimate in self.estimates])
        return np.linalg.norm(np.diff(positions, axis=0), axis=1).max()

    def largest_step_sigmas(self):
        """In deviations of the pose that the step starts from."""
        steps = np.diff([estimate.pose[:2] for estimate in self.estimates], axis=0)
        precisions = np.linalg.inv([e.covariance[:2, :2] for e in self.estimates[:-1]])
        return np.sqrt(np.einsum("ni,nij,nj->n", steps, precisions, steps).max())

    def warnings(self):
        return " ".join(self.localizer.status().warnings)


def localize(recording, values=(), *, site=None, items=None, start=True):
    """Every estimate is checked to be finite, with a symmetric, positive covariance."""
    localizer = new_localizer(site or recording.site, values)
    if start:
        localizer.set_pose(Pose(*recording.truth.poses[0]) if start is True else start)
    estimates = list(filter(None, map(localizer.update, recording if items is None else items)))
    track = Trajectory.from_stamped((estimate.time_s, estimate.pose) for estimate in estimates)
    covariances = np.array([estimate.covariance for estimate in estimates])
    assert np.isfinite(track.poses).all()
    assert np.array_equal(covariances, covariances.swapaxes(1, 2))
    assert np.linalg.eigvalsh(covariances).min() > 0
    return Run(localizer, estimates, score(track, recording.truth, covariances))

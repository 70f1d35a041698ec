"""Human bodies: the wearer of a chest antenna, and people who cross the paths."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.geometry import segments
from mpc_localization.settings import Settings, setting

CHEST_HEIGHT_M = 1.3
_SHADOW_EDGE_RAD = math.radians(125)  # where half of the shadow's loss is reached
_SHADOW_SOFTNESS_RAD = math.radians(12)
_SCATTER_RAYS = 4
_SCATTER_EXCESS_M = 0.2
_BODY_RADIUS_M = 0.25


@dataclass(frozen=True)
class BodySettings(Settings):
    """What a body does to the signal."""

    prefix = "body."

    shadow_db: float = setting(25.0, "Loss behind a walker's back.", unit="dB", low=0)
    scatter_db: float = setting(-11.0, "What the walker scatters of each path.", unit="dB", high=10)
    blocking_db: float = setting(15.0, "Loss through a person in the way.", unit="dB", low=0)


@dataclass(frozen=True, eq=False)
class Person:
    """Someone who walks to and fro along (N, 2) waypoints."""

    route: FloatArray
    speed_m_s: float = 1.0

    def position(self, time_s: float) -> FloatArray:
        """Where the person stands, (2,)."""
        points = np.vstack([self.route, self.route[-2::-1]])
        walked = np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
        here = self.speed_m_s * time_s % walked[-1] if walked[-1] else 0.0
        return np.array([np.interp(here, walked, points[:, axis]) for axis in range(2)])


def shadow_amplitude(azimuth_rad: FloatArray, settings: BodySettings) -> FloatArray:
    """What is left of paths that arrive at these angles from where the chest faces."""
    behind = 1 / (1 + np.exp((_SHADOW_EDGE_RAD - np.abs(azimuth_rad)) / _SHADOW_SOFTNESS_RAD))
    return 10 ** (-settings.shadow_db * behind / 20)


def body_scatter(
    count: int, settings: BodySettings, rng: np.random.Generator
) -> tuple[IntArray, FloatArray, ComplexArray]:
    """Weak late copies of ``count`` paths: their sources, excess lengths and amplitudes."""
    sources = np.repeat(np.arange(count), _SCATTER_RAYS)
    sigma = math.sqrt(10 ** (settings.scatter_db / 10) / _SCATTER_RAYS / 2)
    amplitudes = rng.normal(0, sigma, 2 * len(sources)).view(complex)
    return sources, rng.exponential(_SCATTER_EXCESS_M, len(sources)), amplitudes


def blocking_amplitude(
    corners: FloatArray, people: FloatArray, settings: BodySettings
) -> FloatArray:
    """What is left of K paths, given as (K, corners, 2) in the plan, among (N, 2) people."""
    legs = np.concatenate([corners[:, :-1], corners[:, 1:]], axis=2)
    clearance = segments.distances_to(people, legs.reshape(-1, 4)).reshape(-1, *legs.shape[:2])
    bodies_passed = np.exp(-((clearance.min(axis=2) / _BODY_RADIUS_M) ** 2)).sum(axis=0)
    return 10 ** (-settings.blocking_db * bodies_passed / 20)

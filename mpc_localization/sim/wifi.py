"""A Wi-Fi card that scans for the site's access points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.radio import RssiScan
from mpc_localization.radio.path_loss import free_space_loss_db, walls_between
from mpc_localization.settings import Settings, setting

_ROUNDING_S = 1e-5  # Unix time in a float is that coarse
_WAVES = 128  # in each shadowing field: enough for Gaussian values
_OUTLIER_DB = (10.0, 25.0)  # a deep fade, or a person in the way


@dataclass(frozen=True)
class WifiSimSettings(Settings):
    """The building's channel and the card's habits."""

    prefix = "wifi."

    transmit_power_dbm: float = setting(0.0, "Power, with antenna gains.", unit="dBm", high=60)
    frequency_hz: float = setting(2.437e9, "The carrier.", unit="Hz", low=1e8)
    exponent: float = setting(2.27, "The path-loss exponent.", low=0.5, high=8)
    wall_loss_db: float = setting(3.0, "Loss in each wall.", unit="dB", low=0)
    offset_sigma_db: float = setting(2.0, "Spread of access points' powers.", unit="dB", low=0)
    shadowing_db: float = setting(4.0, "Deviation of the shadowing.", unit="dB", low=0)
    shadowing_distance_m: float = setting(3.0, "Its correlation distance.", unit="m", low=0.01)
    noise_db: float = setting(2.0, "Deviation from reading to reading.", unit="dB", low=0)
    outlier_share: float = setting(0.02, "Share of readings 10 to 25 dB low.", low=0, high=1)
    missed_share: float = setting(0.1, "Share of beacons that a scan misses.", low=0, high=1)
    sensitivity_dbm: float = setting(-92.0, "The weakest level that is heard.", unit="dBm")
    scan_s: float = setting(2.0, "How long one scan takes.", unit="s", low=0.01, high=60)


class ShadowingField:
    """For each source, a Gaussian field over the plane with correlation ``exp(-d / distance)``.

    It is a sum of plane waves drawn from that correlation's spectrum, so a place keeps its value
    however often it is visited.
    """

    def __init__(self, sources: int, distance_m: float, rng: np.random.Generator) -> None:
        shape = sources, _WAVES
        # The spectrum's radial distribution is 1 - 1 / sqrt(1 + (k distance)^2).
        wavenumbers = np.sqrt((1 - rng.random(shape)) ** -2 - 1) / distance_m
        directions, self._phases = rng.uniform(0, 2 * math.pi, (2, *shape))
        self._waves = wavenumbers * np.array([np.cos(directions), np.sin(directions)])

    def at(self, points: FloatArray) -> FloatArray:
        """Each source's value, of unit variance, at its own row of (sources, 2 or 3) points."""
        phases = self._waves[0] * points[:, :1] + self._waves[1] * points[:, 1:2] + self._phases
        return np.cos(phases).sum(axis=1) * math.sqrt(2 / _WAVES)


class WifiSimulator:
    """Scans without pause. Each access point is heard when the sweep reaches its channel."""

    def __init__(self, site: Site, settings: WifiSimSettings, rng: np.random.Generator) -> None:
        count = len(site.access_points)
        self._settings, self._rng, self._walls = settings, rng, site.walls
        self._bssids = [point.bssid for point in site.access_points]
        self._sources = np.array([p.position for p in site.access_points], float).reshape(-1, 3)
        self._levels_dbm = (
            settings.transmit_power_dbm
            - free_space_loss_db(settings.frequency_hz)
            + np.array([point.offset_db for point in site.access_points])
            + rng.normal(0, settings.offset_sigma_db, count)
        )
        self._shadowing = ShadowingField(count, settings.shadowing_distance_m, rng)
        self._sweep_shares = rng.random(count)
        self._track: list[tuple[float, ...]] = []

    def step(self, time_s: float, antenna: ArrayLike) -> list[RssiScan]:
        """Follow the antenna to ``(x, y, z)``, and return the scan that ends now, if one does."""
        if self._track and time_s < self._track[-1][0]:
            self._track.clear()
        self._track.append((time_s, *np.asarray(antenna, float)))
        if time_s - self._track[0][0] < self._settings.scan_s - _ROUNDING_S:
            return []
        track, self._track = np.array(self._track), self._track[-1:]
        age_s = np.round(self._sweep_shares * self._settings.scan_s, 3)
        places = np.column_stack([np.interp(time_s - age_s, track[:, 0], c) for c in track.T[1:]])
        levels = self._levels_at(places)
        caught = self._rng.random(len(levels)) >= self._settings.missed_share
        heard = np.flatnonzero(caught & (levels >= self._settings.sensitivity_dbm))
        bssids = tuple(self._bssids[row] for row in heard)
        return [RssiScan(time_s, bssids, levels[heard], age_s[heard])] if bssids else []

    def _levels_at(self, places: FloatArray) -> FloatArray:
        settings, rng, count = self._settings, self._rng, len(places)
        squared_m2 = np.square(places - self._sources).sum(axis=1)
        levels = (
            self._levels_dbm
            - settings.exponent * 5 * np.log10(np.maximum(squared_m2, 1.0))
            - settings.wall_loss_db * walls_between(self._sources, places, self._walls)
            + settings.shadowing_db * self._shadowing.at(places)
            + rng.normal(0, settings.noise_db, count)
            - (rng.random(count) < settings.outlier_share) * rng.uniform(*_OUTLIER_DB, count)
        )
        return np.round(levels)  # cards report whole decibels

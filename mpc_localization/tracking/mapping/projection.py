"""From a path's length and angles to the point where it bounced (Lai et al. 2019, III.B)."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor
from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.tracking.features import AOA_AZ, AOA_EL, AOD_AZ, AOD_EL, LENGTH
from mpc_localization.tracking.history import Track

TINY_M = 1e-9


@dataclass(frozen=True, eq=False)
class Sightlines:
    """A track in the map frame: N receivers, lengths and unit directions; NaN where unobserved."""

    track: Track
    source: FloatArray
    receivers: FloatArray
    length_m: FloatArray
    arrival: FloatArray
    departure: FloatArray

    @classmethod
    def of(cls, track: Track, anchor: Anchor, antennas: FloatArray) -> "Sightlines":
        """``antennas`` is (N, 4): x, y, z and yaw. Missing elevations mean upright reflectors."""
        source, receivers = np.array(anchor.position), antennas[:, :3]
        values = track.features
        length_m = values[:, LENGTH] - anchor.length_offset_m
        rise = (source[2] - receivers[:, 2]) / np.maximum(length_m, TINY_M)
        upright = np.arcsin(np.clip(rise, -1, 1))
        arrival_el = np.where(np.isnan(values[:, AOA_EL]), upright, values[:, AOA_EL])
        departure_el = np.where(np.isnan(values[:, AOD_EL]), -upright, values[:, AOD_EL])
        arrival = unit_vectors(values[:, AOA_AZ] + antennas[:, 3], arrival_el)
        departure = unit_vectors(values[:, AOD_AZ] + anchor.yaw_rad, departure_el)
        arrival[np.isnan(arrival).any(axis=1)] = np.nan
        departure[np.isnan(departure).any(axis=1)] = np.nan
        return cls(track, source, receivers, length_m, arrival, departure)

    @property
    def ends_with_angles(self) -> int:
        """How many of the two ends measure directions."""
        return sum(bool(np.isfinite(end).any()) for end in (self.arrival, self.departure))

    def excess_m(self) -> FloatArray:
        """(N,) how much longer the path is than the straight line."""
        return self.length_m - np.linalg.norm(self.source - self.receivers, axis=1)

    def bounce_points(self) -> FloatArray:
        """(N, 3) the single bounce that fits each sighting, or NaN.

        Each end that measures angles gives a point. An angle's error grows with range, so the
        two are weighted by their inverse squared ranges.
        """
        total, weights = np.zeros_like(self.receivers), np.zeros(len(self.receivers))
        for start, direction, end in (
            (self.receivers, self.arrival, self.source),
            (self.source, self.departure, self.receivers),
        ):
            range_m = _range_to_bounce(end - start, direction, self.length_m)
            known = range_m > 0
            points = start + range_m[:, None] * direction
            total[known] += points[known] / range_m[known, None] ** 2
            weights[known] += range_m[known] ** -2
        return total / np.where(weights > 0, weights, np.nan)[:, None]

    def points_on_mirror(self, image: FloatArray) -> FloatArray:
        """(N, 3) where the rays meet the plane that mirrors the anchor into ``image``."""
        length_m = np.linalg.norm(image - self.receivers, axis=1)
        direction = unit(image - self.receivers)
        range_m = _range_to_bounce(self.source - self.receivers, direction, length_m)
        return self.receivers + range_m[:, None] * direction

    def mismatch_rad(self, seen: FloatArray, aimed_at: FloatArray) -> float:
        """The median angle by which the rays miss the points that they should run to."""
        cosines = [
            (self.arrival * unit(seen - self.receivers)).sum(axis=1),
            (self.departure * unit(aimed_at - self.source)).sum(axis=1),
        ]
        worse = np.fmax(*np.arccos(np.clip(cosines, -1, 1)))
        return float(np.median(np.where(np.isnan(worse), np.pi, worse)))

    def normals(self, points: FloatArray) -> FloatArray:
        """(N, 3) the normals of mirrors at ``points``, which halve the angle between both legs."""
        return unit(unit(self.source - points) + unit(self.receivers - points))


def unit(vectors: FloatArray) -> FloatArray:
    """Vectors along the last axis, scaled to length one."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), TINY_M)


def _range_to_bounce(baseline: FloatArray, direction: FloatArray, length: FloatArray) -> FloatArray:
    """Solves ``r + |baseline - r direction| = length``; NaN for a path that is too short."""
    surplus = length**2 - (baseline**2).sum(axis=1)
    closing = 2 * (length - (baseline * direction).sum(axis=1))
    return np.where((surplus > 0) & (length > 0), surplus, np.nan) / np.maximum(closing, TINY_M)

"""The quasi-deterministic parameters of each reflector: (1) to (5) of Lai et al. (2019)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.radio import SPEED_OF_LIGHT, Paths
from mpc_localization.radio.cluster_model import Material, Section, Spread
from mpc_localization.tracking.clustering import find_clusters
from mpc_localization.tracking.features import (
    AZIMUTHS,
    ELEVATIONS,
    GAIN,
    LENGTH,
    METRES_PER_NS,
    difference,
    features,
)
from mpc_localization.tracking.history import Track
from mpc_localization.tracking.mapping.reflectors import ReflectorMap
from mpc_localization.tracking.settings import TrackerSettings

DB_PER_NEPER = 10 / np.log(10)
# The paper pools eight acquisitions a wavelength apart, which at 60 GHz span 4 cm.
POOLED_ACQUISITIONS = 8
POOLED_SPAN_M = 0.05
# A decay counts where the slope is this many standard errors below zero.
SIGNIFICANT_SLOPE = 2.0
# Further below its cursor than this, a ray is more likely the estimator's remnant of it.
DYNAMIC_RANGE_DB = 35.0
# A ray this far off the decay, three times the largest residual in Table I, belongs elsewhere.
STRAY_DB = 10.0
# A ray that all but fixes the line alone is not judged by the others.
LEAST_SLACK = 0.3
# Tukey's fences keep clusters that were split or merged by mistake out of the means.
FENCE_IN_QUARTILE_RANGES = 1.5
# A section is reported if this share of a reflector's clusters has it.
LEAST_SECTION_SHARE = 0.5

# One acquisition's rays on one side of the cursor, (M, 2): nanoseconds and decibels from it.
Rays = FloatArray


class Cluster(NamedTuple):
    """A cursor's six features, and (M, 6) its diffuse rays' differences from them."""

    cursor: FloatArray
    offsets: FloatArray


def fit_materials(
    tracked: Sequence[Paths],
    reflectors: ReflectorMap,
    antennas: FloatArray,
    settings: TrackerSettings | None = None,
) -> dict[str, Material]:
    """Each surface's parameters, by its name; the arguments are those of ``map_reflectors``.

    Gains may have an unknown offset, so free space is taken from the anchor's direct path where
    that was tracked, and from ``settings.carrier_hz`` otherwise.
    """
    settings = settings or TrackerSettings()
    cursors: dict[int, IntArray] = {}

    def cluster(snapshot: int, row: int) -> Cluster:
        paths = tracked[snapshot]
        values = features(paths)
        if settings.cluster.mode == "never":
            return Cluster(values[row], values[:0])
        if snapshot not in cursors:
            cursors[snapshot] = find_clusters(paths, settings.cluster)
        diffuse = (cursors[snapshot] == row) & (np.arange(len(paths)) != row)
        return Cluster(values[row], difference(values[diffuse], values[row]))

    materials = {}
    for surface in reflectors.surfaces:
        loss_db, positions = [], []
        for track in surface.tracks:
            free_space_db = _free_space_db(track.anchor, reflectors.direct, settings.carrier_hz)
            loss_db += list(free_space_db - _gain_at_1m_db(track))  # (2)
            clusters = list(map(cluster, track.snapshots, track.rows))
            positions += _pool(clusters, antennas[track.snapshots, :3])
        materials[surface.name] = fit_material(loss_db, positions)
    return materials


def fit_material(loss_db: Sequence[float], positions: Sequence[Sequence[Cluster]]) -> Material:
    """Means and deviations over ``positions``, each with the clusters of its acquisitions."""
    clusters = [each for position in positions for each in position if len(each.offsets)]
    spreads_deg = np.degrees([_angle_spreads(each) for each in clusters]).reshape(-1, 6)
    return Material(
        _summary(loss_db),
        _summary(spreads_deg[:, AZIMUTHS]),
        _summary(spreads_deg[:, ELEVATIONS]),
        _section(positions, side=-1),
        _section(positions, side=1),
    )


def _gain_at_1m_db(track: Track) -> FloatArray:
    length_m = track.features[:, LENGTH]
    return track.features[:, GAIN] + 20 * np.log10(np.where(length_m > 0, length_m, np.nan))


def _free_space_db(anchor: int, direct: list[Track], carrier_hz: float) -> float:
    """The gain of a direct path of 1 m."""
    levels = np.concatenate([[], *(_gain_at_1m_db(t) for t in direct if t.anchor == anchor)])
    if np.isfinite(levels).any():
        return float(np.nanmedian(levels))
    return 20 * np.log10(SPEED_OF_LIGHT / (4 * np.pi * carrier_hz)) if carrier_hz else np.nan


def _pool(clusters: list[Cluster], places: FloatArray) -> list[list[Cluster]]:
    positions: list[list[Cluster]] = []
    start = places[0]
    for cluster, place in zip(clusters, places, strict=True):
        full = not positions or len(positions[-1]) == POOLED_ACQUISITIONS
        if full or np.linalg.norm(place - start) > POOLED_SPAN_M:
            positions.append([])
            start = place
        positions[-1].append(cluster)
    return positions


def _angle_spreads(cluster: Cluster) -> FloatArray:
    """(1), on offsets from the cursor so that azimuths wrap."""
    offsets = np.vstack([cluster.cursor * 0, cluster.offsets])
    power = 10 ** (offsets[:, GAIN] / 10)
    mean = power @ offsets / power.sum()
    return np.sqrt(power @ (offsets - mean) ** 2 / power.sum())


def _section(positions: Sequence[Sequence[Cluster]], side: int) -> Section | None:
    k_factors_db, decays, rates = [], [], []
    for position in positions:
        pooled = []
        for cluster in position:
            rays = cluster.offsets[(cluster.offsets[:, LENGTH] < 0) == (side < 0)]
            rays = rays[rays[:, GAIN] > -DYNAMIC_RANGE_DB]
            delay_ns, gain_db = np.abs(rays[:, LENGTH]) / METRES_PER_NS, rays[:, GAIN]
            if len(rays):
                k_factors_db.append(-10 * np.log10(np.sum(10 ** (gain_db / 10))))  # (3)
                pooled.append(np.column_stack([delay_ns, gain_db]))
        pooled = _without_strays(pooled)
        line = _line(pooled)
        decays.append(line[:2] if line else (np.nan, np.nan))
        # (5): the last ray only closes the window, so counting it would bias the rate.
        span_ns = sum(rays[:, 0].max() for rays in pooled)
        arrivals = sum(len(rays) - 1 for rays in pooled)
        rates.append(arrivals / span_ns if arrivals and span_ns else np.nan)
    if len(k_factors_db) < max(LEAST_SECTION_SHARE * sum(map(len, positions)), 1):
        return None
    decay_ns, residual_db = np.transpose(decays)
    return Section(
        _summary(k_factors_db), _summary(decay_ns), _summary(residual_db), _summary(rates)
    )


def _without_strays(pooled: list[Rays]) -> list[Rays]:
    """Drop, worst first, the rays that lie far off the line through all the others."""
    pooled = list(pooled)
    while line := _line(pooled):
        worst = int(np.argmax(np.abs(line.left_out_db)))
        if abs(line.left_out_db[worst]) < STRAY_DB:
            break
        places = [(index, row) for index, rays in enumerate(pooled) for row in range(len(rays))]
        index, row = places[worst]
        pooled[index] = np.delete(pooled[index], row, axis=0)
    return pooled


class _Line(NamedTuple):
    decay_ns: float
    residual_db: float
    left_out_db: FloatArray  # each ray's error, had the line been fitted without it


def _line(pooled: list[Rays]) -> _Line | None:
    """(4): one slope through all acquisitions, each with its own level."""
    freedom = sum(map(len, pooled)) - len(pooled) - 1
    if freedom < 1:
        return None
    delay_ns, gain_db = np.vstack([rays - rays.mean(axis=0) for rays in pooled]).T
    if not (spread := delay_ns @ delay_ns):
        return None
    slope = delay_ns @ gain_db / spread
    errors_db = gain_db - slope * delay_ns
    residual_db = np.linalg.norm(errors_db) / np.sqrt(freedom)
    decays = slope < -SIGNIFICANT_SLOPE * residual_db / np.sqrt(spread)
    counts = np.concatenate([[len(rays)] * len(rays) for rays in pooled])
    slack = np.maximum(1 - 1 / counts - delay_ns**2 / spread, LEAST_SLACK)
    return _Line(-DB_PER_NEPER / slope if decays else np.nan, residual_db, errors_db / slack)


def _summary(values: Sequence[float] | FloatArray) -> Spread:
    known = np.asarray(values, float)[np.isfinite(values)]
    if not len(known):
        return Spread(np.nan, np.nan)
    low, high = np.quantile(known, [0.25, 0.75])
    fence = FENCE_IN_QUARTILE_RANGES * (high - low)
    known = known[(known >= low - fence) & (known <= high + fence)]
    return Spread(float(known.mean()), float(known.std(ddof=1) if len(known) > 1 else np.nan))

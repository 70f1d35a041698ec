"""Channels with known tracks, and their scores; the tracking benchmarks and tests share them."""

import itertools
from collections.abc import Sequence

import numpy as np

from mpc_localization.geometry import Rays, RayTracer, Site, segments
from mpc_localization.geometry.rays import azimuth_elevation, unit_vectors
from mpc_localization.radio import NO_TRACK, SPEED_OF_LIGHT, Aperture, Paths, TransferFunction
from mpc_localization.radio.cluster_model import Material, Spread
from mpc_localization.recording import Recording
from mpc_localization.sim.channel import Channel
from mpc_localization.tracking import Surface

METRES_PER_NS = SPEED_OF_LIGHT * 1e-9
TONES = 256
BANDWIDTH_HZ = 1e9
INTERVAL_S = 0.717e-3


def converging_paths(
    snr_db: float, seed: int, count: int = 100
) -> tuple[list[TransferFunction], np.ndarray]:
    """Two equal paths that close from 10 to 2.5 ns apart, and their (count, 2) lengths.

    The SNR is one path's, after the matched filter: gain squared times tones over noise a tone.
    """
    rng = np.random.default_rng(seed)
    aperture = Aperture(5.7e9 + (np.arange(TONES) - (TONES - 1) / 2) * BANDWIDTH_HZ / TONES)
    apart_ns = np.linspace(10.0, 2.5, count)[:, None]
    length_m = (rng.uniform(60, 70) + apart_ns * [-0.5, 0.5]) * METRES_PER_NS
    gains = np.exp(2j * np.pi * rng.random(2))
    steering = np.exp(-2j * np.pi * length_m[..., None] * aperture.frequency_hz / SPEED_OF_LIGHT)
    noise = rng.normal(size=(count, TONES, 2)) @ [1, 1j] * np.sqrt(TONES / 2 / 10 ** (snr_db / 10))
    responses = np.einsum("p,npf->nf", gains, steering) + noise
    snapshots = [
        TransferFunction(index * INTERVAL_S, 1, response[None, None], aperture)
        for index, response in enumerate(responses)
    ]
    return snapshots, length_m


def delay_bound_ns(snr_db: float) -> float:
    """The Cramer-Rao bound for one path in a flat band."""
    return 1e9 / np.sqrt(8 * np.pi**2 * BANDWIDTH_HZ**2 / 12 * 10 ** (snr_db / 10))


def track_count(tracked: Sequence[Paths]) -> int:
    return len({track for paths in tracked for track in paths.track.tolist()} - {NO_TRACK})


def true_rays(
    recording: Recording, paths: Paths, tracer: RayTracer, height_m: float
) -> tuple[Rays, np.ndarray]:
    """The traced rays at the true pose, and the row of the one that each path is."""
    x, y, yaw = recording.truth.at(paths.time_s)
    rays = tracer.trace(paths.anchor, (x, y, height_m))
    arrival = unit_vectors(paths.aoa_az_rad + yaw, paths.aoa_el_rad)
    images = rays.point + paths.length_m[:, None] * arrival
    return rays, np.linalg.norm(images[:, None] - rays.images, axis=-1).argmin(axis=1)


def link_scores(tracked: Sequence[Paths], identities: Sequence[np.ndarray]) -> tuple[float, float]:
    """The share of links between consecutive snapshots that are right, and of true ones made."""
    made = right = possible = 0
    for (old, old_ids), (new, new_ids) in itertools.pairwise(zip(tracked, identities, strict=True)):
        linked = (old.track[:, None] == new.track) & (new.track != NO_TRACK)
        same = (old_ids[:, None] == new_ids) & (new_ids >= 0)
        made += linked.sum()
        right += (linked & same).sum()
        possible += same.any(axis=0).sum()
    return right / max(made, 1), right / possible


def true_paths(channel: Channel, range_db: float = 45.0) -> Paths:
    """What a perfect estimator would see through the transmitter's forward half."""
    gain_db = 20 * np.log10(np.abs(channel.gain))
    aoa_az, aoa_el = azimuth_elevation(channel.arrival)
    aod_az, aod_el = azimuth_elevation(channel.departure)
    paths = Paths(
        channel.time_s,
        channel.anchor,
        channel.length_m,
        gain_db=gain_db,
        aoa_az_rad=aoa_az,
        aoa_el_rad=aoa_el,
        aod_az_rad=aod_az,
        aod_el_rad=aod_el,
    )
    return paths.select((gain_db > gain_db.max() - range_db) & (channel.departure[:, 0] > 0))


def antennas_of(recording: Recording, tracked: Sequence[Paths], height_m: float) -> np.ndarray:
    """The true poses of an antenna above the base, as ``map_reflectors`` takes them."""
    return np.insert(recording.truth.at([paths.time_s for paths in tracked]), 2, height_m, axis=1)


def parameter_pairs(fitted: Material, preset: Material) -> list[tuple[str, Spread, Spread]]:
    """Each of the preset's parameters with its name and fitted value, which may be NaN."""
    names = "loss_db", "azimuth_spread_deg", "elevation_spread_deg"
    pairs = [(name, getattr(fitted, name), getattr(preset, name)) for name in names]
    for side in ("post", "pre"):
        ours, stated = getattr(fitted, side), getattr(preset, side)
        for name, spread in vars(stated).items() if stated else ():
            pairs.append((f"{side}.{name}", getattr(ours, name, Spread(np.nan, np.nan)), spread))
    return pairs


def distances_to_reflector(surface: Surface, site: Site) -> np.ndarray:
    """How far each point lies from what it is named after; infinite where the site lacks that."""
    if not surface.mapped:
        return np.full(len(surface.points), np.inf)
    if surface.name.startswith("wall"):
        wall = site.walls[[int(surface.name.split()[1]) - 1]]
        return np.array([segments.distances_to(point[:2], wall)[0] for point in surface.points])
    return np.abs(surface.points[:, 2] - getattr(site, surface.name))

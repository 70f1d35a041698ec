"""Quasi-deterministic clusters after Lai et al. (2019): a cursor with diffuse rays."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.geometry.rays import Rays, azimuth_elevation, unit_vectors
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.radio.cluster_model import Material, Section, Spread

METRES_PER_NS = SPEED_OF_LIGHT * 1e-9
DB_PER_NEPER = 10 / np.log(10)
# Diffuse rays are drawn until their mean power has fallen by 22 dB.
SPAN_IN_DECAYS = 5.0
# Keeps the cursor the strongest ray of its cluster, which is its definition.
LEAST_K_FACTOR_DB = 1.0
# A surface's parameters change over about this much of the receiver's travel.
CORRELATION_M = 0.2
FIELD_WAVES = 16
# The loss, two angle spreads, and four parameters for each of two sections.
FIELD_COUNT = 11


@dataclass(frozen=True, eq=False)
class Scattered:
    """N rays: first the K cursors, in the order of the traced rays, then all diffuse ones.

    Attributes:
        source: (N,) row of the traced ray that each one belongs to.
        length_m: (N,) path lengths.
        arrival: (N, 3) unit vectors in the map frame, as in ``Rays``.
        departure: (N, 3) likewise.
        factor: (N,) complex amplitude relative to the source ray in free space.
    """

    source: IntArray
    length_m: FloatArray
    arrival: FloatArray
    departure: FloatArray
    factor: ComplexArray


def scatter(
    rays: Rays, materials: Sequence[Sequence[Material]], rng: np.random.Generator, seed: int = 0
) -> Scattered:
    """Give each traced ray its reflection loss and its diffuse rays.

    ``materials[k]`` lists what ray k bounces on; an empty list leaves the ray as it is. Losses
    add over the bounces, and the last material shapes the cluster. The parameters follow from
    ``seed`` and vary smoothly with the receiver's position, while ``rng`` draws the diffuse rays
    anew, as acquisitions a wavelength apart see them.
    """
    count = len(rays)
    factor = np.ones(count, complex)
    parts = [(np.arange(count), rays.length_m, rays.arrival, rays.departure, factor)]
    for row, bounces in enumerate(materials):
        if not bounces:
            continue
        scores = _smooth_scores((seed, rays.anchor % 2**32, int(rays.ids[row])), rays.point)
        loss_db = sum(material.loss_db.mean for material in bounces)
        loss_db += scores[0] * np.linalg.norm([material.loss_db.sigma for material in bounces])
        factor[row] = 10 ** (-max(loss_db, 0.0) / 20)
        material = bounces[-1]
        # No ray can arrive before the straight line from the anchor would.
        lead_ns = (rays.length_m[row] - rays.length_m.min()) / METRES_PER_NS
        early_ns, early_power = _draw_section(material.pre, scores[3:7], lead_ns, rng)
        late_ns, late_power = _draw_section(material.post, scores[7:], np.inf, rng)
        power = np.concatenate([early_power, late_power])
        spreads_deg = [
            _positive(material.azimuth_spread_deg, scores[1]),
            _positive(material.elevation_spread_deg, scores[2]),
        ]
        sigma_rad = np.radians(spreads_deg) * _widening(power)
        parts.append(
            (
                np.full(len(power), row),
                rays.length_m[row] + np.concatenate([-early_ns, late_ns]) * METRES_PER_NS,
                _turn(rays.arrival[row], sigma_rad, len(power), rng),
                _turn(rays.departure[row], sigma_rad, len(power), rng),
                factor[row] * np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(power))),
            )
        )
    return Scattered(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _smooth_scores(key: tuple[int, ...], point: FloatArray) -> FloatArray:
    """Independent standard normal fields at ``point``, each a sum of plane waves."""
    waves, phases = _plane_waves(key)
    return np.sqrt(2 / FIELD_WAVES) * np.cos(waves @ point + phases).sum(axis=1)


@functools.lru_cache(maxsize=256)
def _plane_waves(key: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    rng = np.random.default_rng(key)
    waves = rng.normal(size=(FIELD_COUNT, FIELD_WAVES, 3)) / CORRELATION_M
    return waves, rng.uniform(0, 2 * np.pi, (FIELD_COUNT, FIELD_WAVES))


def _positive(spread: Spread, score: float) -> float:
    """The log-normal value with this mean and deviation, at a standard normal ``score``."""
    variance = math.log1p((spread.sigma / spread.mean) ** 2)
    return spread.mean * math.exp(score * math.sqrt(variance) - variance / 2)


def _draw_section(
    section: Section | None, scores: FloatArray, longest_ns: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Delays from the cursor by (5), and powers relative to it by (4), scaled to obey (3)."""
    if section is None:
        return np.zeros(0), np.zeros(0)
    k_factor_db = section.k_factor_db.mean + scores[0] * section.k_factor_db.sigma
    decay_ns = _positive(section.decay_ns, scores[1])
    span_ns = SPAN_IN_DECAYS * decay_ns
    count = max(rng.poisson(_positive(section.rate_per_ns, scores[3]) * span_ns), 1)
    delay_ns = np.sort(rng.uniform(0, span_ns, count))
    delay_ns = delay_ns[delay_ns < longest_ns]
    residual = rng.normal(0, _positive(section.residual_db, scores[2]), len(delay_ns))
    power = np.exp(-delay_ns / decay_ns + residual / DB_PER_NEPER)
    return delay_ns, power / power.sum() * 10 ** (-max(k_factor_db, LEAST_K_FACTOR_DB) / 10)


def _widening(power: FloatArray) -> float:
    """The diffuse rays' deviation over the spread of (1), which also counts the cursor."""
    share = power / (1 + power.sum())
    return float(np.sum(share * (1 - share))) ** -0.5 if len(power) else 0.0


def _turn(
    direction: FloatArray, sigma_rad: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    azimuth, elevation = azimuth_elevation(direction)
    offsets = rng.normal(size=(count, 2)) * sigma_rad
    return unit_vectors(azimuth + offsets[:, 0], elevation + offsets[:, 1])

"""The propagation channel from an anchor to an antenna: paths, and dense multipath."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import Pose, Rays, RayTracer, Site, segments
from mpc_localization.geometry.rays import floor_and_ceiling_bounces
from mpc_localization.radio import SPEED_OF_LIGHT
from mpc_localization.radio.cluster_model import Material
from mpc_localization.settings import Settings, group, setting
from mpc_localization.sim import bodies, clusters
from mpc_localization.sim.materials import MATERIALS
from mpc_localization.sim.world import World

_NEAREST_M = 0.1  # the far-field gain has no meaning closer than this
_PERSON_CROSS_SECTION_M2 = 0.5


@dataclass(frozen=True)
class ChannelSettings(Settings):
    """How the world treats the signal."""

    prefix = "channel."

    max_order: int = setting(3, "Most reflections on a path.", low=0, high=4)
    reflection_loss_db: float = setting(5.0, "Mean loss of a bounce.", unit="dB", low=0)
    reflection_spread_db: float = setting(1.5, "Its spread among surfaces.", unit="dB", low=0)
    cross_section_m2: float = setting(1.0, "Radar cross-section of a scatterer.", unit="m^2", low=0)
    dense_db: float = setting(
        -14.0, "Dense multipath from zero delay on, over a direct path of 1 m.", unit="dB", high=40
    )
    dense_decay_ns: float = setting(15.0, "Its decay time.", unit="ns", low=0.01)
    length_offset_m: float = setting(0.0, "Uncalibrated antenna delay.", unit="m", low=-10, high=10)
    body: bodies.BodySettings = group(bodies.BodySettings)


class AntennaState(NamedTuple):
    """The receiving antenna's true pose, height and velocity in the map frame."""

    pose: Pose
    height_m: float
    velocity_m_s: tuple[float, float] = (0.0, 0.0)

    @property
    def point(self) -> FloatArray:
        """(3,)."""
        return np.array([self.pose.x, self.pose.y, self.height_m])


class DenseMultipath(NamedTuple):
    """Diffuse ``power`` whose density over length is ``exp(-(L - start) / decay)``."""

    start_m: float
    decay_m: float
    power: float


@dataclass(frozen=True, eq=False)
class Channel:
    """P paths, each of which adds ``gain exp(-2j pi f length / c)`` at an isotropic port.

    Attributes:
        arrival: (P, 3) unit vectors back along the paths, in the antenna's frame.
        departure: (P, 3) unit vectors along the paths, in the anchor's frame.
        rate_m_s: (P,) how fast each path grows through the motion of its two ends.
        rays: the world's specular rays; they are the first ``len(rays)`` paths.
    """

    time_s: float
    anchor: int
    antenna: AntennaState
    length_m: FloatArray
    gain: ComplexArray
    arrival: FloatArray
    departure: FloatArray
    rate_m_s: FloatArray
    dense: DenseMultipath
    rays: Rays


class _Bundle(NamedTuple):
    """Paths in the map frame; ``amplitude`` is relative to a direct path of 1 m."""

    length_m: FloatArray
    amplitude: ComplexArray
    arrival: FloatArray
    departure: FloatArray


_NO_PATHS = _Bundle(np.zeros(0), np.zeros(0, complex), np.zeros((0, 3)), np.zeros((0, 3)))


def _join(*bundles: _Bundle) -> _Bundle:
    first, *others = bundles
    if not (others := [bundle for bundle in others if bundle is not _NO_PATHS]):
        return first
    return _Bundle(*map(np.concatenate, zip(first, *others, strict=True)))


def _turned(directions: FloatArray, yaw: float) -> FloatArray:
    """Map-frame directions as seen from a frame with this yaw."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return directions @ np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


class ChannelModel:
    """Makes the channels of one world. ``worn`` puts the antenna on a walker's chest."""

    def __init__(
        self,
        world: World,
        settings: ChannelSettings,
        carrier_hz: float,
        seed: int = 0,
        *,
        worn: bool = False,
        people: Sequence[bodies.Person] = (),
    ) -> None:
        self._world, self._settings, self._worn, self._people = world, settings, worn, people
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._gain_at_1m = SPEED_OF_LIGHT / carrier_hz / (4 * math.pi)
        self._has_passes = bool(world.site.stated("pass_loss_db"))
        self._place_anchors(world.site)
        faces = len(world.site.walls) + len(world.furniture)
        # Walls, furniture, floor, ceiling, and a last entry of 1 for "no wall".
        loss_db = self._rng.normal(
            settings.reflection_loss_db, settings.reflection_spread_db, faces + 2
        )
        self._reflection = np.append(-(10 ** (-np.maximum(loss_db, 0) / 20)), 1.0)
        solids, count = self._tracer.bodies[0], len(world.site.walls)
        # For each wall, and a last entry for "no wall".
        self._passing, self._excess_m = np.append(np.zeros(count), 1.0), np.zeros(count + 1)
        for row, loss in world.site.stated("pass_loss_db").items():
            self._passing[solids[row]] = 10 ** (-loss / 20)
        for row, excess_m in world.site.stated("excess_length_m").items():
            self._excess_m[solids[row]] = excess_m
        for row, loss in world.site.stated("reflection_loss_db").items():
            self._reflection[np.flatnonzero(solids == solids[row])] = -(10 ** (-loss / 20))
        for surface in world.materials:  # a material's own loss applies instead
            self._reflection[{"floor": -3, "ceiling": -2}.get(str(surface), surface)] = -1.0

    def channel(self, time_s: float, anchor_id: int, antenna: AntennaState) -> Channel:
        """The channel at one instant."""
        if self._world.anchor_velocities and time_s != self._placed_s:
            self._place_anchors(self._world.site_at(time_s), time_s)
        anchor, point = self._tracer.site.anchor(anchor_id), antenna.point
        source = np.array(anchor.position)
        rays = self._tracer.trace(anchor_id, point)
        if self._has_passes:
            rays = rays.select(self._passing[rays.passes].prod(axis=1) > 0)
            excess_m = self._excess_m[rays.passes].sum(axis=1)
            rays = dataclasses.replace(rays, length_m=rays.length_m + excess_m)
        people = np.array([person.position(time_s) for person in self._people]).reshape(-1, 2)
        if anchor_id not in self._lit:
            self._lit[anchor_id] = self._in_sight(self._world.scatterers, source)
        paths = _join(
            self._reflections(rays, people),
            self._furniture_echoes(anchor_id, point),
            self._scattered(source, point, self._lit[anchor_id], self._settings.cross_section_m2),
            self._people_echoes(source, point, people),
        )
        if self._worn:
            paths = self._on_body(paths, len(rays), antenna.pose.yaw)
        offset_m = self._settings.length_offset_m + anchor.length_offset_m
        anchor_velocity = self._world.anchor_velocities.get(anchor_id, (0.0, 0.0))
        return Channel(
            time_s=time_s,
            anchor=anchor_id,
            antenna=antenna,
            length_m=paths.length_m + offset_m,
            gain=paths.amplitude * self._gain_at_1m,
            arrival=_turned(paths.arrival, antenna.pose.yaw),
            departure=_turned(paths.departure, anchor.yaw_rad),
            rate_m_s=-paths.arrival[:, :2] @ antenna.velocity_m_s
            - paths.departure[:, :2] @ anchor_velocity,
            dense=self._dense(source, point, rays, offset_m),
            rays=rays,
        )

    def _place_anchors(self, site: Site, time_s: float = 0.0) -> None:
        order, self._placed_s = self._settings.max_order, time_s
        self._tracer = RayTracer(site, order, max_passes=(order + 1) * self._has_passes)
        self._lit: dict[int, FloatArray] = {}
        if len(self._world.furniture):
            faces = np.vstack([site.walls, self._world.furniture])
            self._furniture_tracer = RayTracer(Site(faces, anchors=site.anchors), 1)

    def _reflections(self, rays: Rays, people: FloatArray) -> _Bundle:
        floors, ceilings = floor_and_ceiling_bounces(rays.vertical)
        amplitude = self._reflection[rays.walls].prod(axis=1) / np.maximum(
            rays.length_m, _NEAREST_M
        )
        if self._has_passes:
            amplitude *= self._passing[rays.passes].prod(axis=1)
        amplitude *= self._reflection[-3] ** floors * self._reflection[-2] ** ceilings
        if len(people) and len(rays):
            amplitude *= bodies.blocking_amplitude(self._corners(rays), people, self._settings.body)
        if not self._world.materials:
            return _Bundle(rays.length_m, amplitude.astype(complex), rays.arrival, rays.departure)
        spread = clusters.scatter(rays, self._materials(rays), self._rng, self._seed)
        factor = amplitude[spread.source] * spread.factor
        return _Bundle(spread.length_m, factor, spread.arrival, spread.departure)

    def _materials(self, rays: Rays) -> list[list[Material]]:
        named = self._world.materials
        return [
            [
                MATERIALS[named[surface]]
                for surface in ["floor"] * floors + ["ceiling"] * ceilings + walls
                if surface in named
            ]
            for walls, floors, ceilings in zip(
                rays.walls.tolist(), *floor_and_ceiling_bounces(rays.vertical), strict=True
            )
        ]

    def _corners(self, rays: Rays) -> FloatArray:
        """(K, max_order + 2, 2) courses in the plan; the end repeats where bounces are fewer."""
        bounces = self._tracer.wall_bounces(rays).points
        ends = np.tile(rays.point[:2], (len(rays), 1, 1))
        starts = np.tile(self._tracer.site.anchor(rays.anchor).position[:2], (len(rays), 1, 1))
        return np.concatenate([starts, np.where(np.isnan(bounces), ends, bounces), ends], axis=1)

    def _furniture_echoes(self, anchor_id: int, point: FloatArray) -> _Bundle:
        if not len(self._world.furniture):
            return _NO_PATHS
        rays = self._furniture_tracer.trace(anchor_id, point)
        rows = np.flatnonzero(rays.walls[:, 0] >= len(self._world.site.walls))
        amplitude = self._reflection[rays.walls[rows, 0]] / rays.length_m[rows] + 0j
        return _Bundle(rays.length_m[rows], amplitude, rays.arrival[rows], rays.departure[rows])

    def _people_echoes(self, source: FloatArray, point: FloatArray, people: FloatArray) -> _Bundle:
        if not len(people):
            return _NO_PATHS
        chests = np.column_stack([people, np.full(len(people), bodies.CHEST_HEIGHT_M)])
        lit = self._in_sight(chests, source)
        return self._scattered(source, point, lit, _PERSON_CROSS_SECTION_M2)

    def _in_sight(self, spots: FloatArray, end: FloatArray) -> FloatArray:
        legs = np.empty((len(spots), 4))
        legs[:, :2], legs[:, 2:] = spots[:, :2], end[:2]
        return spots[segments.count_crossings(legs, self._world.site.walls) == 0]

    def _scattered(
        self, source: FloatArray, point: FloatArray, lit: FloatArray, cross_section_m2: float
    ) -> _Bundle:
        """Single scattering by the bistatic radar equation, at spots that the source lights."""
        if not len(lit):
            return _NO_PATHS
        offsets = self._in_sight(lit, point) - np.array([[source], [point]])
        distances_m = np.maximum(np.sqrt((offsets * offsets).sum(axis=2)), _NEAREST_M)
        (out_m, back_m), (departure, arrival) = distances_m, offsets / distances_m[..., None]
        # Close by, a scatterer cannot beat a perfect mirror.
        amplitude = np.minimum(
            math.sqrt(cross_section_m2 / (4 * math.pi)) / (out_m * back_m), 1 / (out_m + back_m)
        )
        return _Bundle(out_m + back_m, amplitude + 0j, arrival, departure)

    def _on_body(self, paths: _Bundle, specular: int, yaw: float) -> _Bundle:
        seen = _turned(paths.arrival, yaw)
        left = bodies.shadow_amplitude(np.arctan2(seen[:, 1], seen[:, 0]), self._settings.body)
        rows, excess_m, share = bodies.body_scatter(specular, self._settings.body, self._rng)
        # Scatter creeps round the body, so it suffers half of the shadow in decibels.
        scattered = paths.amplitude[rows] * np.sqrt(left[rows]) * share
        return _join(
            paths._replace(amplitude=paths.amplitude * left),
            _Bundle(
                paths.length_m[rows] + excess_m,
                scattered,
                paths.arrival[rows],
                paths.departure[rows],
            ),
        )

    def _dense(
        self, source: FloatArray, point: FloatArray, rays: Rays, offset_m: float
    ) -> DenseMultipath:
        """Reverberation starts with the straight line, and walls weaken it as the best ray."""
        start_m = math.dist(point.tolist(), source.tolist())
        decay_m = self._settings.dense_decay_ns * 1e-9 * SPEED_OF_LIGHT
        power = self._gain_at_1m**2 * 10 ** (self._settings.dense_db / 10)
        if self._has_passes and len(rays):
            power *= self._passing[rays.passes].prod(axis=1).max() ** 2
        return DenseMultipath(start_m + offset_m, decay_m, power * math.exp(-start_m / decay_m))

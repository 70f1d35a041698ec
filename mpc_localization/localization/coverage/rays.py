"""Lengths as readings: the echoes of a wide band or a chip, and plain ranges."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, Site, VirtualAnchors
from mpc_localization.geometry.beams import NO_WALL, BeamTracer
from mpc_localization.geometry.faces import wall_bodies
from mpc_localization.localization.coverage.links import (
    Link,
    LinkModel,
    Readings,
    information,
)
from mpc_localization.localization.models import path_errors, paths
from mpc_localization.localization.models.path_errors import MODEL as PATHS
from mpc_localization.localization.models.range_errors import MODEL as RANGES
from mpc_localization.localization.models.wall_losses import Walls
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio import SPEED_OF_LIGHT


@dataclass(frozen=True)
class RayModel:
    """A usual radio in a furnished building. The localizer learns these; a plan cannot."""

    snr_db: float = 55.0  # of a direct path of 1 m, after the matched filter
    # Diffuse scatter hides weak rays. Its power for each metre of length,
    # against a direct path of 1 m, falls exponentially from zero length on.
    diffuse_db: float = -20.0
    diffuse_decay_m: float = 4.5
    least_sigma_m: float = 0.015  # of any length: the antenna's pattern, and rough faces
    bounce_variance: float = 2.0  # of a length, in wall variances: (2 cos(incidence))^2 on average
    pull_resolutions: float = 0.15  # of an echo, for each bounce, by neighbours that no plan shows
    wideband_shared_m: float = 0.02  # the error that a snapshot's lengths share: the delay's
    chip_shared_m: float = 0.05  # the same for a chip, which times them from a two-way range
    unlearnt_share: float = 0.25  # of the deviation of an antenna delay, which a drive leaves
    most_rays: int = 16  # the strongest at a place; the rest add little
    useless_m: float = 1.0  # echoes cannot be told apart under a pose as vague as this
    useless_scatters: float = 20.0  # the same for ranges, in deviations of one


MODEL = RayModel()
_PLACES_AT_A_TIME = 2000  # bounds the memory of merging


class Arrivals(NamedTuple):
    """The K strongest rays at each of n places, as (n, K) arrays; padding has no ``open_share``.

    Attributes:
        rows: (n,) of the places that any ray reaches.
        image: rows of the virtual anchors.
        loss_db: in the walls, beyond that of a usual bounce.
        gain_db: against a direct path of 1 m.
        open_share: the probability that no wall on its way is opaque.
    """

    rows: IntArray
    image: IntArray
    length_m: FloatArray
    loss_db: FloatArray
    gain_db: FloatArray
    open_share: FloatArray
    passes: IntArray


_OPEN_M = 100.0


class _Traced(LinkModel):
    """Finds rays with the localizer's tracer, and weighs walls by the localizer's prior."""

    def __init__(self, site: Site, settings: LocalizerSettings, max_order: int) -> None:
        super().__init__(site, settings.antenna.z)
        bodies, self._limits = wall_bodies(site.walls)[0], settings.localizer
        self._max_order, self._bodies = max_order, np.append(bodies, NO_WALL)
        self._beams = BeamTracer(site.walls, self._limits.max_length_m, bodies)
        self._walls = Walls(site, bodies)

    def _images(self, anchor: Anchor) -> VirtualAnchors:
        passes = self._limits.max_passes
        return VirtualAnchors(self.site, anchor, self._beams, self._max_order, passes)

    def _arrivals(self, images: VirtualAnchors, places: FloatArray) -> Arrivals:
        cells = images.cells_at(places)
        rows = np.flatnonzero((cells >= 0).any(axis=1))
        cells = cells[rows]
        length_m = images.lengths(np.insert(places[rows], 2, self.height_m, axis=1))
        met = self._walls.of(images.cell_passes, self._bodies[images.cell_walls])
        is_there = (cells >= 0) & ((length_m <= self._limits.max_length_m) | (images.order == 0))
        loss_db, open_share = met[0, cells], met[2, cells] * is_there
        gain_db = PATHS.bounce_db * images.order - loss_db - path_errors.spreading_db(length_m)
        weakness = np.where(is_there, -gain_db - 10 * np.log10(met[2])[cells], np.inf)
        image = np.argsort(weakness, axis=1, kind="stable")[:, : MODEL.most_rays]
        passes = (images.cell_passes >= 0).sum(axis=1)[cells]
        columns: tuple[np.ndarray, ...] = length_m, loss_db, gain_db, open_share, passes
        return Arrivals(rows, image, *(np.take_along_axis(c, image, axis=1) for c in columns))


class Ranges(_Traced):
    """One range to each anchor, along the direct ray. A blocked link says nothing.

    Without a clock, their common offset is open. In flight the height is, and the offset is noise.
    """

    def __init__(
        self, site: Site, settings: LocalizerSettings, noise_m: float, has_clock: bool
    ) -> None:
        super().__init__(dataclasses.replace(site, reflectors=()), settings, max_order=0)
        bias_m = max(RANGES.least_bias_m, RANGES.least_bias_noises * noise_m)
        self._variance = noise_m**2 + bias_m**2
        self.common_sigma = MODEL.unlearnt_share * max(RANGES.offset_sigma_m, noise_m)
        if not has_clock or settings.localizer.motion == "airborne":
            self._variance += has_clock * self.common_sigma**2
            self.common_sigma, self.is_height_open = _OPEN_M, has_clock
        self.useless_m = MODEL.useless_scatters * self._variance**0.5

    def link(self, transmitter: Anchor, places: FloatArray) -> Link:
        rays = self._arrivals(self._images(transmitter), places)
        chance = path_errors.detection_probability(MODEL.snr_db + rays.gain_db) * rays.open_share
        sigma = np.sqrt(self._variance + rays.passes * PATHS.excess_sigma_m**2)
        return self.direct_link(
            transmitter, places, rays.rows, sigma=sigma[:, 0], chance=chance[:, 0]
        )


class Echoes(_Traced):
    """The lengths of the direct ray and its reflections."""

    useless_m = MODEL.useless_m

    def __init__(
        self, site: Site, settings: LocalizerSettings, bandwidth_hz: float, is_chip: bool
    ) -> None:
        super().__init__(site, settings, settings.localizer.max_order)
        self._resolution_m = SPEED_OF_LIGHT / bandwidth_hz
        self._shared_m = MODEL.chip_shared_m if is_chip else MODEL.wideband_shared_m
        self.common_sigma = MODEL.unlearnt_share * PATHS.chip_offset_sigma_m * is_chip
        self._bounce_variance = MODEL.bounce_variance * path_errors.wall_sigma_m(site) ** 2
        self._bounce_variance += (MODEL.pull_resolutions * self._resolution_m) ** 2

    def link(self, transmitter: Anchor, places: FloatArray) -> Link:
        images, parts = self._images(transmitter), []
        away_m = np.hypot(*(places - transmitter.position[:2]).T)
        near = np.flatnonzero(away_m <= self._limits.max_length_m)
        for rows in np.array_split(near, len(near) // _PLACES_AT_A_TIME + 1):
            part = self._link(images, places[rows])
            parts.append((rows[part.rows], *part.readings, part.information))
        rows, *readings, summed = map(np.concatenate, zip(*parts, strict=True))
        return Link(rows, Readings(*readings), summed)

    def _link(self, images: VirtualAnchors, places: FloatArray) -> Link:
        rays = self._arrivals(images, places)
        x, y, z = np.moveaxis(images.positions[rays.image], -1, 0)
        distance_m = rays.length_m - images.extra_length_m[rays.image]
        toward = np.zeros((*x.shape, 5))
        toward[..., :3] = images.positions[rays.image]
        toward[..., :3] -= np.insert(places[rays.rows], 2, self.height_m, axis=1)[:, None]
        slopes = paths.predict_all(toward.reshape(-1, 5))[1].reshape(toward.shape)
        lengths_m = rays.length_m[..., None]
        peaks = paths.merge_all(lengths_m, rays.gain_db, rays.open_share, self._resolution_m)
        gradient = peaks.weights @ -slopes[..., :2]

        sinr_db = peaks.gain_db - self._floor_db(rays)
        chance = path_errors.detection_probability(sinr_db) * peaks.share * rays.open_share
        variance = path_errors.length_sigma_m(sinr_db, self._resolution_m) ** 2
        variance += peaks.variance + MODEL.least_sigma_m**2 + rays.passes * PATHS.excess_sigma_m**2
        variance += images.order[rays.image] * self._bounce_variance
        sigma = np.sqrt(variance + self._shared_m**2)
        return Link(
            rays.rows,
            Readings(x, y, z - self.height_m, peaks.length_m - distance_m, sigma, chance),
            information(gradient, chance / variance, self.common_sigma, self._shared_m),
        )

    def _floor_db(self, rays: Arrivals) -> FloatArray:
        """Noise and diffuse scatter, which the walls weaken as they do the strongest ray."""
        diffuse = self._resolution_m * np.exp(-rays.length_m / MODEL.diffuse_decay_m)
        diffuse *= 10 ** ((MODEL.diffuse_db - rays.loss_db[:, :1]) / 10)
        return 10 * np.log10(diffuse + 10 ** (-MODEL.snr_db / 10))

"""All that is learnt of the radio channel, and what it makes of a ray and a path together."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import RayTracer
from mpc_localization.localization.sensors.paths.channel.clutter import Clutter, angle_span
from mpc_localization.localization.sensors.paths.channel.detection import DetectionProbability
from mpc_localization.localization.sensors.paths.channel.furniture import MODEL as FURNITURE
from mpc_localization.localization.sensors.paths.channel.furniture import Furniture
from mpc_localization.localization.sensors.paths.channel.levels import Levels
from mpc_localization.localization.sensors.paths.channel.noise import Noise
from mpc_localization.localization.sensors.paths.channel.sounding import Sounding
from mpc_localization.localization.sensors.paths.channel.walls import Walls

_BARE_FLOOR_DB = -35.0  # below a direct path at 1 m, where paths come without gains
_ODD_GAIN_SHARE, _GAIN_SPAN_DB = 0.05, 30.0  # of paths, whose gain may be anything


@dataclass(frozen=True, eq=False)
class Detections:
    """A sounding with what the channel model says of its M paths.

    Attributes:
        variance: (D, M) of the measured values.
        clutter: (M,) intensity at each path.
        chance: log likelihood of the paths if they had nothing to do with the pose, over that of
            clutter alone. A wrong pose explains some paths too, so this is the bar to clear.
    """

    sounding: Sounding
    variance: FloatArray
    clutter: FloatArray
    chance: float
    resolution_m: float

    @property
    def angle_span(self) -> float:
        """The factor from ``clutter`` to an intensity over length and gain alone."""
        return math.prod(map(angle_span, self.sounding.quantities[1:]))


class Channel:
    """Levels, walls, detection, clutter and noise."""

    def __init__(self, tracer: RayTracer, field_of_view_rad: float) -> None:
        self.walls = Walls(tracer.site, tracer.bodies[0])
        self.levels = Levels(field_of_view_rad)
        self.detection = DetectionProbability()
        self.clutter = Clutter()
        self.furniture: defaultdict[int, Furniture] = defaultdict(Furniture)
        self.noise = Noise()

    def hear(self, sounding: Sounding, gone_m: float = 0.0) -> Detections:
        """Work out what does not depend on the pose, ``gone_m`` after the anchor's last paths."""
        self.levels.meet(sounding)
        clutter, share, explained = self.clutter.hear(sounding)
        variance, resolution_m = self.noise.variance(sounding), self.noise.resolution_m(sounding)
        furniture = self.furniture[sounding.anchor]
        furniture.advance(gone_m)
        odds = furniture.intensity(sounding.length_m, variance[0]) / (
            share * self.clutter.per_metre
        )
        odds = np.minimum(odds, FURNITURE.most_odds) * (len(sounding.quantities) == 1)
        chance = float(np.log((1 / share + odds) / (1 + odds)).sum()) - explained
        return Detections(sounding, variance, clutter * (1 + odds), chance, resolution_m)

    def follow_furniture(self, detections: Detections, due_m: FloatArray) -> None:
        """From the paths that lie far from all the lengths due. Angles need no such help."""
        sounding = detections.sounding
        if len(sounding.quantities) == 1:
            furniture = self.furniture[sounding.anchor]
            apart_m = np.abs(sounding.length_m - due_m[:, None]).min(axis=0, initial=math.inf)
            is_stray = apart_m > FURNITURE.apart_resolutions * detections.resolution_m
            furniture.learn(sounding.length_m, detections.variance[0], is_stray)

    def margin_db(
        self, sounding: Sounding, length_m: FloatArray, gain_db: FloatArray
    ) -> FloatArray:
        """How far rays should stand above the floor, which the paths around them reveal."""
        if sounding.gain_db is None or sounding.strength_db is None:
            return gain_db - _BARE_FLOOR_DB
        floor_db = sounding.gain_db - sounding.strength_db
        return gain_db - np.interp(length_m, sounding.length_m, floor_db)

    def fitness(
        self, detections: Detections, gain_db: FloatArray, variance: FloatArray | float = 0.0
    ) -> FloatArray:
        """(..., M): the density of each path's gain for each ray, over the clutter's intensity."""
        measured_db = detections.sounding.gain_db
        if measured_db is None:
            return np.ones((*gain_db.shape, 1)) / detections.clutter
        scatter_db = np.sqrt(self.levels.scatter_db**2 + np.asarray(variance))[..., None]
        squared = np.square(measured_db - gain_db[..., None]) * (0.5 / scatter_db**2)
        peak = (1 - _ODD_GAIN_SHARE) / (math.sqrt(2 * math.pi) * scatter_db)
        density = peak * np.exp(-np.minimum(squared, 50.0)) + _ODD_GAIN_SHARE / _GAIN_SPAN_DB
        return density / detections.clutter

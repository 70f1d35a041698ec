"""All that is learnt of the radio channel, and what it makes of a ray and a path together."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import RayTracer
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.clutter import Clutter, angle_span
from mpc_localization.localization.sensors.paths.channel.detection import DetectionProbability
from mpc_localization.localization.sensors.paths.channel.furniture import MODEL as FURNITURE
from mpc_localization.localization.sensors.paths.channel.furniture import Furniture, are_stray
from mpc_localization.localization.sensors.paths.channel.levels import Levels
from mpc_localization.localization.sensors.paths.channel.noise import Noise
from mpc_localization.localization.sensors.paths.channel.sounding import Sounding
from mpc_localization.localization.sensors.paths.channel.walls import Walls

_BARE_FLOOR_DB = -35.0  # below a direct path at 1 m, where paths come without gains


@dataclass(frozen=True)
class GainModel:
    """A path's gain is normal about its ray's, or else anything within a span."""

    odd_share: float = 0.05
    span_db: float = 30.0
    farthest: float = 20.0  # of the normal density's exponent, beyond which it is nothing


MODEL = GainModel()


class Detections(NamedTuple):
    """A sounding with what the channel model says of its M paths.

    Attributes:
        variance: (D, M) of the measured values.
        clutter: (M,) intensity at each path.
        floor_db: (M,) the gain at which a path there would have no strength.
        chance: log likelihood of the paths if they had nothing to do with the pose, over that of
            clutter alone. A wrong pose explains some paths too, so this is the bar to clear.
    """

    sounding: Sounding
    variance: FloatArray
    clutter: FloatArray
    floor_db: FloatArray
    chance: float
    resolution_m: float

    @property
    def angle_span(self) -> float:
        """The factor from ``clutter`` to an intensity over length and gain alone."""
        return math.prod(map(angle_span, self.sounding.quantities[1:]))

    def margin_db(self, length_m: FloatArray, gain_db: FloatArray) -> FloatArray:
        """How far rays should stand above the floor, which the paths around them reveal."""
        return gain_db - np.interp(length_m, self.sounding.length_m, self.floor_db)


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
        odds = FURNITURE.most_odds * (len(sounding.quantities) == 1)
        lasting = furniture.intensity(sounding.length_m, variance[0])
        chance = _raise_clutter(lasting, share, self.clutter.per_metre, odds, clutter) - explained
        if sounding.gain_db is None or sounding.strength_db is None:
            floor_db = np.full(len(clutter), _BARE_FLOOR_DB)
        else:
            floor_db = sounding.gain_db - sounding.strength_db
        return Detections(sounding, variance, clutter, floor_db, chance, resolution_m)

    def follow_furniture(
        self, detections: Detections, ray_m: FloatArray, is_due: BoolArray
    ) -> None:
        """From the paths that lie far from all the lengths due. Angles need no such help."""
        sounding = detections.sounding
        if len(sounding.quantities) == 1:
            apart_m = FURNITURE.apart_resolutions * detections.resolution_m
            is_stray = are_stray(sounding.length_m, ray_m, is_due, apart_m)
            self.furniture[sounding.anchor].learn(
                sounding.length_m, detections.variance[0], is_stray
            )

    def fitness(
        self, detections: Detections, gain_db: FloatArray, variance: FloatArray
    ) -> FloatArray:
        """(B, K, M): the density of each path's gain for each ray, over the clutter's intensity."""
        if detections.sounding.gain_db is None:
            return np.ones((*gain_db.shape, 1)) / detections.clutter
        return _fitness(MODEL, self.levels.scatter_db, detections, gain_db, variance)


@compiled
def _fitness(
    model: GainModel,
    scatter_db: float,
    detections: Detections,
    gain_db: FloatArray,
    variance: FloatArray,
) -> FloatArray:
    half_precision = 0.5 / (scatter_db**2 + variance[..., None])
    squared = (
        np.square(np.asarray(detections.sounding.gain_db) - gain_db[..., None]) * half_precision
    )
    peak = (1 - model.odd_share) * np.sqrt(half_precision / math.pi) * (squared < model.farthest)
    density = peak * np.exp(-np.minimum(squared, model.farthest)) + model.odd_share / model.span_db
    return density / detections.clutter


@compiled
def _raise_clutter(
    furniture: FloatArray,
    share: FloatArray,
    per_metre: FloatArray,
    most_odds: float,
    clutter: FloatArray,
) -> float:
    """Add the furniture's intensity to ``clutter``. Returns the log ratio of all paths' to that."""
    odds = np.minimum(furniture / (share * per_metre), most_odds)
    clutter *= 1 + odds
    return float(np.log((1 / share + odds) / (1 + odds)).sum())

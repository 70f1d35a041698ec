"""How strong each ray should be: reflection losses and the body's shadow, learnt on the way."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.sounding import (
    NEAREST_M,
    Sounding,
    spreading_db,
)

_KNOTS_RAD = np.radians(np.arange(0.0, 181.0, 20.0))  # of the antenna's pattern
BOUNCE_DB, _BOUNCE_SIGMA_DB = -6.0, 3.0  # plaster or concrete, at a usual angle
_SHADOW_DB, _SHADOW_EDGE_RAD = -24.0, math.radians(12)  # behind a human body
_OPEN_SIGMA_DB, _SHADOW_SIGMA_DB, _PATTERN_WIDTH_RAD = 1.5, 5.0, math.radians(35)
_COMMON_SIGMA_DB = 6.0  # of the loudest path, as a guess at the direct one
_START_SCATTER_DB, _LEAST_SCATTER_DB = 6.0, 4.0  # fading by unresolved neighbours
_MEMORY = 300.0  # snapshots
_SOLVE_EVERY = 5  # snapshots; the terms change slowly
_COMMON, _WALL, _LEVEL, _PATTERN = 0, 1, 2, slice(3, None)


class Levels:
    """A Bayesian linear fit of ``gain + 20 log10(length)`` in dB.

    Its terms are a constant, a loss for each bounce on a wall and on floor or ceiling, and a
    pattern over the angle off the antenna's facing. The field of view sets the pattern's prior.
    Each anchor has its own power on top, so gains may have any offset.
    """

    knots_rad, nearest_m = _KNOTS_RAD, NEAREST_M

    def __init__(self, field_of_view_rad: float) -> None:
        shadow = 1 / (1 + np.exp((field_of_view_rad / 2 - _KNOTS_RAD) / _SHADOW_EDGE_RAD))
        is_worn = field_of_view_rad < 2 * math.pi
        sigmas = _OPEN_SIGMA_DB + is_worn * _SHADOW_SIGMA_DB * (1 - np.cos(_KNOTS_RAD)) / 2
        closeness = np.exp(-np.abs(_KNOTS_RAD - _KNOTS_RAD[:, None]) / _PATTERN_WIDTH_RAD)
        prior = np.diag([_COMMON_SIGMA_DB, _BOUNCE_SIGMA_DB, _BOUNCE_SIGMA_DB, *sigmas]) ** 2
        prior[_PATTERN, _PATTERN] = sigmas * closeness * sigmas[:, None]
        self.terms = np.array([0.0, BOUNCE_DB, BOUNCE_DB, *(is_worn * _SHADOW_DB * shadow)])
        self._prior_information = np.linalg.inv(prior)
        self._prior_pull = self._prior_information @ self.terms
        self._information, self._pull = np.zeros_like(prior), np.zeros(len(prior))
        self._power_db: dict[int, float] = {}
        self._snapshots: dict[int, float] = {}
        self._squares, self._count = 20 * _START_SCATTER_DB**2, 20.0
        self._steps = 0

    @property
    def scatter_db(self) -> float:
        """Deviation of a gain about its expected value."""
        return max(math.sqrt(self._squares / self._count), _LEAST_SCATTER_DB)

    @property
    def wall_loss_db(self) -> float:
        """Mean loss of one bounce on a wall."""
        return -float(self.terms[_WALL])

    def meet(self, sounding: Sounding) -> None:
        """Until something is learnt of an anchor, take its loudest path for the direct one."""
        if sounding.gain_db is not None and sounding.anchor not in self._snapshots:
            levels = sounding.gain_db + spreading_db(sounding.length_m)
            self._power_db[sounding.anchor] = float(levels.max() - self.terms[_COMMON])

    def shadow_db(self, bearing_rad: FloatArray) -> FloatArray:
        """The pattern at azimuths in the antenna's frame."""
        return np.interp(np.arccos(np.cos(bearing_rad)), _KNOTS_RAD, self.terms[_PATTERN])

    def power_db(self, anchor_id: int) -> float:
        """What this anchor adds to every gain."""
        return self._power_db.get(anchor_id, 0.0)

    def open_gain_db(
        self, distance_m: FloatArray, walls: FloatArray, levels: FloatArray | float
    ) -> FloatArray:
        """The expected gain of rays with these numbers of bounces, without power and pattern."""
        bounces = self.terms[_WALL] * walls + self.terms[_LEVEL] * levels
        return self.terms[_COMMON] + bounces - spreading_db(distance_m)

    def learn(
        self,
        anchor_id: int,
        bounces: tuple[FloatArray, FloatArray],
        bearing_rad: FloatArray,
        surprise_db: FloatArray,
        probability: FloatArray,
    ) -> None:
        """From K rays' (K, M) gains less the expected ones, each pairing with its probability."""
        information, pull, squares = _normal_equations(
            _KNOTS_RAD, *bounces, bearing_rad, surprise_db, probability
        )
        kept, total = 1 - 1 / _MEMORY, float(information[_COMMON, _COMMON])
        # One ray's surprises are much alike from step to step, so each counts for little.
        precision = 0.3 / self.scatter_db**2
        self._information = kept * self._information + precision * information
        self._pull = kept * self._pull + precision * (information @ self.terms + pull)
        self._squares = kept * self._squares + squares.item()
        self._count = kept * self._count + total

        seen = self._snapshots[anchor_id] = min(self._snapshots.get(anchor_id, 0) + 1, _MEMORY / 6)
        self._power_db[anchor_id] += float(pull[_COMMON]) / (total + 1) / (seen + 1)
        self._steps += 1
        if self._steps % _SOLVE_EVERY == 0:
            information = self._prior_information + self._information
            self.terms = np.linalg.solve(information, self._prior_pull + self._pull)


@compiled
def _normal_equations(
    knots_rad: FloatArray,
    wall_bounces: FloatArray,
    level_bounces: FloatArray,
    bearing_rad: FloatArray,
    surprise_db: FloatArray,
    probability: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The information on the terms, the surprises' pull on them, and the surprises' squares."""
    nearness = 1 - np.abs(np.arccos(np.cos(bearing_rad))[:, None] - knots_rad) / knots_rad[1]
    common = np.ones(len(bearing_rad))
    features = np.column_stack([common, wall_bounces, level_bounces, np.maximum(nearness, 0)])
    weighted = probability * surprise_db
    information = (features.T * probability.sum(axis=1)) @ features
    return information, weighted.sum(axis=1) @ features, np.array([np.vdot(weighted, surprise_db)])

"""How strong each ray should be: reflection losses and the body's shadow, learnt on the way."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.localization.models.path_errors import MODEL, spreading_db
from mpc_localization.localization.sensors.paths.sounding import Sounding

_KNOTS_RAD = np.radians(np.arange(0.0, 181.0, 20.0))  # of the antenna's pattern
_BOUNCE_SIGMA_DB = 3.0
_SHADOW_DB, _SHADOW_EDGE_RAD = -16.0, math.radians(12)  # a body takes more, a casing less
_OPEN_SIGMA_DB, _SHADOW_SIGMA_DB, _PATTERN_WIDTH_RAD = 1.5, 5.0, math.radians(35)
_COMMON_SIGMA_DB = 6.0  # of the loudest path, as a guess at the direct one
_START_SCATTER_DB, _LEAST_SCATTER_DB = 6.0, 4.0  # fading by unresolved neighbours
_MEMORY = 300.0  # snapshots
_SOLVE_EVERY = 5  # snapshots; the terms change slowly
_COMMON, _WALL, _PATTERN = 0, 1, slice(3, None)


class Levels:
    """A Bayesian linear fit of ``gain + 20 log10(length)`` in dB.

    Its terms are a constant, a loss for each bounce on a wall and on floor or ceiling, and a
    pattern over the angle off the antenna's facing. The field of view sets the pattern's prior.
    Each anchor has its own power on top, so gains may have any offset.

    ``information`` and ``pull`` are the normal equations of the ``terms``, which change in place.
    """

    knots_rad = _KNOTS_RAD

    def __init__(self, field_of_view_rad: float) -> None:
        shadow = 1 / (1 + np.exp((field_of_view_rad / 2 - _KNOTS_RAD) / _SHADOW_EDGE_RAD))
        is_worn = field_of_view_rad < 2 * math.pi
        sigmas = _OPEN_SIGMA_DB + is_worn * _SHADOW_SIGMA_DB * (1 - np.cos(_KNOTS_RAD)) / 2
        closeness = np.exp(-np.abs(_KNOTS_RAD - _KNOTS_RAD[:, None]) / _PATTERN_WIDTH_RAD)
        prior = np.diag([_COMMON_SIGMA_DB, _BOUNCE_SIGMA_DB, _BOUNCE_SIGMA_DB, *sigmas]) ** 2
        prior[_PATTERN, _PATTERN] = sigmas * closeness * sigmas[:, None]
        self.terms = np.array(
            [0.0, MODEL.bounce_db, MODEL.bounce_db, *(is_worn * _SHADOW_DB * shadow)]
        )
        self._prior_information = np.linalg.inv(prior)
        self._prior_pull = self._prior_information @ self.terms
        self.information, self.pull = np.zeros_like(prior), np.zeros(len(prior))
        self._power_db: dict[int, float] = {}
        self._snapshots: dict[int, float] = {}
        self._squares, self._count = 20 * _START_SCATTER_DB**2, 20.0
        self._steps, self.scatter_db = 0, _START_SCATTER_DB

    @property
    def pattern_db(self) -> FloatArray:
        """A view of its terms."""
        return self.terms[_PATTERN]

    @property
    def wall_loss_db(self) -> float:
        """Mean loss of one bounce on a wall."""
        return -float(self.terms[_WALL])

    def observe(self, sounding: Sounding) -> None:
        """Until something is learnt of an anchor, take its loudest path for the direct one."""
        if sounding.gain_db is not None and sounding.anchor not in self._snapshots:
            levels = sounding.gain_db + spreading_db(sounding.length_m)
            self._power_db[sounding.anchor] = float(levels.max() - self.terms[_COMMON])

    def shadow_db(self, bearing_rad: FloatArray) -> FloatArray:
        """The pattern at azimuths in the antenna's frame."""
        return np.interp(np.arccos(np.cos(bearing_rad)), _KNOTS_RAD, self.pattern_db)

    def power_db(self, anchor_id: int) -> float:
        """What this anchor adds to every gain."""
        return self._power_db.get(anchor_id, 0.0)

    def open_gain_db(self, distance_m: FloatArray, bounces: FloatArray) -> FloatArray:
        """The expected gain of rays with these bounces on walls, without power and pattern."""
        return self.terms[_COMMON] + self.terms[_WALL] * bounces - spreading_db(distance_m)

    def learn(self, anchor_id: int, count: float, surprise_db: float, squares: float) -> None:
        """After ``count`` gains went into the equations, with these sums of their surprises."""
        kept = 1 - 1 / _MEMORY
        self._squares, self._count = kept * self._squares + squares, kept * self._count + count
        self.scatter_db = max(math.sqrt(self._squares / self._count), _LEAST_SCATTER_DB)
        seen = self._snapshots[anchor_id] = min(self._snapshots.get(anchor_id, 0) + 1, _MEMORY / 6)
        self._power_db[anchor_id] += surprise_db / (count + 1) / (seen + 1)
        self._steps += 1
        if self._steps % _SOLVE_EVERY == 0:
            information = self._prior_information + self.information
            self.terms[:] = np.linalg.solve(information, self._prior_pull + self.pull)
            self.information *= kept**_SOLVE_EVERY
            self.pull *= kept**_SOLVE_EVERY

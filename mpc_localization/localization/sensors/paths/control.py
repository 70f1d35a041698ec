"""A control for chance: the walls must fit the echoes better than displaced walls do.

The floor's and the ceiling's echoes fit in any room, and among many paths every wall finds some.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.association import Association, Pairings
from mpc_localization.localization.sensors.paths.ray_table import RayRows


@dataclass(frozen=True)
class ControlModel:
    """The lead is a mean log likelihood ratio, for each ray that is due."""

    memory_rays: float = 40.0
    prior_rays: float = 4.0  # what the belief in a new plan is worth
    prior_lead: float = 0.8
    chance_lead: float = 0.35  # what a filter gains by steering toward whatever fits
    sound_lead: float = 0.65  # from which the walls' echoes count in full
    proof_lead: float = 1.5  # which sharp echoes give a right pose, and luck does not


MODEL = ControlModel()
# Of the echoes' lengths. Nearer ones would find a wall's lining, or the cupboards along it.
_SHIFTS_M = np.append(0.0, np.outer([-1, 1], [0.8, 1.3, 1.9]))


class Control:
    """Compares, along the route, the likelihood of single bounces with that of shifted ones."""

    def __init__(self) -> None:
        self._lead = self._rays = 0.0
        self.is_proven = False

    @property
    def lead(self) -> float:
        """Of the plan over displaced ones."""
        total = self._lead + MODEL.prior_rays * MODEL.prior_lead
        return total / (self._rays + MODEL.prior_rays)

    @property
    def is_chance(self) -> bool:
        """Whether the plan has lately fitted no better than those."""
        return self.lead < MODEL.chance_lead

    @property
    def trust(self) -> float:
        """The share of the walls' information to take."""
        share = (self.lead - MODEL.chance_lead) / (MODEL.sound_lead - MODEL.chance_lead)
        return min(max(share, 0.0), 1.0)

    def learn(
        self, rays: RayRows, pairings: Pairings, association: Association, weight: float
    ) -> None:
        """From the best hypothesis's single bounces."""
        lead, due = _lead(_SHIFTS_M, rays, pairings, association).tolist()
        kept = math.exp(-weight * due / MODEL.memory_rays)
        self._lead = kept * self._lead + weight * lead
        self._rays = kept * self._rays + weight * due
        self.is_proven |= self.lead > MODEL.proof_lead


@compiled
def _lead(
    shifts_m: FloatArray, rays: RayRows, pairings: Pairings, association: Association
) -> FloatArray:
    """The log likelihood without a shift, less the mean of the others; and the rays due."""
    once = (rays.wall_bounces[0] == 1) & (rays.level_bounces[0] == 0)
    variance, due = association.error_variance[0, 0, once], pairings.detection[0, once]
    squared = (association.error[0, 0, once] - shifts_m[:, None, None]) ** 2 / variance
    density = pairings.fitness[0, once] * np.exp(-squared / 2) / np.sqrt(2 * math.pi * variance)
    scores = np.log(1 - due + due * density.sum(axis=2)).sum(axis=1)
    return np.array([scores[0] - scores[1:].mean(), due.sum()])

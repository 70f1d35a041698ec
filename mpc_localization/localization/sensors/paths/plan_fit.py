"""Two checks of whether the plan's echoes say anything of the pose."""

import math

import numpy as np

# Of the echoes' lengths. Nearer ones would find a wall's lining, or the cupboards along it.
SHIFTS_M = np.append(0.0, np.outer([-1, 1], [0.8, 1.3, 1.9]))
# A lead is a mean log likelihood ratio, for each ray that is due.
_PRIOR_LEAD, _PRIOR_RAYS, _MEMORY_RAYS = 0.8, 4.0, 40.0
_CHANCE_LEAD = 0.35  # what a filter gains by steering toward whatever fits
_SOUND_LEAD = 0.65  # from which the walls' echoes count in full
_PROOF_LEAD = 1.5  # which sharp echoes give a right pose, and luck does not
# Of the snapshots in which only the first path fits.
_FIRST_SHARE, LEAST_SHARE, _MOST_SHARE, _MEMORY_SNAPSHOTS = 0.04, 0.01, 0.97, 15.0
_IDLE_SHARE = 0.75  # beyond this, the echoes are said to be of no use


class Control:
    """A control for chance: along the route, the walls must fit better than displaced walls do.

    The floor's and the ceiling's echoes fit in any room, and among many paths any wall finds some.
    """

    def __init__(self) -> None:
        self._sum = self._rays = 0.0
        self.lead, self.is_proven = _PRIOR_LEAD, False

    @property
    def is_chance(self) -> bool:
        """Whether the plan has lately fitted no better than those."""
        return self.lead < _CHANCE_LEAD

    @property
    def trust(self) -> float:
        """The share of the walls' information to take."""
        return min(max((self.lead - _CHANCE_LEAD) / (_SOUND_LEAD - _CHANCE_LEAD), 0.0), 1.0)

    def learn(self, lead: float, due: float, weight: float) -> None:
        """From the summed lead of a snapshot's single bounces, of which so many were due."""
        kept = math.exp(-weight * due / _MEMORY_RAYS)
        self._sum, self._rays = kept * self._sum + weight * lead, kept * self._rays + weight * due
        self.lead = (self._sum + _PRIOR_RAYS * _PRIOR_LEAD) / (self._rays + _PRIOR_RAYS)
        self.is_proven |= self.lead > _PROOF_LEAD


class Fallback:
    """The prior of a second model of each snapshot: a range, with all later paths as clutter.

    The plan's echoes must beat it, and the more often they fail to, the less a lucky fit counts.
    """

    def __init__(self) -> None:
        self._learnt = _FIRST_SHARE

    def share(self, is_confirmed: bool) -> float:
        """Under a pose in doubt, it may be the pose that is at fault, and echoes must decide."""
        return self._learnt if is_confirmed else min(self._learnt, _FIRST_SHARE)

    @property
    def is_in_force(self) -> bool:
        """Whether the plan has lately fitted no better than chance."""
        return self._learnt > _IDLE_SHARE

    def learn(self, by_echoes: float, by_first_path: float, weight: float) -> None:
        """From the probabilities that the best hypothesis has explained a snapshot in each way."""
        surplus = by_first_path - self._learnt * (by_echoes + by_first_path)
        share = self._learnt + weight * surplus / _MEMORY_SNAPSHOTS
        self._learnt = min(max(share, LEAST_SHARE), _MOST_SHARE)

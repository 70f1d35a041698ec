"""Which access points should have been heard in a scan, and were not."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.models.levels.errors import MODEL, audible_probability

_PRIOR_HEARD, _PRIOR_DUE, _MEMORY_DUE = 2.0, 3.0, 100.0
_LEAST_AUDIBLE = 0.032  # two deviations under the limit, beyond which silence is no news
_MOST_MISSED = 3  # in one scan; each costs an update of its own


class DetectionRates:
    """An access point is heard if it is above the card's soft limit, and then not always.

    How often is learnt for each, so one that is switched off, or on a channel that is not scanned,
    soon counts for nothing.
    """

    def __init__(self, count: int) -> None:
        self._heard, self._due, self._audible = np.zeros((3, count))

    def missed(self, heard: IntArray, most: int) -> tuple[IntArray, FloatArray]:
        """The rows that a scan lacks most notably, by the last one's levels; and their rates."""
        rates = (self._heard + _PRIOR_HEARD) / (self._due + _PRIOR_DUE)
        rates = np.minimum(rates, 1 - MODEL.least_missed_share)
        self._audible[heard] = 0.0
        (rows,) = (self._audible > _LEAST_AUDIBLE).nonzero()
        order = (self._audible * rates)[rows].argsort()[::-1]
        rows = rows[order[: min(most, _MOST_MISSED)]]
        return rows, rates[rows]

    def learn(self, heard: IntArray, expected_dbm: FloatArray, variance: float) -> None:
        """From a scan, and the (N,) levels that were to be expected in it."""
        self._audible = audible_probability(expected_dbm, variance)
        kept = 1 - self._audible / _MEMORY_DUE
        self._heard, self._due = kept * self._heard, kept * self._due + self._audible
        self._heard[heard] += 1

"""Which access points should have been heard in a scan, and were not."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.models.levels.errors import MODEL, audible_probability

_PRIOR_HEARD, _PRIOR_DUE, _MEMORY_DUE = 2.0, 3.0, 100.0
_LEAST_AUDIBLE = 0.032  # two deviations under the limit, beyond which silence is no news
_MOST_MISSED = 8  # in one scan; each costs an update of its own


class DetectionRates:
    """An access point is heard if it is above the card's soft limit, and then not always.

    How often is learnt for each, so one that is switched off, or on a channel that is not scanned,
    soon counts for nothing.
    """

    def __init__(self, count: int) -> None:
        self._heard, self._due = np.zeros((2, count))

    def missed(
        self, heard: IntArray, expected_dbm: FloatArray, variance: float, most: int
    ) -> tuple[IntArray, FloatArray]:
        """Learn from a scan. Returns the rows that it lacks most notably, and their rates."""
        due = audible_probability(expected_dbm, variance)
        kept = 1 - due / _MEMORY_DUE
        self._heard, self._due = kept * self._heard, kept * self._due + due
        self._heard[heard] += 1
        rates = (self._heard + _PRIOR_HEARD) / (self._due + _PRIOR_DUE)
        rates = np.minimum(rates, 1 - MODEL.least_missed_share)
        due[heard] = 0.0
        (rows,) = (due > _LEAST_AUDIBLE).nonzero()
        rows = rows[(-due * rates)[rows].argsort(kind="stable")[: min(most, _MOST_MISSED)]]
        return rows, rates[rows]

"""What it says of the pose that an access point was not heard."""

import math
from collections import deque

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.distributions import share_below
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.levels.model import MODEL

_SCANS_KEPT, _WEAK_PERCENT = 200, 10  # the card's limit is a low percentile of each scan's weakest
_USUAL_LIMIT_DBM = -90.0
_PRIOR_HEARD, _PRIOR_DUE, _MEMORY_DUE = 2.0, 3.0, 100.0
_WORTH_SIGMAS = 2.0  # under the limit, beyond which silence is no news
_MOST_MISSING = 8  # in one scan; each costs an update of its own


class Absence:
    """An access point is heard if it is above the card's soft limit, and then not always.

    How often is learnt for each, so one that is switched off, or on a channel that is not scanned,
    soon counts for nothing.
    """

    def __init__(self, count: int) -> None:
        self._weakest_dbm: deque[float] = deque(maxlen=_SCANS_KEPT)
        self._heard, self._due = np.zeros((2, count))
        self.limit_dbm = _USUAL_LIMIT_DBM

    def note(self, level_dbm: FloatArray) -> None:
        """Learn the limit from a scan."""
        self._weakest_dbm.append(float(level_dbm.min()))
        weak_dbm = sorted(self._weakest_dbm)[len(self._weakest_dbm) * _WEAK_PERCENT // 100]
        self.limit_dbm = min(weak_dbm, _USUAL_LIMIT_DBM)

    def missing(
        self, heard: IntArray, expected_dbm: FloatArray, variance: float, most: int
    ) -> IntArray:
        """Learn from a scan; returns those that were the most likely to be in it, and are not."""
        margins = (expected_dbm - self.limit_dbm) / math.sqrt(
            variance + MODEL.sensitivity_sigma_db**2
        )
        due = share_below(margins)
        kept = 1 - due / _MEMORY_DUE
        self._heard, self._due = kept * self._heard, kept * self._due + due
        self._heard[heard] += 1
        chances = np.where(margins > -_WORTH_SIGMAS, due * self._shares(), 0.0)
        chances[heard] = 0.0
        likeliest = np.argsort(-chances, kind="stable")[: min(most, _MOST_MISSING)]
        return likeliest[chances[likeliest] > 0]

    def update(
        self,
        hypotheses: Hypotheses,
        rows: IntArray,
        jacobian: FloatArray,
        expected_dbm: FloatArray,
        before: FloatArray,
        noise: float,
    ) -> FloatArray:
        """Bound each silent level by the limit; returns the log likelihood.

        The (B, m) levels and their (B, m, N) Jacobians are those at the means ``before``.
        """
        edge_db = math.sqrt(noise + MODEL.sensitivity_sigma_db**2)
        log_likelihood, rooms_db = np.zeros(len(hypotheses)), self.limit_dbm - expected_dbm
        for link, share in enumerate(self._shares()[rows].tolist()):
            slopes = jacobian[:, link]
            room_db = rooms_db[:, link] - np.einsum("bn,bn->b", slopes, hypotheses.mean - before)
            log_likelihood += hypotheses.update_by_bound(slopes, room_db, edge_db, 1 - share)
        return log_likelihood

    def _shares(self) -> FloatArray:
        """(N,) how often each is heard where it is above the limit."""
        shares = (self._heard + _PRIOR_HEARD) / (self._due + _PRIOR_DUE)
        return np.minimum(shares, 1 - MODEL.least_missed_share)

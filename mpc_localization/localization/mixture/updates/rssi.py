"""Wi-Fi levels as a coarse aid: a first guess, a prior for the search, a leash in outages."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.mixture.hypotheses import Hypotheses
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.wifi.coarse import CoarseRssi
from mpc_localization.radio import RssiScan

_SHADOWING_M = 3.0  # levels err alike over this much travel, so they count once for each
_LASTS_S = 8.0
_DEEPEST = 6.0  # levels alone never rule a place out


class RssiAid:
    """Levels are metres coarse, so they never move a pose that the anchors hold."""

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._coarse = CoarseRssi(site, settings.wifi, settings.antenna.z)
        self._heard_s = self._used_at_m = -math.inf

    def hear(self, scan: RssiScan) -> None:
        """Pool a scan."""
        if len(self._coarse.hear(scan)):
            self._heard_s = scan.time_s

    def fix(self, time_s: float) -> tuple[FloatArray, FloatArray] | None:
        """A position and its covariance, from recent levels alone."""
        return self._coarse.fix() if self._is_fresh(time_s) else None

    def log_prior(self, time_s: float, points: FloatArray) -> FloatArray:
        """(P,) with the best of the points at zero."""
        if not self._is_fresh(time_s) or not len(points):
            return np.zeros(len(points))
        scores = self._coarse.log_likelihood(points)
        return np.maximum(scores - scores.max(), -_DEEPEST)

    def apply(self, hypotheses: Hypotheses, time_s: float, travel_m: float, is_aided: bool) -> None:
        """Weigh rivals against each other; without anchors, also pull them to the levels' fix."""
        if travel_m - self._used_at_m < _SHADOWING_M or not self._is_fresh(time_s):
            return
        self._used_at_m = travel_m
        hypotheses.log_weight += self.log_prior(time_s, hypotheses.mean[:, :2])
        hypotheses.rank()
        if not is_aided and (fix := self.fix(time_s)) is not None:
            variances, axes = np.linalg.eigh(fix[1])
            for variance, axis in zip(variances, axes.T, strict=True):
                rows = np.zeros(hypotheses.mean.shape)
                rows[:, :2] = axis
                # The access points' own offsets do not change with travel: count the fix half.
                hypotheses.correct(rows, (fix[0] - hypotheses.mean[:, :2]) @ axis, 2 * variance)

    def note_use(self, travel_m: float) -> None:
        """The levels have just been used for a start."""
        self._used_at_m = travel_m

    def _is_fresh(self, time_s: float) -> bool:
        return time_s - self._heard_s < _LASTS_S and self._coarse.ready

"""How many paths come from nothing that the plan holds, where, and how strong they are."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.mixture.expected import AOA_AZ, AOD_AZ
from mpc_localization.localization.mixture.sounding import Sounding

# Bins of length past the first path; the first path has a bin of its own.
_EXCESS_EDGES_M = np.array([1e-9, 0.5, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30, 45, 70])
_EXCESS_WIDTHS_M = np.diff(_EXCESS_EDGES_M, prepend=-1.0, append=150.0)
# The first path and those just behind it, where a body scatters, have strengths of their own.
_ZONE_OF_BIN = np.array([0, 1, 1] + [2] * (len(_EXCESS_EDGES_M) - 2))
_STRENGTH_EDGES_DB = np.array([4.0, 6, 8, 10, 12, 15, 18, 22, 27, 33])
_STRENGTH_WIDTHS_DB = np.diff(_STRENGTH_EDGES_DB, prepend=0.0, append=50.0)
_PRIOR_STRENGTHS = np.array([2, 6, 8, 5, 3, 2, 1, 0.6, 0.4, 0.3, 0.3])
_PRIOR_SNAPSHOTS, _PRIOR_SHARE, _PRIOR_SPAN_M = 3.0, 0.5, 10.0
_LEAST_INTENSITY = 0.02  # per metre; however clean the past, a stray path must not be fatal
_LEAST_FIRST_INTENSITY = 0.5  # with the direct path blocked, the first path is often clutter
_MEMORY = 200.0  # snapshots
_AZIMUTH_SPAN_RAD, _ELEVATION_SPAN_RAD = 2 * math.pi, 1.0


class Clutter:
    """A Poisson intensity over excess length and strength, counted from unassociated paths."""

    def __init__(self) -> None:
        self._snapshots = 0.0
        self._by_excess = np.zeros(len(_EXCESS_WIDTHS_M))
        self._by_strength = np.zeros((_ZONE_OF_BIN.max() + 1, len(_STRENGTH_WIDTHS_DB)))

    @property
    def rate(self) -> float:
        """Mean number of clutter paths in a snapshot."""
        return float(self._by_excess.sum() / max(self._snapshots, 1.0))

    def expected_count(self, sounding: Sounding) -> float:
        """The integral of :meth:`intensity`."""
        guess = _PRIOR_SNAPSHOTS * _PRIOR_SHARE * len(sounding.length_m)
        return float(self._by_excess.sum() + guess) / (self._snapshots + _PRIOR_SNAPSHOTS)

    def intensity(self, sounding: Sounding) -> FloatArray:
        """(M,) at each path: per metre, per radian of each angle, and per dB if it has a gain."""
        bins = _excess_bins(sounding)
        span_m = max(sounding.length_m[-1] - sounding.length_m[0], _PRIOR_SPAN_M)
        guess = _PRIOR_SHARE * len(bins) / span_m
        counts = self._by_excess[bins] / _EXCESS_WIDTHS_M[bins] + _PRIOR_SNAPSHOTS * guess
        intensity = counts / (self._snapshots + _PRIOR_SNAPSHOTS) + _LEAST_INTENSITY
        intensity[0] = max(intensity[0], _LEAST_FIRST_INTENSITY)
        if sounding.strength_db is not None:
            counts = self._by_strength + _PRIOR_STRENGTHS
            density = counts / (counts.sum(axis=1, keepdims=True) * _STRENGTH_WIDTHS_DB)
            intensity *= density[
                _ZONE_OF_BIN[bins], _STRENGTH_EDGES_DB.searchsorted(sounding.strength_db)
            ]
        return intensity / math.prod(map(angle_span, sounding.quantities[1:]))

    def learn(self, sounding: Sounding, unassociated: FloatArray, weight: float) -> None:
        """Count each path by its (M,) probability of being clutter."""
        bins = _excess_bins(sounding)
        kept, counts = 1 - weight / _MEMORY, weight * unassociated
        self._snapshots = kept * self._snapshots + weight
        self._by_excess *= kept
        self._by_excess += np.bincount(bins, counts, len(self._by_excess))
        if sounding.strength_db is not None:
            strengths = _STRENGTH_EDGES_DB.searchsorted(sounding.strength_db)
            self._by_strength *= kept
            np.add.at(self._by_strength, (_ZONE_OF_BIN[bins], strengths), counts)


def angle_span(quantity: int) -> float:
    """The range over which clutter spreads in one of the angles."""
    return _AZIMUTH_SPAN_RAD if quantity in (AOA_AZ, AOD_AZ) else _ELEVATION_SPAN_RAD


def _excess_bins(sounding: Sounding) -> IntArray:
    return _EXCESS_EDGES_M.searchsorted(sounding.length_m - sounding.length_m[0])

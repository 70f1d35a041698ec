"""How many paths come from nothing that the plan holds, where, and how strong they are."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ, AOD_AZ, Sounding

# Bins of length past the first path, which has a bin of its own.
_EXCESS_EDGES_M = np.array([1e-9, 0.5, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30, 45, 70])
_EXCESS_WIDTHS_M = np.diff(_EXCESS_EDGES_M, prepend=-1.0, append=150.0)
# Coarser zones, each with strengths of its own: the first path, a body's scatter, and so on.
_ZONE_OF_BIN = np.array([0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4])
_STRENGTH_EDGES_DB = np.array([4.0, 6, 8, 10, 12, 15, 18, 22, 27, 33])
_STRENGTH_WIDTHS_DB = np.diff(_STRENGTH_EDGES_DB, prepend=0.0, append=50.0)
_CELLS = _ZONE_OF_BIN[-1] + 1, len(_STRENGTH_WIDTHS_DB)
_PRIOR_PATHS = 0.5  # in each bin
_PRIOR_SHARE = np.linspace(0.8, 0.3, _CELLS[1])  # of clutter, from weak paths to strong ones
_PRIOR_TRIALS = 4.0  # paths that this prior is worth
_LEAST_SHARE = 0.05  # however clean the past, a stray path must not be fatal
_LEAST_FIRST_SHARE = 0.2  # the direct path may be blocked at any moment
_BARE_STRENGTH_DB = 9.0  # given to paths that have no gain
_MEMORY = 200.0  # snapshots
_SECTORS, _SECTOR_MEMORY, _PRIOR_IN_SECTOR = 18, 4.0, 1.0  # of azimuth; snapshots; paths
_AZIMUTH_SPAN_RAD, _ELEVATION_SPAN_RAD = 2 * math.pi, 1.0


class Clutter:
    """A Poisson intensity over excess length and strength: that of all paths, times a share.

    The first needs no pose, and is learnt always. The share is that of unassociated paths.
    ``per_metre`` is the intensity of all paths over length alone, at those last heard.
    """

    def __init__(self) -> None:
        self._snapshots, self.per_metre = 0.0, np.zeros(0)
        self._by_excess = np.zeros(len(_EXCESS_WIDTHS_M))
        self._by_sector: dict[tuple[int, int], FloatArray] = {}
        self._by_cell, self._tried, self._unassociated = np.zeros((3, *_CELLS))
        self._share = np.tile(_PRIOR_SHARE, (_CELLS[0], 1))

    @property
    def rate(self) -> float:
        """Mean number of clutter paths in a snapshot."""
        return float(np.vdot(self._by_cell, self._share) / max(self._snapshots, 1.0))

    def hear(self, sounding: Sounding) -> tuple[FloatArray, FloatArray, float]:
        """Count the paths. Returns the clutter's intensity and share, and the number of others.

        The intensity is (M,): per metre, per radian of each angle, and per dB if there are gains.
        """
        bins, cells = _bins(sounding)
        kept = 1 - 1 / _MEMORY
        self._snapshots = kept * self._snapshots + 1
        self._by_excess = kept * self._by_excess + np.bincount(bins, None, len(self._by_excess))
        self._by_cell = kept * self._by_cell + _count(cells, None)
        intensity = ((self._by_excess + _PRIOR_PATHS) / _EXCESS_WIDTHS_M)[bins] / self._snapshots
        self.per_metre = intensity.copy()
        if sounding.strength_db is not None:
            counts = self._by_cell + _PRIOR_PATHS
            intensity *= (counts / counts.sum(axis=1, keepdims=True) / _STRENGTH_WIDTHS_DB).take(
                cells
            )
        for row, quantity in enumerate(sounding.quantities):
            if quantity in (AOA_AZ, AOD_AZ):
                intensity *= self._by_azimuth(sounding, row)
        share = self._share.take(cells)
        # Anchors near and far give different numbers of paths, so the count sets the scale.
        usual = self._by_cell.sum() / self._snapshots
        scale = (len(bins) + 1) / (usual + 1)
        explained = scale * (usual - self.rate)
        spans = math.prod(map(angle_span, sounding.quantities[1:]))
        return intensity * share * (scale / spans), share, float(explained)

    def _by_azimuth(self, sounding: Sounding, row: int) -> FloatArray:
        """(M,) over an even spread: paths crowd along a corridor, and toward a hall's pillars."""
        key, known = (sounding.anchor, sounding.quantities[row]), ~sounding.missing[row]
        sectors = (sounding.value[row] / _AZIMUTH_SPAN_RAD * _SECTORS).round().astype(
            int
        ) % _SECTORS
        seen = self._by_sector.setdefault(key, np.zeros(_SECTORS))
        seen += np.bincount(sectors[known], minlength=_SECTORS) - seen / _SECTOR_MEMORY
        counts = seen + _PRIOR_IN_SECTOR
        return np.where(known, (counts / counts.mean())[sectors], 1.0)

    def learn(self, sounding: Sounding, unassociated: FloatArray, weight: float) -> None:
        """From each path's (M,) probability of being clutter."""
        cells, kept = _bins(sounding)[1], 1 - weight / _MEMORY
        self._tried = kept * self._tried + weight * _count(cells, None)
        self._unassociated = kept * self._unassociated + weight * _count(cells, unassociated)
        share = (self._unassociated + _PRIOR_TRIALS * _PRIOR_SHARE) / (self._tried + _PRIOR_TRIALS)
        self._share = np.maximum(share, _LEAST_SHARE)
        self._share[0] = np.maximum(share[0], _LEAST_FIRST_SHARE)


def angle_span(quantity: int) -> float:
    """The range over which clutter spreads in one of the angles."""
    return _AZIMUTH_SPAN_RAD if quantity in (AOA_AZ, AOD_AZ) else _ELEVATION_SPAN_RAD


def _bins(sounding: Sounding) -> tuple[IntArray, IntArray]:
    """Each path's bin of excess length, and its flat index in the table of zones and strengths."""
    bins = _EXCESS_EDGES_M.searchsorted(sounding.length_m - sounding.length_m[0])
    strength_db = _BARE_STRENGTH_DB if sounding.strength_db is None else sounding.strength_db
    return bins, _ZONE_OF_BIN[bins] * _CELLS[1] + _STRENGTH_EDGES_DB.searchsorted(strength_db)


def _count(cells: IntArray, weights: FloatArray | None) -> FloatArray:
    return np.bincount(cells, weights, _CELLS[0] * _CELLS[1]).reshape(_CELLS)

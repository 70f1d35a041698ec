"""How many paths come from nothing that the plan holds, where, and how strong they are."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ, AOD_AZ, Sounding


class _Bins:
    """Of length past the first path, which has a bin of its own; and of strength."""

    excess_edges_m = np.array([1e-9, 0.5, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30, 45, 70])
    excess_widths_m = np.diff(excess_edges_m, prepend=-1.0, append=150.0)
    # Coarser zones, each with strengths of its own: the first path, a body's scatter, and so on.
    zones = np.array([0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4])
    strength_edges_db = np.array([4.0, 6, 8, 10, 12, 15, 18, 22, 27, 33])
    strength_widths_db = np.diff(strength_edges_db, prepend=0.0, append=50.0)


@dataclass(frozen=True)
class ClutterModel:
    """Of the counts of all paths, and of the share that is clutter."""

    prior_paths: float = 0.5  # in each bin
    memory: float = 200.0  # snapshots
    bare_strength_db: float = 9.0  # given to paths that have no gain
    prior_trials: float = 4.0  # paths that the prior of the clutter's share is worth
    least_share: float = 0.05  # however clean the past, a stray path must not be fatal
    least_first_share: float = 0.2  # the direct path may be blocked at any moment


MODEL, _BINS = ClutterModel(), _Bins()
_CELLS = _BINS.zones[-1] + 1, len(_BINS.strength_widths_db)
_PRIOR_SHARE = np.linspace(0.8, 0.3, _CELLS[1])  # of clutter, from weak paths to strong ones
_SECTORS, _SECTOR_MEMORY, _PRIOR_IN_SECTOR = 18, 4.0, 1.0  # of azimuth; snapshots; paths
_AZIMUTH_SPAN_RAD, _ELEVATION_SPAN_RAD = 2 * math.pi, 1.0


class Clutter:
    """A Poisson intensity over excess length and strength: that of all paths, times a share.

    The first needs no pose, and is learnt always. The share is that of unassociated paths.
    ``per_metre`` is the intensity of all paths over length alone, at those last heard.
    """

    def __init__(self) -> None:
        self.snapshots, self.per_metre = 0.0, np.zeros(0)
        self.by_excess, self.cells = np.zeros(len(_BINS.zones)), np.zeros(0, np.int64)
        self._by_sector: dict[tuple[int, int], FloatArray] = {}
        self.by_cell, self.tried, self.unassociated = np.zeros((3, *_CELLS))
        self.share = np.tile(_PRIOR_SHARE, (_CELLS[0], 1))

    @property
    def rate(self) -> float:
        """Mean number of clutter paths in a snapshot."""
        return float(np.vdot(self.by_cell, self.share) / max(self.snapshots, 1.0))

    def hear(self, sounding: Sounding) -> tuple[FloatArray, FloatArray, float]:
        """Count the paths. Returns the clutter's intensity and share, and the number of others.

        The intensity is (M,): per metre, per radian of each angle, and per dB if there are gains.
        """
        self.snapshots = (1 - 1 / MODEL.memory) * self.snapshots + 1
        explained, intensity, self.per_metre, share, self.cells = _count_paths(
            MODEL, _BINS, self, sounding
        )
        for row, quantity in enumerate(sounding.quantities[1:], start=1):
            intensity /= angle_span(quantity)
            if quantity in (AOA_AZ, AOD_AZ):
                intensity *= self._by_azimuth(sounding, row)
        return intensity, share, explained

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

    def learn(self, unassociated: FloatArray, weight: float) -> None:
        """From the (M,) probability that each of the paths last heard is clutter."""
        _learn_shares(MODEL, _PRIOR_SHARE, self, unassociated, weight)


def angle_span(quantity: int) -> float:
    """The range over which clutter spreads in one of the angles."""
    return _AZIMUTH_SPAN_RAD if quantity in (AOA_AZ, AOD_AZ) else _ELEVATION_SPAN_RAD


@compiled
def _count_paths(
    model: ClutterModel, bins: _Bins, clutter: Clutter, sounding: Sounding
) -> tuple[float, FloatArray, FloatArray, FloatArray, IntArray]:
    """Also returns each path's flat index in the table of zones and strengths."""
    excess = bins.excess_edges_m.searchsorted(sounding.length_m - sounding.length_m[0])
    strength_db = model.bare_strength_db if sounding.strength_db is None else sounding.strength_db
    cells = bins.zones[excess] * _CELLS[1] + bins.strength_edges_db.searchsorted(strength_db)
    kept = 1 - 1 / model.memory
    clutter.by_excess = kept * clutter.by_excess + np.bincount(excess, None, len(bins.zones))
    clutter.by_cell = kept * clutter.by_cell + _count(cells)
    per_metre = ((clutter.by_excess + model.prior_paths) / bins.excess_widths_m)[excess]
    per_metre /= clutter.snapshots
    # Anchors near and far give different numbers of paths, so the count sets the scale.
    usual = clutter.by_cell.sum() / clutter.snapshots
    scale, share = (len(cells) + 1) / (usual + 1), clutter.share.take(cells)
    intensity = per_metre * share * scale
    if sounding.strength_db is not None:
        counts = clutter.by_cell + model.prior_paths
        intensity *= (counts / counts.sum(axis=1, keepdims=True) / bins.strength_widths_db).take(
            cells
        )
    return float(scale * (usual - clutter.rate)), intensity, per_metre, share, cells


@compiled
def _learn_shares(
    model: ClutterModel,
    prior_share: FloatArray,
    clutter: Clutter,
    unassociated: FloatArray,
    weight: float,
) -> None:
    for sums, counts in ((clutter.tried, None), (clutter.unassociated, unassociated)):
        sums *= 1 - weight / model.memory
        sums += weight * _count(clutter.cells, counts)
    share = clutter.unassociated + model.prior_trials * prior_share
    share /= clutter.tried + model.prior_trials
    clutter.share[:] = np.maximum(share, model.least_share)
    clutter.share[0] = np.maximum(share[0], model.least_first_share)


def _count(cells: IntArray, weights: FloatArray | None = None) -> FloatArray:
    return np.bincount(cells, weights, _CELLS[0] * _CELLS[1]).reshape(_CELLS)

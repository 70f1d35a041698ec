"""From a transfer function to delay bins, and from fitted pulses back to paths."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.delay.bins import DelayBins, delay_bins
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Paths, Snapshot, TransferFunction

FEWEST_TONES, MOST_TONES = 8, 65_536
# Of the spacing. It admits frequencies that were stored in single precision.
_EVEN_WITHIN = 2e-3


@dataclass(frozen=True, eq=False)
class ToneGrid:
    """Evenly spaced tones; ``order`` sorts them, and a bin is ``bin_m`` of path length."""

    order: IntArray
    bins: DelayBins
    carrier_hz: float
    bandwidth_hz: float

    @property
    def bin_m(self) -> float:
        """The length that the bandwidth resolves."""
        return SPEED_OF_LIGHT / self.bandwidth_hz


@functools.lru_cache(maxsize=16)
def even_grid(aperture: Aperture) -> ToneGrid | None:
    """The aperture's tones as a grid, or ``None`` if they are not evenly spaced."""
    order = np.argsort(aperture.frequency_hz)
    tones = aperture.frequency_hz[order]
    if not FEWEST_TONES <= len(tones) <= MOST_TONES:
        raise InputError(
            f"delay estimation takes {FEWEST_TONES} to {MOST_TONES} tones, not {len(tones)}"
        )
    even, spacing = np.linspace(tones[0], tones[-1], len(tones), retstep=True)
    if np.abs(tones - even).max() > _EVEN_WITHIN * spacing:
        return None
    return ToneGrid(order, delay_bins(len(tones)), aperture.carrier_hz, aperture.bandwidth_hz)


class BinnedSnapshot:
    """A snapshot in delay bins, as ``data`` of shape (N, 2 ports), scaled to a peak near 1."""

    def __init__(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, TransferFunction):
            raise InputError("this method takes transfer functions; create_estimator converts CIRs")
        grid = even_grid(snapshot.aperture)
        if grid is None:
            raise InputError("this method needs evenly spaced tones; the method rimax takes any")
        tones = snapshot.response.reshape(-1, grid.bins.count).T[grid.order].astype(complex)
        self._scale = float(np.abs(tones).max()) or 1.0
        if not math.isfinite(self._scale):
            raise InputError("response holds a value that is not finite")
        self._snapshot, self.grid = snapshot, grid
        self.data = grid.bins.from_tones(tones / self._scale)

    def no_paths(self) -> Paths:
        """The answer where nothing stands out."""
        nothing = np.zeros(0)
        return self.paths(nothing, np.zeros((0, 2)), nothing, nothing)

    def paths(
        self, delays: FloatArray, amplitudes: FloatArray, snr: FloatArray, deviations: FloatArray
    ) -> Paths:
        """Paths from ``delays`` and ``deviations`` in bins and (K, 2 ports) ``amplitudes``.

        The gain is the root mean square over the ports, and the phase is the first port's.
        """
        grid = self.grid
        wrapped = grid.bins.wrap(delays)
        order = np.argsort(wrapped)
        length_m = np.maximum(wrapped, 0) * grid.bin_m
        # The pulse changes sign from one period to the next where the tones are even in number.
        turns = (
            grid.carrier_hz * length_m / SPEED_OF_LIGHT
            + (wrapped - delays) * (1 - 1 / grid.bins.count) / 2
        )
        phase = np.angle((amplitudes[:, 0] + 1j * amplitudes[:, 1]) * np.exp(2j * np.pi * turns))
        power = 2 * np.mean(amplitudes**2, axis=1) / grid.bins.count
        return Paths(
            self._snapshot.time_s,
            self._snapshot.anchor,
            length_m[order],
            gain_db=10 * np.log10(power[order]) + 20 * math.log10(self._scale),
            phase_rad=phase[order],
            snr_db=10 * np.log10(snr[order]),
            length_sigma_m=deviations[order] * grid.bin_m,
            bandwidth_hz=grid.bandwidth_hz,
        )

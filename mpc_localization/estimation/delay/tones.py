"""From a transfer function to delay bins, and from fitted pulses back to paths."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.delay.bins import DelayBins, delay_bins
from mpc_localization.kernels import compiled
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Paths, Snapshot, TransferFunction
from mpc_localization.radio.paths import replace_unchecked

FEWEST_TONES, MOST_TONES = 8, 65_536
# Of the spacing. It admits frequencies that were stored in single precision.
_EVEN_WITHIN = 2e-3
_NO_PATHS = Paths(0.0, 0, np.zeros(0))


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
        tones = snapshot.response.reshape(-1, grid.bins.count)
        scale, self.data = bin_tones(tones, grid)
        if not math.isfinite(scale):
            raise InputError("response holds a value that is not finite")
        self._snapshot, self.grid, self._scale = snapshot, grid, scale or 1.0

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
        length_m, gain_db, phase_rad, snr_db, sigma_m = path_columns(
            delays, amplitudes, snr, deviations, self.grid, self._scale
        )
        return replace_unchecked(
            _NO_PATHS,
            time_s=self._snapshot.time_s,
            anchor=self._snapshot.anchor,
            length_m=length_m,
            gain_db=gain_db,
            phase_rad=phase_rad,
            snr_db=snr_db,
            length_sigma_m=sigma_m,
            bandwidth_hz=self.grid.bandwidth_hz,
        )


@compiled
def bin_tones(tones: ComplexArray, grid: ToneGrid) -> tuple[float, FloatArray]:
    """The greatest part of (ports, N) tones, NaN if one is not finite, and their bins over it."""
    ordered = np.ascontiguousarray(tones.T[grid.order], complex)
    scale = float(np.abs(ordered.view(float)).max())
    if not 0 < scale < math.inf:
        return 0 * scale, np.zeros((grid.bins.count, 2 * len(tones)))
    return scale, grid.bins.from_tones((ordered.view(float) / scale).view(complex))


@compiled
def path_columns(
    delays: FloatArray,
    amplitudes: FloatArray,
    snr: FloatArray,
    deviations: FloatArray,
    grid: ToneGrid,
    scale: float,
) -> tuple[FloatArray, ...]:
    """Lengths, gains, phases, SNRs and deviations, shortest first."""
    count, bin_m, wrapped = grid.bins.count, grid.bin_m, grid.bins.wrap(delays)
    bins = np.maximum(wrapped, 0)
    # The pulse changes sign from one period to the next where the tones are even in number.
    turns = grid.carrier_hz / grid.bandwidth_hz * bins + (wrapped - delays) * (1 - 1 / count) / 2
    turns += np.arctan2(amplitudes[:, 1], amplitudes[:, 0]) / (2 * np.pi)
    gain_db = 10 * np.log10(2 * np.mean(amplitudes**2, axis=1) / count) + 20 * math.log10(scale)
    phase_rad = 2 * np.pi * (turns - np.rint(turns))
    columns = bins * bin_m, gain_db, phase_rad, 10 * np.log10(snr), deviations * bin_m
    order = np.argsort(wrapped)
    return tuple(column[order] for column in columns)

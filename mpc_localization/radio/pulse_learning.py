"""Learning a UWB chip's pulse, ringing included, from ordinary recordings."""

import functools

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.radio.accumulator import AccumulatorSpectrum, TapWindow
from mpc_localization.radio.pulse import RISE, Pulse
from mpc_localization.radio.snapshots import ImpulseResponse

# With fewer, the echoes that pass for ringing are about as strong as a DW1000's own.
FEWEST_LOOKS, MOST_LOOKS = 6, 256
# Times are in units of 1 / bandwidth. Ringing is learnt this far after the peak; the rest of the
# spectrum's ripple is taken for echoes.
_RINGING = 7
# Two spectra that differ by less than this are the same channel again (4.8 dB RMS).
# Two unrelated fading channels differ by 0.9, and a parked DW1000 by up to 0.5.
_NEW_LOOK_NEPERS = 0.55
# Under this share of its in-band level a spectrum is noise or a fade, and says nothing.
_FLOOR = 0.05
# From the linear phase of a digital filter (0) to the minimum phase of an analogue one (1).
_PHASE_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_EDGE_TIMES = np.arange(-4, 4, 0.25)
_PEAK_TIMES = np.arange(-1, _RINGING, 0.02)


class PulseLearner:
    """Averages the log spectra of different channels from one kind of radio.

    Echoes come with random phases, so their ripple averages to nothing in the logarithm, and the
    pulse's magnitude stays. Its phase is the one that leaves the least ahead of the first path.
    Each different channel is a *look*; a parked radio adds none.
    """

    def __init__(self) -> None:
        self._looks: list[AccumulatorSpectrum] = []
        self._logs: list[FloatArray] = []
        self._last_logs: dict[int, FloatArray] = {}

    @property
    def looks(self) -> int:
        """How many different channels have been seen."""
        return len(self._looks)

    def add(self, snapshot: ImpulseResponse, spectrum: AccumulatorSpectrum | None = None) -> bool:
        """Take one snapshot; true if it was a new look. Other radios' are passed over."""
        if self.looks >= MOST_LOOKS:
            return False
        spectrum, anchor = spectrum or AccumulatorSpectrum.of(snapshot), snapshot.anchor
        window, band = spectrum.window, spectrum.window.in_band
        first = self._looks[0].window if self._looks else window
        if window is not first and not np.array_equal(window.relative, first.relative):
            return False
        magnitude = np.abs(spectrum.values)
        level = magnitude[band].sum() / (band.stop - band.start)
        if not level > 0:
            return False
        log = np.log(np.maximum(magnitude / level, _FLOOR))
        last = self._last_logs.get(anchor)
        if last is not None and _variance(log[band] - last[band]) < _NEW_LOOK_NEPERS**2:
            return False
        if not spectrum.has_signal():
            return False
        self._last_logs[anchor] = log
        self._looks.append(spectrum)
        self._logs.append(log)
        return True

    def pulse(self) -> Pulse:
        """The best pulse so far; there must be at least one look."""
        first = self._looks[0].window
        cepstrum = np.fft.ifft(np.fft.ifftshift(np.mean(self._logs, axis=0)))
        kept = min(round(_RINGING * np.ptp(first.relative)), len(cepstrum) // 2)
        cepstrum[1:kept] *= 2
        cepstrum[kept:] = 0
        log = np.fft.fftshift(np.fft.fft(cepstrum))
        to_peak, to_edge = _transforms(first)
        candidates = [
            _peak_after_rise(np.exp(log.real + 1j * share * log.imag), first.relative, to_peak)
            for share in _PHASE_SHARES
        ]
        band = first.in_band
        looks = np.array([look.values for look in self._looks])[:, band]
        tapered = looks * np.cos(np.pi * first.relative[band]) ** 2

        def spread(candidate: ComplexArray) -> float:
            """The mean log power around the first path, once ``candidate`` is divided out."""
            power = np.abs(tapered @ (to_edge[band] / candidate[band, None])) ** 2
            return float(np.log(power / power.max(axis=1, keepdims=True) + 1e-6).mean())

        return Pulse(first.offset_hz, min(candidates, key=spread))


def _variance(values: FloatArray) -> float:
    """As ``np.var``, in a fifth of the time: a parked radio asks at every snapshot."""
    return float(values @ values) / len(values) - (float(values.sum()) / len(values)) ** 2


@functools.lru_cache(maxsize=4)
def _transforms(window: TapWindow) -> tuple[ComplexArray, ComplexArray]:
    """From a spectrum to the times near its peak, and near its edge; kept, as a refit is live."""
    turns = 2j * np.pi * window.relative
    return np.exp(np.outer(turns, _PEAK_TIMES)), np.exp(np.outer(turns, _EDGE_TIMES))


def _peak_after_rise(
    spectrum: ComplexArray, relative: FloatArray, to_peak: ComplexArray
) -> ComplexArray:
    """Shift the pulse so that its first main peak comes ``RISE`` after time zero."""
    shape = np.abs(spectrum @ to_peak)
    falling = np.append(shape[:-1] > shape[1:], True)
    peak = _PEAK_TIMES[np.argmax(falling & (shape > shape.max() / 2))]
    return spectrum * np.exp(2j * np.pi * relative * (peak - RISE))

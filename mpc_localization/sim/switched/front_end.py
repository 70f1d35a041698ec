"""The sounder's own hardware: PN sounding through imperfect filters, and its calibration."""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.radio.background import complex_normal

_RIPPLE_ECHOES = 3  # reflections between connectors, which ripple the pass band
_RIPPLE = 0.02
_CABLE_CELLS = 2.3  # the delay of cables and filters, in resolution cells
_PORT_GAIN_DB = 0.2
_CALIBRATION_SNR_DB = 70.0  # per tone, after averaging many words over a cable


class FrontEnd:
    """Sends a maximal-length sequence through a channel, and correlates what arrives with it.

    The word is the shortest with a spectral line for each tone, so it lasts one delay window.
    Each port pair has its own filter response. A back-to-back measurement, made once with a
    cable in place of the antennas, is divided out again.
    """

    def __init__(self, shape: tuple[int, int, int], rng: np.random.Generator) -> None:
        self._rng = rng
        tones = shape[2]
        self.code = maximal_length_sequence(tones.bit_length())
        self._lines = slice(1, tones + 1)  # such a sequence has next to no power at line 0
        self._spectrum = np.fft.fft(self.code)[self._lines].astype(np.complex64)
        self._filters = _draw_filters(shape, rng)
        cable = np.ones(shape, np.complex64)
        self._back_to_back = self.raw(cable, 10 ** (-_CALIBRATION_SNR_DB / 10))  # type: ignore[arg-type]

    def raw(self, channel: ComplexArray, noise_power: float) -> ComplexArray:
        """The correlator's output on the tones, (rx, tx, F), with ``noise_power`` on each."""
        from scipy import fft

        chips = len(self.code)
        line_power = chips + 1
        noise = complex_normal(
            self._rng, (*channel.shape[:2], chips), noise_power * line_power / chips
        )
        # The noise joins the samples. The signal's lines would only be transformed there and back.
        lines = fft.fft(noise, overwrite_x=True)[..., self._lines]
        lines += channel * self._filters * self._spectrum
        return lines * (self._spectrum.conj() / line_power)

    def measure(self, channel: ComplexArray, noise_power: float) -> ComplexArray:
        """The same, calibrated."""
        return self.raw(channel, noise_power) / self._back_to_back


def maximal_length_sequence(bits: int) -> ComplexArray:
    """``2^bits - 1`` chips of +1 and -1, from the first shift register that has that period."""
    # scipy.signal has this too, but importing it would cost the sounder node 40 MB.
    chips = 2**bits - 1
    for taps in range(2 ** (bits - 1), 2**bits):
        state = 1
        word: list[int] = []
        while not word or state != 1:
            word.append(state & 1)
            state = (state >> 1) ^ (taps if state & 1 else 0)
        if len(word) == chips:
            return 1.0 - 2.0 * np.array(word, complex)
    raise AssertionError("every degree has a primitive polynomial")


def _draw_filters(shape: tuple[int, int, int], rng: np.random.Generator) -> ComplexArray:
    band = np.linspace(-0.5, 0.5, shape[2])
    echoes = np.exp(-2j * np.pi * np.outer(band, rng.uniform(1, 8, _RIPPLE_ECHOES)))
    ripple = 1 + echoes @ complex_normal(rng, (_RIPPLE_ECHOES,), _RIPPLE**2)
    rx, tx = (
        10 ** (rng.normal(0, _PORT_GAIN_DB, ports) / 20) * np.exp(2j * math.pi * rng.random(ports))
        for ports in shape[:2]
    )
    common = ripple * np.exp(-2j * np.pi * band * _CABLE_CELLS)
    return (np.outer(rx, tx)[:, :, None] * common).astype(np.complex64)

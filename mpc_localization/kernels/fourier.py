"""Tables with which ``fourier.h`` transforms and convolves signals of any length."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Transform(NamedTuple):
    """A discrete Fourier transform, as a chirp on each side of a convolution."""

    turns: NDArray[np.float64]
    chirps: NDArray[np.float64]
    chirp_filter: NDArray[np.float64]

    @classmethod
    def of(
        cls, sign: int, before: NDArray[np.complex128], after: NDArray[np.complex128]
    ) -> "Transform":
        """For ``after[k] sum(exp(sign 2j pi k n / N) before[n] x[n])``."""
        count = len(before)
        lags = np.arange(1 - count, count, dtype=np.int64)
        chirp = np.exp(sign * 1j * np.pi * (lags**2 % (2 * count)) / count)
        sides = np.array([before, after]) * chirp[count - 1 :]
        return cls(_turns(count), _split(sides), filters(chirp.conj()))


def _size(count: int) -> int:
    """``count`` itself if its prime factors are small, or else a power of two that cannot alias."""
    is_smooth = count % 4 == 0 and pow(2 * 3 * 5 * 7, count, count) == 0
    return count if is_smooth else 1 << (2 * count - 2).bit_length()


def _turns(count: int) -> NDArray[np.float64]:
    """(2, M) twiddle factors for signals of ``count`` values."""
    size = _size(count)
    return _split(np.exp(-2j * np.pi * np.arange(size) / size))


def filters(responses: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(..., 2, M) spectra of responses at the lags from 1 - N to N - 1, on the last axis.

    Where N is even they must repeat every N lags, as nothing may be padded.
    """
    count = (responses.shape[-1] + 1) // 2
    placed = np.zeros((*responses.shape[:-1], _size(count)), complex)
    placed[..., np.arange(1 - count, count)] = responses
    return _split(np.fft.fft(placed) / placed.shape[-1])


def _split(values: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(..., 2, n) real and imaginary parts."""
    return np.stack([values.real, values.imag], axis=-2)

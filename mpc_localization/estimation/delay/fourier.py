"""Tables with which ``fourier.h`` convolves signals of any length."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray


def transform_size(count: int) -> int:
    """``count`` itself if its prime factors are small, or else a power of two that cannot alias."""
    is_smooth = count % 4 == 0 and pow(2 * 3 * 5 * 7, count, count) == 0
    return count if is_smooth else 1 << (2 * count - 2).bit_length()


def turns(count: int) -> FloatArray:
    """(2, M) twiddle factors for signals of ``count`` values."""
    size = transform_size(count)
    return split(np.exp(-2j * np.pi * np.arange(size) / size))


def filters(responses: ComplexArray) -> FloatArray:
    """(..., 2, M) spectra of responses at the lags from 1 - N to N - 1, on the last axis.

    Where N is even they must repeat every N lags, as nothing may be padded.
    """
    count = (responses.shape[-1] + 1) // 2
    placed = np.zeros((*responses.shape[:-1], transform_size(count)), complex)
    placed[..., np.arange(1 - count, count)] = responses
    return split(np.fft.fft(placed) / placed.shape[-1])


def split(values: ComplexArray) -> FloatArray:
    """(..., 2, n) real and imaginary parts."""
    return np.stack([values.real, values.imag], axis=-2)

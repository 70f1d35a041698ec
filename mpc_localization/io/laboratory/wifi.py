"""What the readers of Wi-Fi CSI share: the tones of 802.11, and the chips' clocks."""

from collections.abc import Callable

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray

TONE_HZ = 312.5e3
_RUN_TONES = 6
_CLEAR_GAIN = 0.5  # of the logarithm of the runs' volume, that a turn must bring


def channel_hz(number: int) -> float:
    """The centre of a channel at 2.4 or 5 GHz."""
    return 1e6 * (2484 if number == 14 else 5 * number + (2407 if number < 14 else 5000))


def on_lattice(index: IntArray, values: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Offsets of all tones from the first to the last, and the values with NaN between."""
    lattice = np.full((*values.shape[:-1], index[-1] - index[0] + 1), np.nan, complex)
    lattice[..., index - index[0]] = values
    return TONE_HZ * np.arange(index[0], index[-1] + 1), lattice


def at_level(response: ComplexArray, rssi_dbm: float) -> ComplexArray:
    """Undo the gain control: the mean power becomes the RSSI, in milliwatts."""
    power = np.nanmean(np.abs(response) ** 2)
    return response * np.sqrt(10 ** (rssi_dbm / 10) / power) if power else response


def without_seam(index: IntArray, response: ComplexArray, seam: int) -> ComplexArray:
    """Senders turn parts of a wide band by quarter turns, and only some chips take that out.

    The tones from ``seam`` on get the turn with which a few paths explain both sides best.
    """
    stride = 4 if np.diff(index).min() == 4 else 5  # wider than the gap at the centre
    wanted = index[:, None] + stride * np.arange(_RUN_TONES)
    is_run = (np.isin(wanted, index) & (np.abs(wanted - seam) < 64)).all(axis=1)
    turns = np.where(index >= seam, 1j ** np.arange(4)[:, None], 1)
    trials = np.nan_to_num(response.reshape(-1, 1, len(index))) * turns
    runs = trials[..., np.searchsorted(index, wanted[is_run])]
    volume = np.linalg.slogdet(np.einsum("ptri,ptrj->tij", runs.conj(), runs))[1]
    return response * turns[np.argmin(volume - [_CLEAR_GAIN, 0, 0, 0])]


def microsecond_clock() -> Callable[[int], float]:
    """Turns the readings of a 32-bit counter into seconds that always rise."""
    total = last = 0

    def seconds(reading: int) -> float:
        nonlocal total, last
        total, last = total + ((reading - last) % 2**32 or 1), reading
        return total / 1e6

    return seconds

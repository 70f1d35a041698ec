"""Peaks of the matched filter that are paths, not sidelobes of one another."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.estimation.delay import constants

_AROUND = np.array([[-1], [0], [1]])


def find_peaks(
    statistic: FloatArray, threshold: FloatArray | float, power: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Delays, in bins, and grid indices of the local maxima of ``statistic`` above ``threshold``.

    All arrays are on the oversampled, circular grid. ``power`` is what a path there would have.
    """
    index = (statistic > threshold).nonzero()[0]
    around = np.sqrt(statistic.take(index + _AROUND, mode="wrap"))
    tops = ((around[1] > around[0]) & (around[1] >= around[2])).nonzero()[0]
    if len(tops) > constants.MOST_PEAKS:
        tops = tops[np.argsort(-around[1, tops])[: constants.MOST_PEAKS]]
    index, (left, centre, right) = index[tops], around[:, tops]
    bend = np.minimum(left - 2 * centre + right, -constants.TINY_SHARE * centre)
    delays = (index + 0.5 * (left - right) / bend) / constants.OVERSAMPLING

    count = len(statistic) / constants.OVERSAMPLING
    apart = np.abs(delays[:, None] - delays)
    falloff = np.pi / constants.SIDELOBE_CLEARANCE * np.minimum(apart, count - apart)
    height = np.sqrt(power[index])
    clear = (height[:, None] * np.maximum(falloff, 1) >= height).all(axis=1)
    return delays[clear], index[clear]

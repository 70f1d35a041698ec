"""The few functions of distributions that the sensors need at every step, without SciPy."""

import numpy as np

from mpc_localization.arraytypes import FloatArray

LOGISTIC_SLOPE = 1.7  # makes the logistic function all but equal to the normal distribution's


def share_below(sigmas: FloatArray, logistic_slope: float = LOGISTIC_SLOPE) -> FloatArray:
    """The normal distribution function, as a logistic one: its tails forgive, and it is quick.

    Where its value is ``p``, its slope is ``logistic_slope * p * (1 - p)``.
    """
    return (1 + np.tanh(logistic_slope / 2 * sigmas)) / 2

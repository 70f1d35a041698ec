"""Blocked links that give themselves away: a range jumps up where one begins, and down at its end.

A smooth stretch of long ranges can pass for a clear one from another place. Its jumps cannot.
"""

import numpy as np
from scipy.ndimage import median_filter

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.localization.survey.adjustment.ranges import Ranges

_JUMP_NOISES, _LEAST_JUMP_M = 5.0, 0.15
_WINDOW = 5  # readings, of a median that removes single outliers
_NEXT_M = 0.5  # of travel; between readings further apart, a wrong place looks like a jump
_LASTS_M = 3.0  # of travel, beyond which a link may have cleared without one


def is_raised(ranges: Ranges, gone_m: FloatArray) -> BoolArray:
    """(M,) which readings follow a jump up or precede one down; ``gone_m`` is of the poses."""
    gone_m, anchor = gone_m[ranges.stations.pose], ranges.readings.anchor
    change_m = np.diff(median_filter(ranges.residual_m, _WINDOW))
    is_gap = ~ranges.readings.is_same_link() | (np.diff(gone_m) > _NEXT_M)
    is_jump = ~is_gap & (np.abs(change_m) > max(_JUMP_NOISES * ranges.noise_m, _LEAST_JUMP_M))
    edges = np.flatnonzero(is_gap | is_jump)
    stretch = np.searchsorted(edges, np.arange(len(anchor)))
    rose, fell = (is_jump[edges] & (sign * change_m[edges] > 0) for sign in (1, -1))
    since_m = gone_m - gone_m[np.append(0, edges + 1)][stretch]
    until_m = gone_m[np.append(edges, -1)][stretch] - gone_m
    is_after = np.append(False, rose)[stretch] & (since_m < _LASTS_M)
    return is_after | (np.append(fell, False)[stretch] & (until_m < _LASTS_M))

"""What is assumed of any ranging radio, until its readings show better.

    range = (1 + scale) |antenna - anchor| + offset + the anchor's offset + its bias + noise

A blocked link adds an excess to that. ``ranges`` has the prediction and the densities.
"""

from dataclasses import dataclass
from typing import TypeVar

from mpc_localization.arraytypes import FloatArray

_Value = TypeVar("_Value", float, FloatArray)
MEDIAN_SIGMAS = 0.6745  # the median size of a normal variable


@dataclass(frozen=True, eq=False, repr=False)
class RangeModel:
    """In names, noises are multiples of the white noise, and scatters of noise and bias."""

    scale_sigma: float = 0.05  # of a clock, or of a firmware's correction
    offset_sigma_m: float = 0.25  # an antenna delay that was never calibrated
    anchor_offset_share: float = 0.15  # of that, for each anchor's own part
    least_noise_m: float = 0.02  # about what rounding and timing leave of the best UWB
    least_bias_m: float = 0.05  # the antenna's pattern and the received power
    least_bias_noises: float = 0.3
    bias_distance_m: float = 2.0  # over which a bias lasts: about the size of what shadows a link

    late_scatters: float = 2.5  # mean and deviation of a reading that an echo has pulled
    late_share: float = 0.05  # of a clear link's readings
    wild_share: float = 0.01  # the same, of readings that mean nothing, on each side
    blocked_share: float = 0.1  # of links that the plan shows as clear
    blocked_limits: tuple[float, float] = (0.03, 0.9)  # of that, as a reading's neighbours show it
    walled_share: float = 0.4  # of those behind a wall
    short_share: float = 0.005  # only a fault makes a range read short for long
    excess_m: float = 1.0  # median of a blocked link's excess length
    excess_scatters: float = 5.0  # the least of that


MODEL = RangeModel()


def noise_sample(before_s: _Value, after_s: _Value, rise_m: _Value, next_rise_m: _Value) -> _Value:
    """The size of the white noise in a reading, against the line through its two neighbours.

    It takes the spans to them and the changes of the range. It needs no pose, so a wrong pose
    cannot inflate it.
    """
    share = before_s / (before_s + after_s)
    bend_m = (1 - share) * rise_m - share * next_rise_m
    return abs(bend_m) / (1 + share**2 + (1 - share) ** 2) ** 0.5

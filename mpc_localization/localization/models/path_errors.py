"""What is assumed of the paths of any radio, until measurements show better.

    length = |antenna - virtual anchor| + each passed wall's excess + offsets + noise
    gain   = -20 log10(length) + a loss for each bounce and each passed wall + fading

``paths`` has the prediction and the densities, and ``wall_losses`` what each wall takes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site

LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL = range(5)  # the quantities of a path
NEAREST_M = 0.3  # within which a gain no longer rises
UNDIRECTED_M = 0.05  # directions are meaningless any closer to a source
# The probability that a ray is detected, over its margin above noise and diffuse scatter.
MARGINS_DB = np.arange(-12.0, 25.0, 4.0)
DETECTION = 0.01 + 0.89 / (1 + np.exp((5.0 - MARGINS_DB) / 3.0))  # one in two at 6 dB


@dataclass(frozen=True, eq=False, repr=False)
class PathModel:
    """Of a usual radio in a usual building."""

    unstated_sigma_m: float = 0.08  # of a length, if the radio gives no deviation and no SNR
    unstated_sigma_rad: float = math.radians(2.0)
    chip_offset_sigma_m: float = 0.1  # of the two-way range from which a chip times its paths
    bounce_db: float = -6.0  # plaster or concrete, at a usual angle
    wall_sigma_m: float = 0.02  # of a plan from a laser scan; of floor and ceiling too
    # A solid wall adds about its thickness to a length, and a hollow one next to nothing.
    excess_per_thickness: float = 0.5
    least_excess_m: float = 0.015
    excess_sigma_m: float = 0.035
    merging: float = 0.4  # of the resolution, within which two rays give one peak


MODEL = PathModel()


class Peaks(NamedTuple):
    """What each of (n, K) rays looks like together with the neighbours that it merges with.

    Attributes:
        weights: (n, K, K) each neighbour's share of the power. They blend Jacobians too.
        length_m: the weighted mean length.
        variance: the weighted spread of lengths; phases move the one peak about that much.
        gain_db: of the summed power.
        share: the ray's own weight, so that a cluster is due about one detection.
    """

    weights: FloatArray
    length_m: FloatArray
    variance: FloatArray
    gain_db: FloatArray
    share: FloatArray


def length_sigma_m(snr_db: FloatArray, resolution_m: float) -> FloatArray:
    """The Cramer-Rao bound for a flat spectrum, whose resolution is ``c / bandwidth``."""
    return math.sqrt(1.5) / math.pi * resolution_m * 10 ** (snr_db / -20)


def spreading_db(length_m: FloatArray) -> FloatArray:
    """The loss in free space, against that of one metre."""
    return 20 * np.log10(np.maximum(length_m, NEAREST_M))


def detection_probability(margin_db: FloatArray, curve: FloatArray = DETECTION) -> FloatArray:
    """Of rays that are expected this far above noise and diffuse scatter."""
    return np.interp(margin_db, MARGINS_DB, curve)


def wall_sigma_m(site: Site) -> float:
    """How far off the plan's walls, floor and ceiling may be."""
    return MODEL.wall_sigma_m if site.wall_sigma_m is None else site.wall_sigma_m


def usual_excess_m(thickness_m: FloatArray) -> FloatArray:
    """What going through walls of this thickness adds to a length."""
    return np.maximum(MODEL.excess_per_thickness * thickness_m, MODEL.least_excess_m)

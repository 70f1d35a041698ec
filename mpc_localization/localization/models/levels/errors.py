"""What is assumed of the levels in any building, until its readings show better."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import PathLoss


@dataclass(frozen=True, eq=False, repr=False)
class LevelModel:
    """The priors span a Bluetooth beacon in a hall and a 20 dBm access point among offices."""

    level_dbm: float = -42.0  # at 1 m
    level_sigma_db: float = 18.0
    exponent: float = 2.0
    exponent_sigma: float = 0.6
    wall_loss_db: float = 3.0
    wall_loss_sigma_db: float = 2.0
    floor_loss_db: float = 15.0  # through one; through several it grows with their root
    floor_loss_sigma_db: float = 10.0
    calibrated_share: float = 0.4  # of all these deviations, left for another card or day

    shadowing_db: float = 4.0  # of a usual building
    open_shadowing_db: float = 3.0  # of an open hall; any more comes from walls
    noise_db: float = 3.0

    sensitivity_sigma_db: float = 7.0  # how soft the card's limit is, over bands and channels
    least_missed_share: float = 0.05  # of scans, for even the loudest

    def parameters(self, known: PathLoss | None = None) -> tuple[FloatArray, FloatArray]:
        """The (3,) means and deviations of the path loss, given a site's calibration if any."""
        mean, share = known or self, self.calibrated_share if known else 1.0
        sigmas = np.array([self.level_sigma_db, self.exponent_sigma, self.wall_loss_sigma_db])
        return np.array([mean.level_dbm, mean.exponent, mean.wall_loss_db], float), share * sigmas


MODEL = LevelModel()
SENSITIVITY_DBM = -90.0  # of a usual card; a better one only makes its silences more telling


def correlation(apart_m: FloatArray, distance_m: float) -> FloatArray:
    """Of one device's shadowing at two places (Gudmundson 1991)."""
    return np.exp(apart_m / -distance_m)


def audible_probability(level_dbm: FloatArray, variance: float = 0.0) -> FloatArray:
    """That a level, known to this variance, lies above the card's soft limit."""
    sigma_db = math.sqrt(variance + MODEL.sensitivity_sigma_db**2)
    return (1 + np.tanh(0.85 * (level_dbm - SENSITIVITY_DBM) / sigma_db)) / 2  # all but normal

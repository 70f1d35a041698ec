"""How accurate, honest and available a run is."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.poses.localizer_runs import Case, Outcome
from mpc_localization.geometry import Heading, Odometry
from mpc_localization.localization import Integrity

_CHI2_95, _CHI2_999 = 5.991, 13.816
_TRUTH_SIGMA_M, _MISLED_MARGIN_M = 0.02, 0.15


@dataclass(frozen=True)
class Marks:
    """The 90% error, three shares of poses, and the median deviation along the ellipse."""

    error_m: float
    inside: float
    misled: float
    down: float
    sigma_m: float

    @property
    def is_honest(self) -> bool:
        return self.inside >= 0.85 and self.sigma_m < 2 * self.error_m and self.misled < 0.01

    @property
    def is_available(self) -> bool:
        return self.down < 0.05

    def shares(self) -> list[str]:
        return [f"{self.inside:.0%}", f"{self.misled:.1%}", f"{self.down:.1%}"]


def mark(case: Case, outcome: Outcome, from_s: float = -math.inf) -> Marks:
    """Judge the poses at the radio's stamps. A stamp without a pose counts as down."""
    stamps = np.unique([m.time_s for m in case.measurements if type(m) not in (Odometry, Heading)])
    stamps = stamps[case.truth.covers(stamps) & (stamps >= from_s)]
    by_stamp = {estimate.time_s: estimate for estimate in outcome.estimates}
    estimates = [by_stamp[time_s] for time_s in stamps.tolist() if time_s in by_stamp]
    true = case.truth.at([estimate.time_s for estimate in estimates])[:, :2]
    apart = np.array([estimate.pose[:2] for estimate in estimates]) - true
    covariances = np.array([estimate.covariance[:2, :2] for estimate in estimates])
    errors = np.hypot(*apart.T)

    def squared_sigmas(spreads: np.ndarray) -> np.ndarray:
        return np.einsum("ni,nij,nj->n", apart, np.linalg.inv(spreads), apart)

    inside = squared_sigmas(covariances + _TRUTH_SIGMA_M**2 * np.eye(2)) <= _CHI2_95
    beyond_m = errors * (1 - np.sqrt(_CHI2_999 / np.maximum(squared_sigmas(covariances), 1e-12)))
    states = np.array([estimate.integrity for estimate in estimates])
    is_tracking = states == Integrity.TRACKING
    return Marks(
        float(np.percentile(errors, 90)),
        float(inside.mean()),
        float(np.mean(is_tracking & (beyond_m > _MISLED_MARGIN_M))),
        1 - np.count_nonzero(is_tracking | (states == Integrity.DEGRADED)) / len(stamps),
        float(np.median(np.sqrt(np.linalg.eigvalsh(covariances)[:, -1]))),
    )

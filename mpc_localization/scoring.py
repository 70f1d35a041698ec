"""Estimated poses against the truth."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Trajectory, wrap_angle

__all__ = ["Score", "score"]

ELLIPSE_95 = 5.991  # chi-squared with two degrees of freedom


@dataclass(frozen=True, eq=False)
class Score:
    """Errors at the N stamps for which there is truth.

    ``yaw_error_rad`` is ``None`` where the truth's yaw is zero throughout, which stands for "not
    measured"; ``inside_ellipse`` is the share of true positions in the 95% ellipse.
    """

    time_s: FloatArray
    error_m: FloatArray
    yaw_error_rad: FloatArray | None
    inside_ellipse: float | None

    def percentile(self, percent: float) -> float:
        """The position error that this percentage of poses stay under."""
        return float(np.percentile(self.error_m, percent))

    @property
    def rms_m(self) -> float:
        """Root mean square of the position errors."""
        return float(np.sqrt(np.mean(self.error_m**2)))

    def summary(self) -> str:
        """A few lines for a terminal."""
        lines = [
            f"position error over {len(self.error_m)} poses: median {self.percentile(50):.3f} m, "
            f"90% {self.percentile(90):.3f} m, worst {self.percentile(100):.3f} m, "
            f"RMS {self.rms_m:.3f} m"
        ]
        if self.yaw_error_rad is not None:
            median, most = np.degrees(np.percentile(np.abs(self.yaw_error_rad), [50, 90]))
            lines.append(f"heading error: median {median:.1f} deg, 90% {most:.1f} deg")
        if self.inside_ellipse is not None:
            lines.append(
                f"the truth is inside the 95% ellipse for {self.inside_ellipse:.0%} of poses"
            )
        return "\n".join(lines)


def score(
    estimated: Trajectory, truth: Trajectory, covariances: FloatArray | None = None
) -> Score | None:
    """Compare with the truth, interpolated; ``None`` if they share no time.

    ``covariances`` is (N, 2, 2) or (N, 3, 3), one for each estimated pose.
    """
    times = estimated.time_s
    known = truth.covers(times)
    if not known.any():
        return None
    offsets = estimated.poses[known] - truth.at(times[known])
    inside = None
    if covariances is not None:
        inverse = np.linalg.pinv(covariances[known, :2, :2])
        distances = np.einsum("ni,nij,nj->n", offsets[:, :2], inverse, offsets[:, :2])
        inside = float(np.mean(distances <= ELLIPSE_95))
    yaw_error = wrap_angle(offsets[:, 2]) if truth.poses[:, 2].any() else None
    return Score(times[known], np.hypot(offsets[:, 0], offsets[:, 1]), yaw_error, inside)

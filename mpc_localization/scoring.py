"""Estimated poses against the truth."""

import bisect
import math
from array import array
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Trajectory, wrap_angle

__all__ = ["Score", "score"]

ELLIPSE_95 = 5.991  # chi-squared with two degrees of freedom
_SINGULAR = 1e-12  # of a covariance's determinant, over its squared trace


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
        return _percentile(self.error_m, percent)

    @property
    def rms_m(self) -> float:
        """Root mean square of the position errors."""
        return _rms(self.error_m)

    def summary(self) -> str:
        """A few lines for a terminal."""
        return _summary(self.error_m, self.yaw_error_rad, self.inside_ellipse)


def score(
    estimated: Trajectory, truth: Trajectory, covariances: FloatArray | None = None
) -> Score | None:
    """Compare with the truth, interpolated; ``None`` if they share no time.

    ``covariances`` is (N, 2, 2) or (N, 3, 3), one for each estimated pose.
    """
    return _score(estimated, truth, covariances, has_yaw=bool(truth.poses[:, 2].any()))


class RunningScore:
    """The summary of a :func:`score` for poses that come in parts, in eight bytes a pose."""

    def __init__(self, truth: Trajectory) -> None:
        self._truth, self._has_yaw = truth, bool(truth.poses[:, 2].any())
        self._error_m, self._yaw_error_rad, self._inside = array("f"), array("f"), 0.0

    def add(self, estimated: Trajectory, covariances: FloatArray) -> None:
        """Take one or more poses, in time order."""
        times = self._truth.time_s
        first, last = (bisect.bisect(times, time_s) for time_s in estimated.time_s[[0, -1]])
        rows = slice(max(first - 1, 0), last + 1)
        near = Trajectory(times[rows], self._truth.poses[rows])
        if part := _score(estimated, near, covariances, self._has_yaw):
            self._error_m.frombytes(part.error_m.astype("f").tobytes())
            if part.yaw_error_rad is not None:
                self._yaw_error_rad.frombytes(part.yaw_error_rad.astype("f").tobytes())
            self._inside += (part.inside_ellipse or 0.0) * len(part.error_m)

    def summary(self) -> str:
        """A few lines for a terminal."""
        if not self._error_m:
            return "the truth covers none of the poses' times"
        yaw_error_rad = np.asarray(self._yaw_error_rad) if self._has_yaw else None
        return _summary(np.asarray(self._error_m), yaw_error_rad, self._inside / len(self._error_m))


def _score(
    estimated: Trajectory, truth: Trajectory, covariances: FloatArray | None, has_yaw: bool
) -> Score | None:
    times = estimated.time_s
    known = truth.covers(times)
    if not known.any():
        return None
    x, y, yaw = (estimated.poses[known] - truth.at(times[known])).T
    inside = None
    if covariances is not None:
        inside = float(np.mean(_squared_distances(x, y, covariances[known, :2, :2]) <= ELLIPSE_95))
    return Score(times[known], np.hypot(x, y), wrap_angle(yaw) if has_yaw else None, inside)


def _summary(error_m: FloatArray, yaw_error_rad: FloatArray | None, inside: float | None) -> str:
    median, most, worst = (_percentile(error_m, percent) for percent in (50, 90, 100))
    lines = [
        f"position error over {len(error_m)} poses: median {median:.3f} m, "
        f"90% {most:.3f} m, worst {worst:.3f} m, RMS {_rms(error_m):.3f} m"
    ]
    if yaw_error_rad is not None:
        median, most = (math.degrees(_percentile(np.abs(yaw_error_rad), part)) for part in (50, 90))
        lines.append(f"heading error: median {median:.1f} deg, 90% {most:.1f} deg")
    if inside is not None:
        lines.append(f"the truth is inside the 95% ellipse for {inside:.0%} of poses")
    return "\n".join(lines)


def _rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _squared_distances(x: FloatArray, y: FloatArray, covariances: FloatArray) -> FloatArray:
    """Mahalanobis's, with the pseudo-inverse where there is no other."""
    (xx, xy), (yx, yy) = covariances.transpose(1, 2, 0)
    determinant = xx * yy - xy * yx
    if (determinant > _SINGULAR * (xx + yy) ** 2).all():
        return (yy * x**2 - (xy + yx) * x * y + xx * y**2) / determinant
    offsets = np.column_stack([x, y])
    return np.einsum("ni,nij,nj->n", offsets, np.linalg.pinv(covariances), offsets)


def _percentile(values: FloatArray, percent: float) -> float:
    """As NumPy's, which takes longer to load its masked arrays than to sort a recording."""
    if not 0 <= percent <= 100:
        raise ValueError(f"a percentile lies from 0 to 100, not at {percent}")
    ranked, place = np.sort(values), percent / 100 * (len(values) - 1)
    low, high = ranked[math.floor(place)], ranked[math.ceil(place)]
    return math.nan if np.isnan(ranked[-1]) else float(low + (high - low) * (place % 1))

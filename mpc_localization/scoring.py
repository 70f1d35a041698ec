"""Estimated poses against the truth."""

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
        return float(np.sqrt(self.error_m @ self.error_m / len(self.error_m)))

    def summary(self) -> str:
        """A few lines for a terminal."""
        lines = [
            f"position error over {len(self.error_m)} poses: median {self.percentile(50):.3f} m, "
            f"90% {self.percentile(90):.3f} m, worst {self.percentile(100):.3f} m, "
            f"RMS {self.rms_m:.3f} m"
        ]
        if self.yaw_error_rad is not None:
            sizes_rad = np.abs(self.yaw_error_rad)
            median, most = (math.degrees(_percentile(sizes_rad, share)) for share in (50, 90))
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
    scorer = Scorer(truth)
    scorer.add(estimated, covariances)
    return scorer.result()


class Scorer:
    """:func:`score` for poses that come in parts. It keeps three numbers of each."""

    def __init__(self, truth: Trajectory) -> None:
        self._truth = truth
        self._columns = array("d"), array("d"), array("d")
        self._inside: int | None = None

    def add(self, estimated: Trajectory, covariances: FloatArray | None = None) -> None:
        """Take some more poses."""
        if not len(times := estimated.time_s):
            return
        first, last = self._truth.time_s.searchsorted([times.min(), times.max()])
        near = slice(max(first - 1, 0), last + 1)
        truth = Trajectory(self._truth.time_s[near], self._truth.poses[near])
        if not (known := truth.covers(times)).any():
            return
        x, y, yaw = (estimated.poses[known] - truth.at(times[known])).T
        for column, values in zip(
            self._columns, (times[known], np.hypot(x, y), wrap_angle(yaw)), strict=True
        ):
            column.frombytes(np.asarray(values, float).tobytes())
        if covariances is not None:
            is_inside = _squared_distances(x, y, covariances[known, :2, :2]) <= ELLIPSE_95
            self._inside = (self._inside or 0) + int(np.count_nonzero(is_inside))

    def result(self) -> Score | None:
        """Once all have been added."""
        if not self._columns[0]:
            return None
        time_s, error_m, yaw_error = (np.frombuffer(column) for column in self._columns)
        inside = None if self._inside is None else self._inside / len(time_s)
        return Score(time_s, error_m, yaw_error if self._truth.poses[:, 2].any() else None, inside)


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

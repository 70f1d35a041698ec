"""Measured TDoA through the walls of a flat, with odometry from motor commands and without it, and
three tags 0.28 m apart on a trolley without odometry. They are scored as on
[the scoreboard](#the-scoreboard). The textbook filter is a Huber-weighted EKF at constant velocity,
with an offset for each tag and the best of nine tunings for that very recording.
"""

import itertools

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Odometry, wrap_angle
from mpc_localization.radio import Range, Tdoa

TITLE = "TDoA and several tags"
_SIGMAS_M, _PUSHES = np.array(list(itertools.product((0.1, 0.3, 1.0), (0.003, 0.03, 0.3)))).T


def textbook(case: Case) -> tuple[float, float]:
    """The least 90% errors of position and of yaw."""
    heard = [m for m in case.measurements if isinstance(m, Range | Tdoa)]
    tags = {tag: 6 + index for index, tag in enumerate(sorted({m.tag for m in heard}))}
    size, track = 6 + len(tags), []
    mean = np.tile(np.r_[case.truth.poses[0], np.zeros(size - 3)], (len(_SIGMAS_M), 1))
    covariance = np.tile(0.1 * np.eye(size), (len(mean), 1, 1))

    def length(anchor: int, reading: Range | Tdoa) -> tuple[np.ndarray, np.ndarray]:
        ahead, left, up = reading.mounting or (0, 0, case.values["antenna.z"])
        (x, y, z), arm = (
            case.site.anchor(anchor).position,
            (ahead + 1j * left) * np.exp(1j * mean[:, 2]),
        )
        away = mean[:, 0] - x + 1j * (mean[:, 1] - y) + arm
        distance, row = np.hypot(abs(away), z - up), np.zeros(mean.shape)
        row[:, 0], row[:, 1], row[:, 2] = away.real, away.imag, (away * arm.conj()).imag
        return distance, row / distance[:, None]

    def update(miss: np.ndarray, row: np.ndarray) -> None:
        cross = (covariance @ row[..., None])[..., 0]
        variance = np.maximum((cross * row).sum(axis=1) + _SIGMAS_M**2, miss**2 / 4)
        mean[:] += cross * (miss / variance)[:, None]
        covariance[:] -= cross[:, None] * (cross / variance[:, None])[..., None]

    times = np.array([reading.time_s for reading in heard])
    for span, reading in zip(np.diff(times, prepend=times[0]), heard, strict=True):
        if span:
            move = np.eye(size) + span * np.eye(size, k=3) * (np.arange(size) < 3)[:, None]
            mean[:], covariance[:] = mean @ move.T, move @ covariance @ move.T
            pushed = np.kron([[span**3 / 3, span**2 / 2], [span**2 / 2, span]], np.eye(3))
            covariance[:, :6, :6] += _PUSHES[:, None, None] * pushed
        if isinstance(reading, Range):
            distance, row = length(reading.anchor, reading)
            row[:, tags[reading.tag]] = 1.0
            update(reading.range_m - distance - mean[:, tags[reading.tag]], row)
        else:
            for anchor, difference_m in zip(reading.anchors, reading.differences_m, strict=True):
                (one, row), (other, less) = (
                    length(a, reading) for a in (anchor, reading.reference)
                )
                update(difference_m - one + other, row - less)
        track.append(mean[:, :3].copy())
    covered = case.truth.covers(times)
    apart = np.array(track)[covered] - case.truth.at(times[covered])[:, None]
    errors = np.hypot(apart[..., 0], apart[..., 1]), np.abs(wrap_angle(apart[..., 2]))
    place_m, yaw_rad = np.percentile(errors, 90, axis=1).min(axis=1).tolist()
    return place_m, yaw_rad


def yaw_error_rad(case: Case, estimates: list) -> float:
    """The 90% error."""
    stamps, yaws = np.array([(one.time_s, one.pose.yaw) for one in estimates]).T
    apart = wrap_angle(yaws - case.truth.at(stamps)[:, 2])[case.truth.covers(stamps)]
    return float(np.percentile(np.abs(apart), 90))


def run() -> str:
    rows = []
    for name in ("flat-tdoa-1", "flat-tdoa-3", "trolley-three-tags"):
        case = Case.recorded(name)
        place_m, yaw_rad = textbook(case)
        runs = {name: case}
        if name.startswith("flat"):
            runs["without odometry"] = case.changed(lambda m: None if type(m) is Odometry else m)
        for label, one in runs.items():
            marks = mark(one, outcome := one.locate())
            yaws = np.degrees([yaw_error_rad(one, outcome.estimates), yaw_rad])
            yaw = "{:.1f} ({:.1f})".format(*yaws) if len(runs) == 1 else ""
            ratio = f"{marks.error_m / place_m:.2f}"
            rows.append([label, marks.error_m, place_m, ratio, *marks.shares(), yaw])
    figures = "90% (m)", "textbook (m)", "ratio", "inside", "misled", "down"
    return table(["run", *figures, "90% of yaw in degrees (textbook)"], rows)

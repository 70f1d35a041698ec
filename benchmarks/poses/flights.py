"""Random flights with `localizer.motion:=airborne`, from a start pose that has no z. Each has the
flaws of a random installation, no odometry, and climbs of a metre or two. The anchors hang at two
heights, at mixed ones, or all at about one. The yardstick is a robust constant-velocity EKF in
space with one range offset; it is given the true first z, and the best of nine tunings for each
flight. Errors are the 90% ones in space, as geometric means. A flight is honest if its x and y
are, its z lies within the 95% interval for 85% of the time, and it is available. The last column
is the worst share of misled poses when the same flights run with the default settings.
"""

import dataclasses
import itertools
import statistics

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.installations import Flaws, installation
from benchmarks.poses.localizer_runs import Case, Outcome
from mpc_localization.radio import Range

TITLE = "Flights"
# The anchors' heights in turn, and the most by which each differs from that.
LAYOUTS = {
    "two heights": ((0.3, 2.8), 0.15),
    "mixed heights": ((2.3,), 0.5),
    "under the ceiling": ((3.0,), 0.05),
    "on tripods": ((1.5,), 0.05),
}
_FLIGHTS, _SIGMAS_M, _PUSHES_M2_S3 = 5, (0.05, 0.15, 0.5), (0.1, 0.5, 3.0)


def flight(seed: int, flaws: Flaws, layout: str, duration_s: float = 60.0) -> Case:
    """From one height to the next, with pauses. One in three begins in the air."""
    rng, (levels_m, spread_m) = np.random.default_rng([seed, 2]), LAYOUTS[layout]
    heights_m = rng.uniform(0.3, 2.2, 100)
    heights_m[0] *= rng.random() < 1 / 3
    climbs_s = np.abs(np.diff(heights_m, append=0)) / rng.uniform(0.2, 0.8, 100)
    knots_s = np.column_stack([rng.uniform(2, 8, 100), climbs_s]).cumsum()

    def z_m(time_s: np.ndarray) -> np.ndarray:
        stepped_m = np.interp(time_s, np.r_[0, knots_s[:-1]], heights_m.repeat(2))
        return gaussian_filter1d(stepped_m, 0.4 / time_s[1], mode="nearest")

    flaws = dataclasses.replace(flaws, levels_m=levels_m, level_spread_m=spread_m)
    return installation(seed, flaws, duration_s, z_m)[0]


def drawn(seed: int) -> Flaws:
    """Those of a random installation, but for what needs odometry."""
    flaws = Flaws.drawn(seed)
    needless = dict.fromkeys(("arm_m", "late_s", "smoothing_s"), 0.0)
    return dataclasses.replace(
        flaws,
        odometry="none",
        anchors=min(max(flaws.anchors, 4), 8),
        heard=0,
        only_at_stops=False,
        width_m=flaws.width_m / 2 + 1,
        rate_hz=max(flaws.rate_hz, 5),
        **needless,
    )


def _true_z_m(case: Case, time_s: object) -> np.ndarray:
    return np.interp(time_s, case.truth.time_s, case.truth.z_m)


def in_space(case: Case, outcome: Outcome) -> tuple[float, float, float]:
    """The 90% errors in space and of z, and the share of z within its 95% interval."""
    rows = [(one.time_s, *one.pose[:2], one.z_m, one.z_variance) for one in outcome.estimates]
    time_s, x, y, z_m, variance = np.transpose(rows)
    flat_m = np.linalg.norm(case.truth.at(time_s)[:, :2] - np.column_stack([x, y]), axis=1)
    up_m = np.abs(z_m - _true_z_m(case, time_s))
    inside = float(np.mean(up_m**2 <= 3.841 * (variance + 0.02**2)))
    return *np.percentile([np.hypot(flat_m, up_m), up_m], 90, axis=1).tolist(), inside


def yardstick_m(case: Case) -> float:
    """The least 90% error in space of any tuning."""
    ranges = [item for item in case.measurements if isinstance(item, Range)]
    time_s = np.array([item.time_s for item in ranges])
    true = np.column_stack([case.truth.at(time_s)[:, :2], _true_z_m(case, time_s)])
    sigmas_m, pushes = np.array(list(itertools.product(_SIGMAS_M, _PUSHES_M2_S3))).T
    mean, track = np.tile(np.r_[true[0], np.zeros(4)], (len(pushes), 1)), []
    covariance, rows = np.tile(0.1 * np.eye(7), (len(mean), 1, 1)), np.eye(7)[[6] * len(mean)]
    rates, noise = np.diag([1.0, 1, 1, 0], 3), np.diag([0, 0, 0, 1, 1, 0.25, 0])
    for span_s, reading in zip(np.diff(time_s, prepend=time_s[0]), ranges, strict=True):
        move = np.eye(7) + span_s * rates
        mean = mean @ move.T
        covariance = move @ (covariance + span_s * pushes[:, None, None] * noise) @ move.T
        away = mean[:, :3] - case.site.anchor(reading.anchor).position
        away[:, 2] += case.values["antenna.z"]
        distance_m = np.linalg.norm(away, axis=1)
        rows[:, :3], miss_m = away / distance_m[:, None], reading.range_m - distance_m - mean[:, 6]
        cross = (covariance @ rows[..., None])[..., 0]
        variance = np.maximum((cross * rows).sum(axis=1) + sigmas_m**2, miss_m**2 / 4)
        mean = mean + cross * (miss_m / variance)[:, None]
        covariance -= cross[:, None] * cross[..., None] / variance[:, None, None]
        track.append(mean[:, :3])
    return float(np.percentile(np.linalg.norm(track - true[:, None], axis=2), 90, axis=0).min())


def _figures(case: Case) -> tuple[float, ...]:
    outcome = case.locate(localizer__motion="airborne")
    marks, (error_m, z_error_m, inside) = mark(case, outcome), in_space(case, outcome)
    is_honest = marks.is_honest and marks.is_available and inside >= 0.85
    return error_m, yardstick_m(case), z_error_m, is_honest, mark(case, case.locate()).misled


def run() -> str:
    rows, seeds = [], itertools.count(1000)
    for layout in LAYOUTS:
        cases = [flight(seed, drawn(seed), layout) for seed in itertools.islice(seeds, _FLIGHTS)]
        *errors_m, honest, misled = zip(*map(_figures, cases), strict=True)
        means_m = map(statistics.geometric_mean, errors_m)
        rows.append([layout, *means_m, f"{sum(honest)} of {_FLIGHTS}", f"{max(misled):.1%}"])
    header = ["anchors", "error (m)", "yardstick (m)", "of z (m)", "honest", "misled by default"]
    return table(header, rows)

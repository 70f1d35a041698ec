"""The **measured** recordings of ranges and levels, changed as another robot or day might change
them. Each cell is the 90% error over that of the textbook filter, tuned to the changed recording.
That filter interpolates the odometry, and so sees up to its next stamp; ours is causal. A run that
is not honest (h) or not available (a), as [the scoreboard](#the-scoreboard) defines them, is marked.

Dropouts last 4 s in each minute for odometry, and 12 s for the radio. `labyrinth-uwb` starts
without a pose. A recording without odometry, or without ranges, has no figure where those change.
"""  # noqa: E501

import dataclasses
import math
from collections.abc import Callable

from benchmarks.harness import table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case
from benchmarks.poses.scoreboard import MEASURED_LEVELS, MEASURED_RANGES
from benchmarks.poses.textbook import tuned_error_m
from mpc_localization.geometry import Odometry, Pose, Trajectory
from mpc_localization.radio import Range, RssiScan
from mpc_localization.recording import Measurement, order_key

TITLE = "The measured recordings, varied"
_RADIOS = Range, RssiScan


def thinned(case: Case, kind: type, period_s: float) -> Case:
    """With one such measurement of each source in a period, at most."""
    last_s: dict[int, float] = {}

    def change(item: Measurement) -> Measurement | None:
        source = getattr(item, "anchor", 0)
        if isinstance(item, kind):
            if item.time_s - last_s.get(source, -math.inf) < period_s - 1e-6:
                return None
            last_s[source] = item.time_s
        return item

    return case.changed(change)


def rounded(case: Case, step_m: float) -> Case:
    """With ranges in whole steps."""
    return case.changed(
        lambda item: (
            dataclasses.replace(item, range_m=round(item.range_m / step_m) * step_m)
            if isinstance(item, Range)
            else item
        )
    )


def held(case: Case, count: int) -> Case:
    """As from a driver that sends each range this many times."""
    sent: dict[int, list[float]] = {}

    def change(item: Measurement) -> Measurement:
        if not isinstance(item, Range):
            return item
        if not sent.get(item.anchor):
            sent[item.anchor] = [item.range_m] * count
        return dataclasses.replace(item, range_m=sent[item.anchor].pop())

    return case.changed(change)


def retimed(case: Case, factor: float) -> Case:
    """A negative factor runs it backwards."""
    first_s, last_s = case.truth.time_s[[0, -1]].tolist()
    origin_s, order = (first_s, 1) if factor > 0 else (last_s, -1)
    items = [
        dataclasses.replace(item, time_s=factor * (item.time_s - origin_s))
        for item in case.measurements
        if first_s <= item.time_s <= last_s
    ]
    truth = Trajectory(factor * (case.truth.time_s[::order] - origin_s), case.truth.poses[::order])
    return dataclasses.replace(case, truth=truth, measurements=sorted(items, key=order_key))


def _with_dropouts(case: Case, kinds: tuple[type, ...], gap_s: float) -> Case:
    start_s = case.truth.time_s[0]
    return case.changed(
        lambda m: None if isinstance(m, kinds) and (m.time_s - start_s) % 60 > 60 - gap_s else m
    )


def _with_wheels(case: Case, scale: float = 1.0, drift_rad_m: float = 0.0) -> Case:
    last, pose = None, Pose()

    def change(item: Measurement) -> Measurement:
        nonlocal last, pose
        if not isinstance(item, Odometry):
            return item
        (x, y, turn), last = (last or item.pose).step_to(item.pose), item.pose
        pose = pose.compose(Pose(scale * x, scale * y, turn + drift_rad_m * math.hypot(x, y)))
        return Odometry(item.time_s, pose)

    return case.changed(change)


def _without_an_anchor(case: Case) -> Case:
    silent = case.site.anchors[1].id
    return case.changed(lambda m: None if isinstance(m, Range) and m.anchor == silent else m)


# Each with the kind of measurement that it needs.
_CHANGES: dict[str, tuple[type, Callable[[Case], Case]]] = {
    "backwards": (object, lambda case: retimed(case, -1.0)),
    "three times as fast": (object, lambda case: retimed(case, 1 / 3)),
    "a third as fast": (object, lambda case: retimed(case, 3.0)),
    "the radio drops out": (object, lambda case: _with_dropouts(case, _RADIOS, 12.0)),
    "odometry drops out": (Odometry, lambda case: _with_dropouts(case, (Odometry,), 4.0)),
    "odometry at 1 Hz": (Odometry, lambda case: thinned(case, Odometry, 1.0)),
    "wheels 10% too large": (Odometry, lambda case: _with_wheels(case, scale=1.1)),
    "wheels veer 1 degree a metre": (
        Odometry,
        lambda case: _with_wheels(case, drift_rad_m=math.radians(1)),
    ),
    "ranges at 1 Hz": (Range, lambda case: thinned(case, Range, 1.0)),
    "ranges rounded to 0.3 m": (Range, lambda case: rounded(case, 0.3)),
    "each range is sent three times": (Range, lambda case: held(case, 3)),
    "an anchor is silent": (Range, _without_an_anchor),
}


def _cell(name: str, case: Case, needs: type, change: Callable[[Case], Case]) -> str:
    if not any(isinstance(item, needs) for item in case.measurements):
        return ""
    case = change(case)
    marks = mark(case, case.locate(from_start=name != "labyrinth-uwb"))
    faults = "h" * (not marks.is_honest) + "a" * (not marks.is_available)
    return f"{marks.error_m / tuned_error_m(case):.2f}" + f" **{faults}**" * bool(faults)


def run() -> str:
    cases = {name: Case.recorded(name) for name in (*MEASURED_RANGES, *MEASURED_LEVELS[:3])}
    rows = [
        [label, *(_cell(name, case, *change) for name, case in cases.items())]
        for label, change in _CHANGES.items()
    ]
    return table(["change", *cases], rows)

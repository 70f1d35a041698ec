"""What users get wrong. `mistakes/*` are one simulated loop among four anchors, but `shuffled-ids`
is measured Wi-Fi ranges with their ids as published. The other rows do
the same harm to two measured recordings. Runs begin at the true start pose, but for
`labyrinth-uwb`. The cause must be named at the end of the run, and no other, save where two fit
equally. *Tracking* is the share of poses from the first quarter turn on. On `plaza1` the anchors
are 20 to 60 m away and the noise is 0.5 m, so a height must be off by 8 m before it shows at all.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import table
from benchmarks.poses import setup_harms as harms
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_runs import Case, Outcome
from mpc_localization.geometry import Odometry

TITLE = "Mistakes in the set-up"
WORDS = {
    "mirrored-site": "mirror",
    "swapped-ids": "swap",
    "shuffled-ids": "swap",
    "heading-90": "heading",
    "heading-clockwise": "heading",
    "height-left-out": "height",
    "lift": "height",
    "centimetres": "centimetres",
}
_CAUSES = ("mirror", "swap", "been moved", "heading", "height", "centimetres")
_RISE_M = {"labyrinth-uwb": 1.5, "plaza1": 10.0}


def named(outcome: Outcome) -> list[str]:
    """The causes that the warnings name."""
    assert outcome.status is not None
    return [word for word in _CAUSES if word in " ".join(outcome.status.warnings)]


def tracking_after_a_turn(case: Case, outcome: Outcome) -> float:
    """The share of poses that read tracking, once the odometry has turned by 90 degrees."""
    readings = [m for m in case.measurements if isinstance(m, Odometry)]
    yaws = np.unwrap([reading.pose.yaw for reading in readings])
    turned_s = readings[np.argmax(np.abs(yaws - yaws[0]) > math.pi / 2)].time_s
    return float(outcome.tracking[[e.time_s >= turned_s for e in outcome.estimates]].mean())


def harmed(name: str, case: Case) -> Iterator[tuple[str, Case]]:
    """Each mistake, done to a sound recording."""
    span_s = float(np.ptp(case.truth.time_s))
    yield "mirrored-site", harms.mirrored(case)
    yield "swapped-ids", harms.swapped(case, *(anchor.id for anchor in case.site.anchors[:2]))
    ids = [anchor.id for anchor in case.site.anchors[:3]]
    yield "shuffled-ids", harms.shuffled(case, dict(zip(ids, [*ids[1:], ids[0]], strict=True)))
    yield "heading-90", harms.with_heading(case, math.pi / 2, 1)
    yield "heading-clockwise", harms.with_heading(case, math.pi / 2, -1)
    yield "height-left-out", harms.raised(case, _RISE_M[name])
    yield "lift", harms.lifted(case, max(4.0, _RISE_M[name]), span_s / 3, 10.0)
    yield "centimetres", harms.in_unit(case, 0.01)


def _row(name: str, mistake: str, case: Case) -> list[object]:
    outcome = case.locate(from_start=name != "labyrinth-uwb")
    marks, causes = mark(case, outcome), ", ".join(named(outcome)) or "**none**"
    tracking = f"{tracking_after_a_turn(case, outcome):.1%}"
    return [name, mistake, causes, marks.error_m, *marks.shares()[:2], tracking]


def run() -> str:
    rows = [_row("mistakes", mistake, Case.recorded(f"mistakes/{mistake}")) for mistake in WORDS]
    for name in _RISE_M:
        rows += [_row(name, *pair) for pair in harmed(name, Case.recorded(name))]
    return table(["recording", "mistake", "named", "90% (m)", "inside", "misled", "tracking"], rows)

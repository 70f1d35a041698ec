"""Simulated, from signals, in random rooms: starts from nothing, kidnapping and faults.

Each run of the first table starts without a pose, and after 7 s the robot is carried at least 2 m
and turned at random; it ends after 14 s. The time to recover is that until the error stays under
0.3 m. The second table gives the worst error over 8 rooms in runs of 15 s with a start pose, after
the first 2 s; Wilding's filter is in brackets. The outage lasts from 5 to 10 s.
"""

import dataclasses
import math

import numpy as np

from benchmarks.harness import table
from benchmarks.poses import localizer_faults as faults
from benchmarks.poses.localizer_runs import Case, Outcome, scenario
from mpc_localization import sim
from mpc_localization.geometry import Pose

TITLE = "Starts, kidnapping and faults"
_CARRIED_S, _END_S, _FOUND_M, _SOON_S = 7.0, 14.0, 0.3, 5.0
_NARROW = {"sounder__bandwidth_hz": 5e8, "sounder__tones": 80}
_RADIOS = {"two anchors, 2 GHz": {}, "two anchors, 500 MHz": _NARROW}
_RUNS = {"two anchors, 2 GHz": 40, "two anchors, 500 MHz": 20}
_FAULTY_ROOMS = 8


def _carried_off(run: sim.Scenario, seed: int) -> sim.Scenario:
    rng = np.random.default_rng(seed)
    here = sim.simulate(run).truth.at(_CARRIED_S)[:2]
    far = run.route[np.linalg.norm(run.route - here, axis=1) > 2]
    pose = Pose(*far[rng.integers(len(far))].tolist(), rng.uniform(-math.pi, math.pi))
    return dataclasses.replace(run, kidnaps=(sim.Kidnap(_CARRIED_S, pose),))


def _recovery_s(outcome: Outcome, start_s: float, end_s: float) -> float:
    times = outcome.score.time_s
    astray = (times >= start_s) & (times < end_s) & (outcome.score.error_m >= _FOUND_M)
    return float(times[astray].max(initial=max(start_s, times[0])) - start_s)


def _recoveries(radio: str) -> list[object]:
    outcomes = []
    for room in range(_RUNS[radio]):
        run = _carried_off(scenario("two_anchors_2ghz", _END_S, room, **_RADIOS[radio]), room)
        outcomes.append(Case.simulated(run).locate(from_start=False))
    row: list[object] = [radio]
    for span_s in ((0.0, _CARRIED_S), (_CARRIED_S, math.inf)):
        times = np.array([_recovery_s(outcome, *span_s) for outcome in outcomes])
        row += [f"{(times < _SOON_S).sum()} of {len(times)}", float(times.max())]
    misled = np.concatenate([o.tracking & (o.score.error_m > 1) for o in outcomes])
    return [*row, f"{misled.mean():.2%}"]


def _faults(radio: str) -> dict[str, str]:
    worst: dict[str, list[list[float]]] = {}
    for room in range(_FAULTY_ROOMS):
        run = scenario("two_anchors_2ghz", 15, room, **_RADIOS[radio])
        people = tuple(sim.Person(run.route[::-1][first : first + 3]) for first in (0, 3, 6))
        plain = Case.simulated(run)
        cases = {
            "none": plain,
            "5 s outage": faults.silenced(plain, 5, 10),
            "an anchor dies": faults.silenced(plain, 3, math.inf, anchor=2),
            "three people crossing": Case.simulated(dataclasses.replace(run, people=people)),
            "a wall 0.3 m off": faults.misdrawn(plain, 0, 0.3),
            "0.5 m of antenna delay": faults.delayed(plain, 0.5),
        }
        for name, case in cases.items():
            errors = [case.locate(localizer__method=m).worst_m(2) for m in ("mixture", "wilding")]
            worst.setdefault(name, []).append(errors)
    return {name: "{:.2f} ({:.2f})".format(*np.max(runs, axis=0)) for name, runs in worst.items()}


def run() -> str:
    header = ["radio", "started within 5 s", "slowest (s)", "recovered within 5 s", "slowest (s)"]
    starts = table([*header, '"tracking" while over 1 m off'], map(_recoveries, _RADIOS))
    columns = [_faults(radio) for radio in _RADIOS]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return starts + "\n\n" + table(["fault", *(f"{radio} (m)" for radio in _RADIOS)], rows)

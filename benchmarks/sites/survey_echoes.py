"""Simulated: are the deviations earned? Each row is 20 random furnished rooms, two thirds of them
L-shaped and all with their walls askew, driven for 50 s. `survey` gets no site. The given poses
wander by some centimetres and jump back. Values are each anchor's x, y, z and offset, the ceiling,
and each wall's two ends, measured across the nearest true wall. So a false wall, or a cupboard that
passes for one, counts against it. Nothing is aligned.
"""

import numpy as np

from benchmarks.harness import table
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.sites.survey_drives import as_from_slam, surveyed
from benchmarks.sites.survey_ranges import errors_and_sigmas
from benchmarks.sites.survey_signals import wall_errors_m
from mpc_localization.geometry import Site, segments
from mpc_localization.localization.survey import Survey

TITLE = "Deviations of a survey from echoes"
_ROOMS = 20
_FOUND_M = 0.2


def random_room(like: str, seed: int) -> tuple[Case, Site]:
    """A drive in a random room with a shipped scenario's radio, and that room as it truly is."""
    drive = scenario(like, 50, room=seed, sounder__rate_hz=2.5)
    return Case.simulated(drive), drive.world.site


def plan_errors_and_sigmas(true_site: Site, result: Survey) -> np.ndarray:
    """(2, N): the errors of the walls' ends and of the ceiling, and their stated deviations."""
    lines, rows = segments.supporting_lines(true_site.walls), []
    for wall, sigmas_m in result.wall_sigmas_m.items():
        ends = result.site.walls[wall].reshape(2, 2)
        across_m = np.abs(ends @ lines[:, :2].T + lines[:, 2])
        beside_m = segments.distances_to(ends.mean(axis=0), true_site.walls)
        rows += zip(across_m[:, (across_m.max(axis=0) + beside_m).argmin()], sigmas_m, strict=True)
    if result.ceiling_sigma_m is not None:
        rows.append((result.site.ceiling - true_site.ceiling, result.ceiling_sigma_m))
    return np.reshape(rows, (-1, 2)).T


def _row(label: str, like: str, has_poses: bool) -> list[object]:
    anchors, plans, found = [], [], []
    for seed in range(_ROOMS):
        case, true_site = random_room(like, seed)
        result = surveyed(case, poses=as_from_slam(case.truth, seed) if has_poses else None)
        anchors.append(errors_and_sigmas(true_site, result).reshape(2, -1))
        plans.append(plan_errors_and_sigmas(true_site, result))
        found += list(wall_errors_m(result.site, true_site.walls) < _FOUND_M)
    row: list[object] = [label, f"{sum(found)} of {len(found)}"]
    for errors, sigmas in (np.abs(np.hstack(values)) for values in (anchors, plans)):
        row.append(f"{np.median(errors):.3f} / {np.median(sigmas):.3f}")
        shares = (f"{np.mean(errors < count * sigmas):.0%}" for count in (2, 4))
        row.append(f"{' / '.join(shares)} of {len(errors)}")
    return row


def run() -> str:
    header = ["two anchors", f"walls found to {_FOUND_M} m"]
    header += ["anchors: median error / deviation (m)", "within 2 / 4 deviations"]
    header += ["plan: median error / deviation (m)", "within 2 / 4 deviations"]
    rows = [
        _row("2 GHz, odometry alone", "two_anchors_2ghz", False),
        _row("chip, with poses", "uwb_chip", True),
    ]
    return table(header, rows)

"""`survey` sees every other snapshot or scan, and `locate` the rest, on the surveyed site. So the
second drive has other signals and, for echoes, other odometry, but the same route and furniture.
Its 90% error is taken after the alignment of the surveyed route with the true one. Echoes are
ray traced, and levels are **measured**. "Outer walls" is the largest distance of the four outer
walls' ends from the nearest surveyed wall's line; the drawn ones are themselves about 2 cm off.
"""

import dataclasses

import numpy as np

from benchmarks.harness import PICTURES, table
from benchmarks.poses.honesty import mark
from benchmarks.poses.localizer_faults import with_new_odometry
from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import alignment, alternate, surveyed
from mpc_localization.geometry import Site, Trajectory, segments
from mpc_localization.io.pictures import save_figure
from mpc_localization.localization.survey import Survey
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.plots.survey import survey_figure

TITLE = "Surveying walls and levels"


def in_frame_of(result: Survey, case: Case) -> Case:
    """The case with its truth and its walls moved into the survey's frame."""
    move = alignment(places(case.truth.at(result.route.time_s)), places(result.route.poses))
    track, ends = move(places(case.truth.poses)), move(places(case.site.walls.reshape(-1, 2)))
    yaws = case.truth.poses[:, 2] + np.angle(move(1.0) - move(0.0))
    truth = Trajectory(case.truth.time_s, np.column_stack([track.real, track.imag, yaws]))
    walls = np.column_stack([ends.real, ends.imag]).reshape(-1, 4)
    return dataclasses.replace(case, truth=truth, site=dataclasses.replace(case.site, walls=walls))


def wall_errors_m(found: Site, true_walls: np.ndarray) -> np.ndarray:
    """For each true wall, how far its worse end is from the line of the best one found."""
    lines = segments.supporting_lines(found.walls)
    across = true_walls.reshape(-1, 2, 2) @ lines[:, :2].T + lines[:, 2]
    return np.abs(across).max(axis=1).min(axis=1, initial=np.inf)


def _echo_row(name: str, has_poses: bool) -> list[object]:
    first, second = alternate(Case.recorded(name))
    result = surveyed(first, poses=first.truth if has_poses else None)
    if name == "traced-office-three-anchors/2ghz":
        save_figure(survey_figure(result), PICTURES / "survey.png")
    drawn = in_frame_of(result, with_new_odometry(second, 1))
    ours = dataclasses.replace(drawn, site=result.site)
    marks = mark(ours, ours.locate())
    return [
        name,
        "poses" if has_poses else "odometry",
        f"{len(result.site.walls)} ({len(drawn.site.walls)})",
        float(wall_errors_m(result.site, drawn.site.walls[:4]).max()),
        marks.error_m,
        *marks.shares()[:2],
        mark(second, second.locate()).error_m,
    ]


def _level_rows(name: str) -> list[list[object]]:
    first, second = alternate(Case.recorded(name))
    listed_m, rows = mark(second, second.locate()).error_m, []
    for prior, site in (("nothing", None), ("the listed site", first.site)):
        ours = dataclasses.replace(second, site=surveyed(first, poses=first.truth, site=site).site)
        marks = mark(ours, ours.locate())
        rows.append(
            [name, prior, marks.error_m, *marks.shares()[:2], listed_m, marks.error_m / listed_m]
        )
    return rows


def run() -> str:
    marks = ["90% error (m)", "inside", "misled", "on the listed site (m)"]
    echoes = [
        _echo_row(f"traced-{building}/{radio}", radio == "chip")
        for building in ("room-one-anchor", "office-three-anchors")
        for radio in ("2ghz", "chip")
    ]
    levels = [*_level_rows("wifi-one-floor"), *_level_rows("wifi-three-floors")]
    return "\n\n".join(
        [
            table(["echoes", "given", "walls (drawn)", "outer walls (m)", *marks], echoes),
            table(["levels, with poses", "prior", *marks, "ratio"], levels),
        ]
    )

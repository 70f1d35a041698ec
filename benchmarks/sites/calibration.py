"""Each outside recording is cut in two by time. `calibrate` sees the first half, and the table
gives the 90% position error of a causal `locate` on the second half, from its true start. All
`sim-*` recordings are simulated. The best published figure that we know is 0.025 m, on measured
signals (Leitinger et al. 2014).

The second table checks the stated deviations, without truth, on our own simulator: six random
rooms for each radio, 40 s each. It counts the ends of walls, measured across each wall.
"""

import dataclasses
import re

import numpy as np

from benchmarks.harness import data_folder, table
from mpc_localization import io
from mpc_localization.geometry import Pose, Site, Trajectory, segments
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.localization.calibration import calibrate
from mpc_localization.pipeline import locate, with_paths
from mpc_localization.radio import Paths
from mpc_localization.recording import Recording
from mpc_localization.scoring import score
from mpc_localization.sim import random_scenario, simulate

TITLE = "Self-calibration"
RECORDINGS: dict[str, dict[str, object]] = {
    "sim-one-anchor-2ghz": {"antenna.z": 1.3},
    "sim-one-anchor-500mhz": {"antenna.z": 1.3},
    "sim-body-2ghz": {"antenna.z": 1.3, "field_of_view_deg": 270},
    "labyrinth-uwb": {},
}


def halves(recording: Recording) -> tuple[Recording, Recording]:
    """The recording before the middle of its truth, and from there on."""
    truth = recording.truth
    assert truth is not None
    middle_s = truth.time_s[len(truth) // 2]

    def half(is_late: bool) -> Recording:
        streams = {
            name: [i for i in getattr(recording, name) if (i.time_s >= middle_s) == is_late]
            for name in ("snapshots", "paths", "ranges", "odometry", "headings")
        }
        rows = (truth.time_s >= middle_s) == is_late
        known = Trajectory(truth.time_s[rows], truth.poses[rows])
        return dataclasses.replace(recording, truth=known, **streams)

    return half(False), half(True)


def _start(truth: Trajectory) -> Pose | None:
    """None where the truth has no heading."""
    return Pose(*truth.poses[0]) if truth.poses[:, 2].any() else None


def _error_m(site: Site, recording: Recording, settings: LocalizerSettings) -> float:
    localizer = create_localizer(site, settings)
    if start := _start(recording.truth):
        localizer.set_pose(start)
    poses = Trajectory.from_stamped((e.time_s, e.pose) for e in locate(recording, localizer))
    return score(poses, recording.truth).percentile(90)


def _outside_row(name: str) -> list[object]:
    recording = io.read_recording(data_folder() / name)
    paths = [item for item in with_paths(recording.snapshots) if isinstance(item, Paths)]
    first, second = halves(dataclasses.replace(recording, snapshots=(), paths=paths))
    settings = LocalizerSettings.from_values(RECORDINGS[name])
    sites = [recording.site] + [
        calibrate(
            recording.site, first, settings, truth=truth, initial_pose=_start(first.truth)
        ).site
        for truth in (None, first.truth)
    ]
    return [name, *(_error_m(site, second, settings) for site in sites)]


def _wall_errors(like: str, seed: int) -> list[tuple[float, float, float]]:
    """For each end of each wall that was heard: its error before and after, and its deviation."""
    scenario = random_scenario(io.read_scenario(like), seed)
    recording = simulate(scenario.with_values({"sounder.rate_hz": 5}))
    settings = LocalizerSettings.from_values(scenario.localizer_values())
    start = _start(recording.truth)
    result = calibrate(recording.site, with_paths(recording), settings, initial_pose=start)
    true_lines, rows = segments.supporting_lines(scenario.world.site.walls), []
    for note in result.notes:
        if found := re.match(r"wall (\d+):.*\+- (\S+) and .*\+- (\S+)", note):
            wall = int(found[1]) - 1
            before, after = (
                site.walls[wall].reshape(2, 2) @ true_lines[wall, :2] + true_lines[wall, 2]
                for site in (recording.site, result.site)
            )
            rows += zip(before, after, map(float, found.groups()[1:]), strict=True)
    return rows


def _wall_row(label: str, like: str) -> list[object]:
    before, after, sigma = np.abs([row for seed in range(6) for row in _wall_errors(like, seed)]).T
    rms = [float(np.sqrt(np.mean(errors**2))) for errors in (before, after, sigma)]
    return [label, len(after), *rms, f"{np.mean(after < 2 * sigma):.0%}"]


def run() -> str:
    header = ["recording", "site as given (m)", "calibrated without truth (m)", "with truth (m)"]
    walls = table(
        [
            "radio",
            "wall ends",
            "RMS error before (m)",
            "after (m)",
            "stated (m)",
            "within 2 deviations",
        ],
        [_wall_row("2 GHz, one anchor", "one_anchor_2ghz"), _wall_row("chip, two", "uwb_chip")],
    )
    return f"{table(header, map(_outside_row, RECORDINGS))}\n\n{walls}"

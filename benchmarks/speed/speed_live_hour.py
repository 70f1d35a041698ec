"""An hour of simulated time goes through the demo's nodes, as fast as they can take it, with the
markers being drawn. To keep the run to a few minutes, the robot of `one_anchor_500mhz` sends
odometry at 4 Hz and snapshots at 2 Hz, a fifth of the usual rates. The baseline for each node's
resident memory is its own after the first ten minutes.
"""

import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.harness import table
from benchmarks.speed import live
from mpc_localization.geometry import Trajectory
from mpc_localization.io.scenario_file import find_file
from mpc_localization.ros.graph import simulation_graph
from mpc_localization.scoring import score

TITLE = "An hour through the live nodes"

MINUTES = (10, 20, 40, 60)


def slow_scenario(folder: Path) -> str:
    scenario = yaml.safe_load(find_file("one_anchor_500mhz").read_text())
    scenario.setdefault("platform", {})["rate_hz"] = 4
    scenario.setdefault("sounder", {})["rate_hz"] = 2
    (folder / "hour.yaml").write_text(yaml.safe_dump(scenario))
    return str(folder / "hour.yaml")


def run() -> str:
    live.need_ros()
    import psutil

    from mpc_localization.ros.demo import live_run

    memory_mb: dict[str, dict[int, float]] = {}

    def sample() -> None:
        minute = next((m for m in MINUTES if nodes.observer.elapsed_s < 60 * m), None)
        for name, process in nodes.processes.items():
            if minute and process.poll() is None:
                resident_mb = psutil.Process(process.pid).memory_info().rss / 1e6
                memory_mb.setdefault(name, {})[minute] = resident_mb

    values = {"simulation.speed": 0.0, "simulation.duration_s": 60.0 * MINUTES[-1] + 10}
    with tempfile.TemporaryDirectory() as folder, live_run() as nodes:
        nodes.observer.watch_rays()
        for spec in simulation_graph(slow_scenario(Path(folder))):
            nodes.start(spec, values)
        nodes.watch(sample)

    estimates = nodes.observer.estimates
    estimated = Trajectory.from_stamped((time_s, pose) for time_s, pose, _ in estimates)
    result = score(estimated, Trajectory.from_stamped(nodes.observer.truth))
    covariances = np.array([covariance for _, _, covariance in estimates])
    is_symmetric = np.all(covariances == covariances.transpose(0, 2, 1), axis=(1, 2))
    sound = np.sum(is_symmetric & (np.linalg.eigvalsh(covariances)[:, 0] > 0))
    rows = [[f"`{name}`", *(f"{mb[m]:.1f}" for m in MINUTES)] for name, mb in memory_mb.items()]
    return (
        table(["node", *(f"MB after {minute} min" for minute in MINUTES)], rows)
        + f"\n\nOf {len(estimates):,} poses, {sound:,} have a symmetric, positive covariance. "
        f"90% of the errors are under {result.percentile(90):.2f} m, "
        f"and the worst is {result.percentile(100):.2f} m."
    )

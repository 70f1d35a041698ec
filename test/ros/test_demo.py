import importlib.util
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mpc_localization.cli.main import main
from mpc_localization.io import read_tum

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="ROS 2 is not installed"),
]


def start_demo(folder, *words):
    search = os.pathsep.join([str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
    return subprocess.Popen(
        [sys.executable, "-m", "mpc_localization", "demo", *words],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": search},
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


@pytest.fixture
def run_demo(tmp_path, monkeypatch, capfd):
    """Gives the 90% error. The nodes are processes; the command shares this one's imports."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: error_in(main(["demo", *words]), "".join(capfd.readouterr()))


def error_in(status, output):
    assert status == 0 and "Traceback" not in output, output
    assert "measurements left out: none" in output and "no longer waiting" not in output, output
    return float(re.search(r"90% ([\d.]+) m", output)[1])


@pytest.mark.parametrize(
    ("scenario", "duration_s", "bound_m"),
    [("two_anchors_2ghz", 6, 0.06), ("body_2ghz", 3, 0.1), ("office", 30, 1.0)],
)
def test_the_demos_bag_replays_to_the_same_poses(run_demo, tmp_path, scenario, duration_s, bound_m):
    pytest.importorskip("rosbags")
    error_m = run_demo(scenario, "--duration", str(duration_s), "--record", "bag")
    assert error_m < bound_m
    assert (tmp_path / "out" / "demo.png").stat().st_size > 10_000

    replay = [tmp_path / "bag", "--params", tmp_path / "out" / "demo_params.yaml"]
    from_snapshots = ["--topic", "paths:="]
    assert main(["locate", *map(str, replay), *from_snapshots, "-o", str(tmp_path / "a.tum")]) == 0
    live, replayed = read_tum(tmp_path / "out" / "demo.tum"), read_tum(tmp_path / "a.tum")
    assert len(live) >= (25 if scenario == "office" else 10 * duration_s - 1)
    assert np.abs(replayed.at(live.time_s) - live.poses).max() < 1e-3


def test_the_60_ghz_scenario(run_demo):
    assert run_demo("lecture_room_60ghz", "--duration", "1.5") < 0.1


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_stops_every_node_quietly_and_leaves_no_file(tmp_path, moment):
    pytest.importorskip("rosbags")
    psutil = pytest.importorskip("psutil")
    demo = start_demo(tmp_path, "--duration", "1000", "--speed", "1", "--record", "bag")
    try:
        assert demo.stdout.readline().startswith("starting")
        while demo.poll() is None and len(nodes := psutil.Process(demo.pid).children()) < 4:
            psutil.wait_procs(nodes, 0.02)
        if moment == "running":
            assert any("the localizer is tracking" in line for line in demo.stdout)
            assert any(tmp_path.glob(".partial-*/bag/*.mcap"))
    finally:
        os.killpg(demo.pid, signal.SIGINT)  # as a terminal does
    output = demo.communicate(timeout=120)[0]
    assert (demo.returncode, output.splitlines()[-1]) == (130, "interrupted")
    assert "Traceback" not in output and "Exception" not in output
    assert not any(node.is_running() for node in nodes)
    assert [path.name for path in tmp_path.rglob("*")] == ["out"]


def test_a_mistake_is_told_once_before_any_node_starts(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path), "-p", "field_of_view_deg:=400"]) == 1
    assert capsys.readouterr() == ("", "error: field_of_view_deg must be 1 to 360, not 400\n")

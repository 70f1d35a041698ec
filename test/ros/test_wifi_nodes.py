import math
import os

import numpy as np
import pytest
from support.ros import RosGraph
from support.wifi_tools import INTERFACE, calls, fails, install, iw_entry, prints

from mpc_localization.geometry import Pose
from mpc_localization.io import messages, read_scenario
from mpc_localization.io.messages import topics
from mpc_localization.io.messages.common import ros_type, stamp_of
from mpc_localization.io.messages.transforms import unpack_transform
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.ros import local
from mpc_localization.ros.graph import simulation_graph
from mpc_localization.sim import simulate

pytestmark = pytest.mark.ros


def collect(ros, topic):
    return ros.collect(ros_type(topics.TYPES[topic]), topic, 10_000)


def start_scanner(ros, folder, **values):
    """The node finds no program but those in ``folder``."""
    command = ["env", f"PATH={folder}", *local.node_command("wifi_scanner")]
    settings = {"interface": INTERFACE, "period_s": 0.2, **values}
    return ros.start(command, {f"scanner.{name}": value for name, value in settings.items()})


def test_the_fusion_node_gives_the_poses_of_the_offline_localizer(tmp_path):
    duration_s = 30.0
    with RosGraph(tmp_path) as ros:
        *others, robot = simulation_graph("office")
        assert [spec.name for spec in others] == ["wifi_simulator", "wifi_localizer"]
        for spec in others:
            ros.start(spec.executable, {**spec.defaults, **spec.fixed, "use_sim_time": True})
        scans, poses, tf = (collect(ros, topic) for topic in (topics.RSSI, topics.POSE, topics.TF))
        markers = ros.collect(ros_type("visualization_msgs/msg/MarkerArray"), "markers/localizer")
        pace = {"simulation.speed": 10.0, "use_sim_time": True}
        ros.start(robot.executable, {**robot.defaults, **robot.fixed, **pace})
        ros.wait_until(lambda: len(scans) > duration_s + 2 and markers, "scans and markers")
        assert ros.status("wifi_localizer").message == "tracking"
        assert ros.figure("wifi_localizer", "access_points_heard") == 3

    scenario = read_scenario("office").with_values({"duration_s": duration_s})
    recording = simulate(scenario)
    heard = [messages.unpack_scan(message) for message in scans]
    start_s = heard[0].time_s - recording.rssi[0].time_s
    assert [list(s.rssi_dbm) for s in recording.rssi] == [list(s.rssi_dbm) for s in heard[:30]]

    settings = LocalizerSettings.from_values(scenario.localizer_values())
    localizer = create_localizer(recording.site, settings)
    localizer.set_pose(Pose(*recording.truth.poses[0]))
    offline = {round(item.time_s, 3): localizer.update(item).pose for item in recording}
    live = {round(t - start_s, 3): pose for t, pose, _ in map(messages.unpack_pose, poses)}
    shared = offline.keys() & live.keys()
    assert len(shared) >= len(recording.rssi)
    assert max(math.dist(offline[t][:2], live[t][:2]) for t in shared) < 1e-3

    # Scans come once a second, but the transform keeps up with the odometry.
    ours = [one for message in tf for one in message.transforms if one.header.frame_id == "map"]
    assert {one.child_frame_id for one in ours} == {"odom"}
    assert np.diff([stamp_of(one) for one in ours]).max() < 0.5
    wheels = {round(item.time_s, 3): item.pose for item in recording.odometry}
    corrections = {round(stamp_of(one) - start_s - 1, 3): unpack_transform(one) for one in ours}
    last_s = max(corrections.keys() & wheels.keys())
    located = corrections[last_s].planar().compose(wheels[last_s])
    assert math.dist(located[:2], recording.truth.at(last_s)[:2]) < 1.0


def test_the_scanner_reports_a_failure_and_then_publishes_fresh_readings(tmp_path):
    listing = prints(iw_entry(1, "-47.00 dBm", age_ms=20) + iw_entry(2, age_ms=25_000))
    down = fails("command failed: Network is down (-100)", 156)
    install(tmp_path, "iw", f"if [ -e {tmp_path}/up ]; then {listing}; else {down}; fi")
    with RosGraph(tmp_path) as ros:
        start_scanner(ros, tmp_path, frame_id="wifi_link")
        scans = collect(ros, topics.RSSI)
        ros.wait_until(lambda: "Network is down" in ros.status("wifi_scanner").message, "the cause")
        assert not scans
        (tmp_path / "up").touch()
        ros.wait_until(lambda: ros.status("wifi_scanner").message == "scanning with iw", "recovery")
        message = ros.wait_until(lambda: scans, "a scan")[0]
    scan = messages.unpack_scan(message)
    assert (scan.bssids, list(scan.rssi_dbm)) == (("02:00:00:00:00:01",), [-47])
    assert (message.header.frame_id, scan.age_s[0]) == ("wifi_link", pytest.approx(0.02))
    assert set(calls(tmp_path)) == {f"iw dev {INTERFACE} scan"}


def test_the_scanner_answers_during_a_scan_that_hangs_and_ends_it_on_exit(tmp_path):
    install(tmp_path, "iw", f"echo $$ > {tmp_path}/pid; exec /bin/sleep 600")
    with RosGraph(tmp_path) as ros:
        start_scanner(ros, tmp_path, timeout_s=600.0)
        ros.wait_until((tmp_path / "pid").exists, "the scan to start")
        assert ros.call(
            ros_type("rcl_interfaces/srv/ListParameters"), "wifi_scanner/list_parameters"
        )
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)

"""The launch files under the real ``ros2 launch``, with stand-ins for Nav2's programs."""

import os
import shutil
import signal
import sys
import uuid
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.delay import frame, random_room
from support.firmware import Radio, lec
from support.ros import RosGraph

pytest.importorskip("ros2launch", reason="source ROS 2, and a workspace with this package")

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from mpc_localization.io import read_scenario, write_site
from mpc_localization.io.messages.common import ros_type

pytestmark = pytest.mark.ros

STAND_IN = Path(__file__).parents[1] / "support" / "ros_stand_in.py"
NAV2 = {"nav2_map_server": "map_server", "nav2_lifecycle_manager": "lifecycle_manager"}
# What in Humble's stock file is at odds with the arguments, and a section of the user's after it.
NAV2_PARAMETERS = """
amcl:
  ros__parameters: {use_sim_time: True, base_frame_id: base_link, estimator.method: wilding}
map_server:
  ros__parameters:
    use_sim_time: True
    yaml_filename: ""
    topic_name: $(find-pkg-share nav2_map_server)  # $(find-pkg-share absent)
lifecycle_manager_localization:
  ros__parameters: {bond_timeout: 9.0}
/**:
  ros__parameters: {site: other.yaml, autostart: true, antenna.z: 1.25, odom_frame_id: '1e3'}
"""
PARENT = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from mpc_localization.resources import share_folder

def generate_launch_description():
    ours = IncludeLaunchDescription(str(share_folder() / "launch" / "localization.launch.py"))
    return LaunchDescription([{}])
"""


class Workspace:
    """A prefix for stand-ins, and a mark by which to find whatever a launch has started."""

    def __init__(self, ros, monkeypatch):
        self.ros, self.folder, self._mark = ros, ros.folder, uuid.uuid4().hex
        prefixes = os.pathsep.join([str(self.folder), os.environ["AMENT_PREFIX_PATH"]])
        monkeypatch.setenv("AMENT_PREFIX_PATH", prefixes)
        monkeypatch.setenv("ROS_LOG_DIR", str(self.folder / "log"))
        monkeypatch.setenv("LAUNCH_MARK", self._mark)
        monkeypatch.chdir(self.folder)
        write_site(read_scenario("uwb_ranges").site(), "site.yaml")
        self.write("map.yaml", "image: map.pgm\n")
        self.write("map.pgm", "")
        for package, program in NAV2.items():
            self.add(package, program, f'exec {sys.executable} {STAND_IN} "$@"')

    def write(self, name, text):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def add(self, package, program="", script=""):
        self.write(f"share/ament_index/resource_index/packages/{package}", "")
        self.write(f"share/{package}/package.xml", "")
        self.write(f"lib/{package}/{program or 'other'}", f"#!/bin/sh\n{script}\n").chmod(0o755)

    def launch(self, file, *arguments):
        package = [] if Path(file).exists() else ["mpc_localization"]
        return self.ros.run([shutil.which("ros2"), "launch", "-n", *package, file, *arguments])

    def values(self, node, *names):
        request = GetParameters.Request(names=names)
        answer = self.ros.call(GetParameters, f"{node}/get_parameters", request)
        return [parameter_value_to_python(value) for value in answer.values]

    def processes(self):
        found = psutil.process_iter(["environ", "pid"])
        marked = (p for p in found if (p.info["environ"] or {}).get("LAUNCH_MARK") == self._mark)
        return [process for process in marked if process.pid != os.getpid()]

    def ends(self, launch, status=1):
        """The output of a launch that ends by itself, and leaves nothing behind."""
        launch.wait(120)
        log = self.ros.forget(launch)
        assert (launch.returncode, self.processes()) == (status, []), log
        return log


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    with RosGraph(tmp_path) as ros:
        yield (workspace := Workspace(ros, monkeypatch))
    for process in workspace.processes():
        process.kill()


@pytest.mark.parametrize("namespace", ["", "fleet/robot_1"])
def test_each_node_gets_what_the_user_meant(workspace, namespace):
    workspace.write("params.yaml", NAV2_PARAMETERS)
    given = ["map:=map.yaml", "site:=site.yaml", "params_file:=params.yaml", "autostart:=false"]
    given += ["range_topics:=/uwb/n_{anchor}/distance", "antenna_z:=2"] if namespace else []
    given += ["range_fields:=anchor:=nodes.id range_mm:=nodes.dis", "imu_topic:=/imu/data"]
    workspace.launch("nav2.launch.py", *given, *([f"namespace:={namespace}"] if namespace else []))
    folder = workspace.folder
    expected = {
        "amcl": {
            "site": f"{folder}/site.yaml",
            "autostart": False,
            "base_frame_id": "base_link",
            "odom_frame_id": "1e3",
            "range_fields": "anchor:=nodes.id range_mm:=nodes.dis",
            "antenna.z": 2.0 if namespace else 1.25,
            "range_topics": "/uwb/n_{anchor}/distance" if namespace else "",
        },
        "mpc_estimator": {"estimator.method": "wilding"},
        "map_server": {
            "yaml_filename": f"{folder}/map.yaml",
            "topic_name": f"{folder}/share/nav2_map_server",
        },
        "lifecycle_manager_localization": {"autostart": False, "bond_timeout": 9.0},
    }
    for node, values in expected.items():
        held = workspace.values(f"{namespace}/{node}", "use_sim_time", *values)
        assert held == [False, *values.values()], node
    assert "waiting for a lifecycle manager" in workspace.ros.status(f"{namespace}/amcl").message
    workspace.ros.publisher(ros_type("sensor_msgs/msg/Imu"), "/imu/data")  # waits for a subscriber


@pytest.mark.parametrize(
    ("file", "argument", "cause"),
    [
        ("localization", "rviz:=true", "'rviz2' not found"),
        ("localization", "site:=map.yaml", "map.yaml, line 1"),
        ("localization", "params_file:=bad.yaml", "field_of_view_deg must be 1 to 360"),
        ("localization", "namespace:=robot-1", "not a ROS namespace"),
        ("wifi", "site:=site.yaml", "lists no access points"),
        ("nav2", "map:=site.yaml", "is not a Nav2 map"),
    ],
)
def test_what_can_be_checked_stops_a_launch_before_any_process(workspace, file, argument, cause):
    workspace.add("rviz2")
    workspace.write("bad.yaml", "amcl: {ros__parameters: {field_of_view_deg: 400}}")
    log = workspace.ends(workspace.launch(f"{file}.launch.py", argument))
    assert cause in log and "process started" not in log


def test_a_node_that_fails_ends_the_launch_but_rviz_does_not(workspace):
    workspace.add("rviz2", "rviz2", "exit 1")
    workspace.add("nav2_map_server", "map_server", "until [ -e go ]; do sleep 0.1; done; exit 3")
    launch = workspace.launch("nav2.launch.py", "site:=site.yaml", "rviz:=true")
    workspace.ros.status("amcl")
    workspace.write("go", "")
    assert "/map_server ended with status 3" in workspace.ends(launch)


def test_a_failure_in_the_file_that_includes_ours_leaves_no_process(workspace):
    workspace.write(
        "robot.launch.py", PARENT.format('ours, Node(package="absent", executable="a")')
    )
    assert "'absent' not found" in workspace.ends(workspace.launch("robot.launch.py"))


def test_a_pushed_namespace_counts_once_and_sigterm_leaves_no_process(workspace):
    workspace.write("robot.launch.py", PARENT.format('PushRosNamespace("robot"), ours'))
    workspace.write("params.yaml", "/robot/amcl: {ros__parameters: {antenna.z: 1.25}}")
    launch = workspace.launch("robot.launch.py", "namespace:=robot", "params_file:=params.yaml")
    assert workspace.values("robot/mpc_localizer", "antenna.z") == [1.25]
    workspace.ros.forget(launch)
    launch.send_signal(signal.SIGTERM)
    workspace.ros.wait_until(lambda: not workspace.processes(), "all processes to end")


def test_the_estimator_starts_with_the_radios_first_impulse_response(workspace):
    ros, radio = workspace.ros, Radio(workspace.folder / "uwb")
    radio.plug_in()
    group = 'GroupAction([PushRosNamespace("a"), SetRemap("snapshots", "dumps"), ours])'
    workspace.write("robot.launch.py", PARENT.format(group))
    launch = workspace.launch("robot.launch.py", f"radio_port:={radio.name}")
    ranges, dump = lec(0, [300, 400, 500, 600]), frame(random_room(np.random.default_rng(0)))
    ros.wait_until(lambda: radio.send(ranges) or ros.figure("a/radio_bridge", "readings"), "ranges")
    assert "mpc_estimator" not in ros.log(launch)
    radio.send(dump)
    ros.status("a/mpc_estimator")
    ros.wait_until(lambda: radio.send(dump) or ros.figure("a/mpc_estimator", "snapshots"), "paths")
    ros.stop(launch)
    radio.unplug()
    assert not workspace.processes()


@pytest.mark.parametrize("push", ["", "PushRosNamespace(Given('namespace')),"], ids=["1.4", "1.5"])
def test_nav2_is_started_on_the_simulator_and_ends_with_it(workspace, push):
    workspace.add("nav2_bringup")
    workspace.write("share/nav2_bringup/params/nav2_params.yaml", "enabled: KEEPOUT_ZONE_ENABLED")
    workspace.write(
        "share/nav2_bringup/launch/navigation_launch.py",
        "from launch import LaunchDescription\n"
        "from launch.substitutions import LaunchConfiguration as Given\n"
        "from launch_ros.actions import Node, PushRosNamespace\n"
        "def generate_launch_description():\n"
        "    told = {name: Given(name) for name in ('params_file', 'namespace', 'use_sim_time')}\n"
        "    node = Node(package='nav2_map_server', executable='map_server', parameters=[told])\n"
        f"    return LaunchDescription([{push} node])\n",
    )
    workspace.write("params.yaml", "simulation.duration_s: 5")
    given = ["scenario:=uwb_ranges", "namespace:=robot", "rviz:=false", "params_file:=params.yaml"]
    launch = workspace.launch("navigation.launch.py", *given)
    file, *told = workspace.values("robot/stand_in", "params_file", "namespace", "use_sim_time")
    assert [Path(file).read_text(), *told] == ["enabled: False", "/robot", True]
    assert "[robot.amcl]: tracking at x 2.0" in workspace.ends(launch, status=0)

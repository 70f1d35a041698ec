"""The set-up script, in the cases where it must install nothing."""

import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "tools" / "install_ros.py"


def run_script(python, **variables):
    """With no package index, so that a wrong turn fails instead of installing."""
    environment = {"PATH": os.environ["PATH"], "PIP_NO_INDEX": "1", **variables}
    done = subprocess.run([python, SCRIPT], env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def empty_python(tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    return tmp_path / "venv" / "bin" / "python"


def test_a_sourced_ros_is_left_alone(empty_python, tmp_path):
    if not (found := importlib.util.find_spec("rclpy")):
        pytest.skip("ROS 2 is not installed")
    (tmp_path / "rclpy").symlink_to(Path(found.origin).parent)
    status, output = run_script(empty_python, PYTHONPATH=str(tmp_path))
    assert status == 0 and "nothing was installed" in output


def test_a_ros_for_another_python_is_not_mixed_with_wheels(empty_python):
    status, output = run_script(empty_python, ROS_DISTRO="jazzy")
    assert status == 1 and "use ROS's Python" in output


def test_a_second_run_changes_nothing():
    if not Path(sys.prefix, "share", "tf2_msgs", ".complete").exists():
        pytest.skip("this environment was not set up by the script")
    status, output = run_script(sys.executable)
    assert status == 0 and output.startswith("ROS 2") and output.count("\n") == 1

"""Runs the launch_testing tests in launch/, each in a process of its own.

Their files are not named test_*, because launch_testing's plug-in does not load under every pytest.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
LAUNCH_TEST = "import sys; from launch_testing.launch_test import main; sys.exit(main())"

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(
        not importlib.util.find_spec("launch_ros"),
        reason="launch_ros has no wheel: source ROS 2, and a workspace with this package",
    ),
]


@pytest.mark.parametrize("file", sorted(path.name for path in HERE.glob("launch/*_check.py")))
def test_launch_file(file, tmp_path):
    search = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(HERE.parent)])
    done = subprocess.run(
        [sys.executable, "-c", LAUNCH_TEST, HERE / "launch" / file],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": search},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr

"""The compiled kernels equal their NumPy twins, refuse wrong arrays, and can be done without."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mpc_localization.localization.filter.hypotheses import tilt_gaussians

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "mpc_localization"
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
IS_COMPILED = (
    "import inspect, mpc_localization.pipeline;"
    "from mpc_localization.localization.filter.hypotheses import tilt_gaussians;"
    "print(inspect.isbuiltin(tilt_gaussians))"
)


def python(*words, folder=ROOT, **environment):
    environment = {**os.environ, "PYTHONPATH": f"{folder}:{ROOT / 'test'}", **environment}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


@needs_compiler
def test_each_kernel_equals_its_twin_in_the_tests_marked_twins():
    files = [path for path in ROOT.glob("test/*/**/test_*.py") if "mark.twins" in path.read_text()]
    done = python("-m", "pytest", "-q", "-p", "support.kernel_twins", "-m", "twins", *files)
    assert done.returncode == 0, done.stdout + done.stderr
    written = {
        ".".join([*source.relative_to(ROOT).with_suffix("").parts, name])
        for source in PACKAGE.rglob("*.c")
        for name in re.findall(r"^KERNEL \w+\s+(\w+)", source.read_text(), re.M)
    }
    assert written and set(re.findall(r"^compared (\S+)", done.stdout, re.M)) == written


def gaussians():
    return np.zeros((2, 3)), np.tile(np.eye(3), (2, 1, 1))


@pytest.mark.parametrize("cross", [np.ones((3, 2)).T, np.ones((2, 3), int), np.ones((2, 3), "f4")])
def test_an_input_of_another_type_or_layout_is_converted(cross):
    mean, covariance = gaussians()
    tilt_gaussians(mean, covariance, cross, np.array([1.0, 2.0]), np.array([0.0, 0.25]))
    assert mean.tolist() == [[1, 1, 1], [2, 2, 2]] and covariance[1, 0].tolist() == [
        0.75,
        -0.25,
        -0.25,
    ]


@needs_compiler
@pytest.mark.parametrize(
    ("place", "wrong", "message"),
    [
        (2, np.ones((2, 4)), "axis 1 of cross has length 4, not 3"),
        (2, np.ones(6), "cross must be an array of float64 with 2 axes"),
        (0, np.zeros((3, 2)).T, "mean must be a writable, C-ordered array"),
        (0, np.zeros((2, 3), int), "mean must be a writable, C-ordered array of float64"),
        (3, None, "slope must be an array"),
    ],
)
def test_a_kernel_refuses_arrays_that_do_not_fit(place, wrong, message):
    arguments = [*gaussians(), np.ones((2, 3)), np.ones(2), np.ones(2)]
    arguments[place] = wrong
    with pytest.raises(ValueError, match=message):
        tilt_gaussians(*arguments)
    assert not arguments[0].any()


@pytest.mark.parametrize("harm", ["never built", "built from other source"])
def test_numpy_takes_over_and_says_so_once(tmp_path, harm):
    left_out = shutil.ignore_patterns("*.so" if harm == "never built" else "")
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=left_out)
    with (tmp_path / PACKAGE.name / "kernels" / "kernel.h").open("a") as header:
        header.write("\n")
    done = python("-c", IS_COMPILED, folder=tmp_path)
    assert done.stdout == "False\n" and done.stderr.count("NumPy does their work") == 1


def test_numpy_can_be_asked_for():
    done = python("-c", IS_COMPILED, MPC_LOCALIZATION_KERNELS="numpy")
    assert (done.stdout, done.stderr) == ("False\n", "")

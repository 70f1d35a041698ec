"""The ways to install that the manual gives hold on a system that guards its Python (PEP 668)."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import pytest

from mpc_localization.errors import InputError, install_command
from mpc_localization.io import read_scenario
from mpc_localization.localization import LocalizerSettings, create_localizer

ROOT = Path(__file__).resolve().parents[1]


def test_rosdep_is_sent_to_apt_alone():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = [entry.text for entry in manifest if entry.tag.endswith("depend")]
    assert {"python3-numpy", "cython3"} < set(keys) and not [
        key for key in keys if key.endswith("-pip")
    ]


def test_an_old_pip_is_made_to_build_a_wheel_and_so_puts_the_command_on_the_path():
    assert "install_scripts" in (ROOT / "setup.cfg").read_text()
    assert "build-backend" in (ROOT / "pyproject.toml").read_text()


def test_a_build_with_no_compiler_fails_and_says_what_to_install(tmp_path):
    pytest.importorskip("setuptools")
    words = ["setup.py", "build_ext", "--build-lib", tmp_path, "--build-temp", tmp_path]
    environment = {**os.environ, "CC": str(tmp_path / "absent")}
    done = subprocess.run([sys.executable, *words], cwd=ROOT, env=environment, capture_output=True)
    assert done.returncode == 1 and b"sudo apt install gcc python3-dev" in done.stderr
    assert b"Traceback" not in done.stderr


def test_a_copy_that_was_not_built_says_so(tmp_path):
    pytest.importorskip("Cython")
    unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "mpc_localization", tmp_path / "mpc_localization", ignore=unbuilt)
    command = [sys.executable, "-c", "import mpc_localization.localization.localizer"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert b"ImportError: This copy of mpc_localization is not compiled" in done.stderr


def test_the_manual_never_sends_plain_pip_to_the_systems_python():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for paragraph in page.read_text().split("\n\n"):
            if "pip install" in paragraph:
                allowed = r"venv|virtual environment|PIP_BREAK_SYSTEM_PACKAGES=1 pip install --user"
                assert re.search(allowed, paragraph), f"{page.name}: {paragraph}"


def test_a_missing_package_is_named_with_a_command_that_works(tmp_path, monkeypatch):
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "venv"))
    assert install_command("dask[distributed]") == "pip install 'dask[distributed]'"

    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    monkeypatch.setitem(sys.modules, "filterpy", None)
    site = read_scenario("uwb_ranges").site()
    with pytest.raises(InputError, match="PACKAGES=1 pip install --user filterpy"):
        create_localizer(site, LocalizerSettings.from_values({"localizer.method": "wilding"}))

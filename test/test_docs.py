"""The docs' examples run, their links lead somewhere, and the generated page is current."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mpc_localization.cli.main import build_parser, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_MARK = "<!-- CI runs this -->\n"


def blocks(page, language, mark=""):
    pattern = rf"^{re.escape(mark)}```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text(), re.S | re.M)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:]
        for line in lines
        if line.startswith("mpc-localization ")
    ]


def pages(language, mark=""):
    found = [page for page in PAGES if blocks(page, language, mark)]
    return pytest.mark.parametrize("page", found, ids=[page.name for page in found])


def run_in_a_process(words):
    paths = os.pathsep.join([str(ROOT), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    environment = {**os.environ, "PYTHONPATH": paths.rstrip(os.pathsep)}
    command = [sys.executable, "-m", "mpc_localization", *words]
    return subprocess.run(command, env=environment).returncode


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    return tmp_path


@pages("python")
def test_python_examples_run(page, folder):
    (folder / "example.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path("example.py", run_name="__main__")


@pages("(?:sh|bash)", RUN_MARK)
def test_marked_commands_run(page, folder):
    """The README's run as a user's do. The others share this process, and so its imports."""
    run = run_in_a_process if page.name == "README.md" else main
    for block in blocks(page, "(?:sh|bash)", RUN_MARK):
        for words in commands(block):
            assert run(words) == 0, words


@pages("(?:sh|bash)")
def test_every_command_shown_is_understood(page):
    for block in blocks(page, "(?:sh|bash)"):
        for words in commands(block):
            assert build_parser(words[0]).parse_args(words).command == words[0]


@pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, section = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if section:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert section in slugs, link


def test_the_parameter_page_is_current():
    writer = runpy.run_path(str(ROOT / "tools" / "write_parameter_page.py"))
    assert writer["PAGE"].read_text() == writer["page"](), "run 'make docs'"

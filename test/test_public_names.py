"""The table in docs/python.md is a promise: its names exist, and the manual uses no others."""

import ast
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "mpc_localization"
ROWS = re.findall(r"^\| `([\w.]+)` \| (.*) \|$", (ROOT / "docs" / "python.md").read_text(), re.M)
PROMISED = {
    (PACKAGE + module.removeprefix(PACKAGE), name)
    for module, names in ROWS
    for name in re.findall(r"`(\w+)`", names)
}


def names_used(code):
    """What it imports from the package, or reaches through a module that it imports."""
    nodes, modules = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGE):
            for alias in node.names:
                found = getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
                if inspect.ismodule(found) and (node.module, alias.name) not in PROMISED:
                    modules[alias.asname or alias.name] = found.__name__
                else:
                    yield node.module, alias.name
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
            yield modules[node.value.id], node.attr


def test_each_promised_name_is_there():
    assert (f"{PACKAGE}.io", "read_site") in PROMISED
    assert not [pair for pair in PROMISED if not hasattr(importlib.import_module(pair[0]), pair[1])]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_examples_use_promised_names_only(page):
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
    assert set(names_used(code)) <= PROMISED

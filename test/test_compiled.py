"""The compiled modules run as C where they loop, and mean the same under every Cython."""

import ast
import importlib.util
import re
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = [
    path.relative_to(ROOT)
    for path in sorted((ROOT / "mpc_localization").rglob("*.py"))
    if "\nfrom mpc_localization.compiled import " in path.read_text()
]
each_source = pytest.mark.parametrize("source", SOURCES, ids=str)
BOXING = re.compile(r"PyNumber_|PyFloat_FromDouble|PyObject_(GetItem|SetItem|RichCompare|GetAttr)")


def nodes(tree, kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def element_loops(tree):
    """Innermost loops over a range whose counter is an index, and C functions of numbers."""
    yield from (one for one in nodes(tree, ast.FunctionDef) if ast.unparse(one.returns) == "Real")
    for loop in nodes(tree, ast.For):
        indices = [node.slice for node in nodes(loop, ast.Subscript)]
        names = {name.id for index in indices for name in nodes(index, ast.Name)}
        is_innermost = len(nodes(loop, ast.For)) == 1
        if is_innermost and "range(" in ast.unparse(loop.iter) and loop.target.id in names:
            yield loop


@each_source
def test_no_loop_over_elements_handles_python_objects(source):
    """One local without a type makes a loop twenty times slower, and nothing else shows it."""
    cython = pytest.importorskip("Cython")
    folders = (ROOT / "build").glob(f"cython-{cython.__version__}*")
    found = [path for folder in folders if (path := folder / source.with_suffix(".c")).exists()]
    if not found:
        pytest.skip("`make build` has not run here")
    translation = max(found, key=lambda path: path.stat().st_mtime)
    loops = element_loops(ast.parse((ROOT / source).read_text()))
    lines = {line for loop in loops for line in range(loop.lineno + 1, loop.end_lineno + 1)}
    places = re.findall(
        rf'/\* "[^"]*{source.stem}\.pyx":(\d+)\n.*?\*/(.*?)(?=/\* )', translation.read_text(), re.S
    )
    assert places
    assert not sorted({int(line) for line, code in places if BOXING.search(code)} & lines)


@each_source
def test_nothing_is_used_that_differs_between_versions_of_cython(source):
    tree, faults = ast.parse((ROOT / source).read_text()), []
    for function in nodes(tree, ast.FunctionDef):
        is_c = {"cython.cfunc", "cython.ccall"} & set(map(ast.unparse, function.decorator_list))
        if is_c and re.match(
            r"(float|int|bool|complex|None|tuple)\b", ast.unparse(function.returns)
        ):
            faults.append((function.lineno, "a C function returns Real, Index, Flag or Void"))
    for node in nodes(tree, (ast.arg, ast.AnnAssign)):
        if node.annotation and ast.unparse(node.annotation) in ("int", "bool", "complex"):
            faults.append((node.lineno, "say Index, Flag or Complex"))
    for node in nodes(tree, ast.ClassDef):
        if re.search(
            "NamedTuple|dataclass", str([*map(ast.unparse, node.bases + node.decorator_list)])
        ):
            faults.append((node.lineno, "declare records in a plain module"))
        for method in nodes(node, ast.FunctionDef) if not node.decorator_list else ():
            hints = [method.returns, *(one.annotation for one in method.args.args)]
            if any(nodes(hint, ast.Subscript) for hint in hints if hint):
                faults.append((method.lineno, "Cython 0.29 fails on brackets in this hint"))
    for node in nodes(tree, ast.Subscript):
        if re.fullmatch(r"-\d+", ast.unparse(node.slice)):
            faults.append((node.lineno, "indices do not wrap around"))
    assert not faults


@each_source
def test_the_module_that_is_imported_is_the_compiled_one(source):
    name = ".".join(source.with_suffix("").parts)
    assert importlib.util.find_spec(name).origin.endswith(tuple(EXTENSION_SUFFIXES))


def test_no_source_file_is_c():
    kinds = {path.suffix for path in (ROOT / "mpc_localization").rglob("*") if path.is_file()}
    assert not kinds & {".c", ".h", ".cpp", ".pyx"}

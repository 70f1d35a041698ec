"""Run benchmarks and rewrite their sections of docs/benchmarks.md."""

import argparse
import fcntl
import importlib
import inspect
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import summary
from benchmarks.harness import ROOT, Unavailable
from mpc_localization.io.atomic import atomic_path
from mpc_localization.threads import use_one_blas_thread

PAGE = ROOT / "docs" / "benchmarks.md"
_TIMED = ("speed_", "stock_radios")  # these need the machine to themselves


def section_modules() -> dict[str, str]:
    """The module of each section, by the section's name."""
    return {
        path.stem: f"benchmarks.{path.parent.name}.{path.stem}"
        for path in sorted(Path(__file__).parent.glob("*/*.py"))
        if re.search(r"^TITLE = ", path.read_text(), re.M)
    }


def write_section(name: str, text: str) -> None:
    block = f"<!-- {name} -->\n{text}\n<!-- /{name} -->"
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # sections may be run side by side
        page = PAGE.read_text()
        page, found = re.subn(
            f"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, page, flags=re.S
        )
        with atomic_path(PAGE) as scratch:
            scratch.write_text(page if found else f"{page}\n{block}\n")


def run_section(name: str, module_name: str) -> None:
    use_one_blas_thread()
    module = importlib.import_module(module_name)
    try:
        figures = module.run()
    except Unavailable as reason:
        print(f"{name}: skipped: {reason}", file=sys.stderr)
        return
    method = inspect.getdoc(module)
    text = f"## {module.TITLE}\n\n`python -m benchmarks {name}`\n\n{method}\n\n{figures}"
    print(text, flush=True)
    write_section(name, text)
    write_section("summary", summary.of_page(PAGE.read_text()))


def run_apart(names: list[str], at_once: int) -> list[str]:
    """Each in a process of its own. Returns those that failed."""

    def fails(name: str) -> bool:
        start = time.monotonic()
        code = subprocess.run([sys.executable, "-m", "benchmarks", name], cwd=ROOT).returncode
        print(f"{name}: {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
        return code != 0

    with ThreadPoolExecutor(at_once) as pool:
        return [name for name, failed in zip(names, pool.map(fails, names), strict=True) if failed]


def main() -> None:
    known = section_modules()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    if len(names) == 1:
        run_section(names[0], known[names[0]])
        return
    timed = [name for name in names if name.startswith(_TIMED)]
    failed = run_apart([name for name in names if name not in timed], os.cpu_count() or 1)
    if failed := failed + run_apart(timed, 1):
        sys.exit(f"failed: {', '.join(failed)}")


main()

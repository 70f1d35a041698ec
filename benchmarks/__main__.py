"""Run benchmarks and rewrite their sections of docs/benchmarks.md."""

import argparse
import fcntl
import importlib
import inspect
import re
import sys
from pathlib import Path

from benchmarks.harness import ROOT, Unavailable
from mpc_localization.io.atomic import atomic_path
from mpc_localization.threads import use_one_blas_thread

PAGE = ROOT / "docs" / "benchmarks.md"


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


def main() -> None:
    known = section_modules()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    use_one_blas_thread()
    for name in names:
        module = importlib.import_module(known[name])
        try:
            figures = module.run()
        except Unavailable as reason:
            print(f"{name}: skipped: {reason}", file=sys.stderr)
            continue
        method = inspect.getdoc(module)
        text = f"## {module.TITLE}\n\n`python -m benchmarks {name}`\n\n{method}\n\n{figures}"
        print(text, flush=True)
        write_section(name, text)


main()

"""The ``mpc-localization`` command: picks a subcommand and turns errors into messages."""

import argparse
import atexit
import gc
import importlib
import logging
import re
import signal
import sys
from collections.abc import Sequence

from mpc_localization import __version__
from mpc_localization.errors import MpcLocalizationError
from mpc_localization.threads import use_one_blas_thread

# Each is a module beside this one with add_arguments(parser) and run(arguments). Only the chosen
# one is imported, which keeps --help quick.
COMMANDS = {
    "demo": "run the nodes on a simulated robot, then show the error against truth",
    "simulate": "write a simulated recording, with its site and truth",
    "estimate": "find the multipath components in each snapshot",
    "locate": "turn a recording into poses",
    "track": "follow paths over time",
    "statistics": "write each snapshot's path loss, delay and angular spreads and K-factor",
    "report": "write one HTML page on a recording's paths, reflectors and poses",
    "walls": "find the walls in a Nav2 map or a DXF drawing",
    "coverage": "map how well a site's radios can place a robot, and suggest places for more",
    "survey": "find the anchors, walls and access points from one drive",
    "calibrate": "refine a site from a recording",
    "pulse": "learn a UWB chip's pulse shape from a recording",
    "convert": "turn a bag into a folder recording, or back",
    "play": "publish a recording to the live nodes",
}
_OBJECTS_A_COLLECTION = 50_000  # Python's 700 would search the modules again and again as they load
_NEGATIVE_EXPONENT_FORM = re.compile(r"-(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the arguments of the ``chosen`` command alone."""
    parser = argparse.ArgumentParser(
        prog="mpc-localization",
        description="Radio localization from multipath components (MPCs) and a floor plan.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"mpc_localization.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit status: 0 done, 1 failed, 2 bad usage, 130 interrupted."""
    # argparse takes -1e-3 for a flag, but not with a space before it.
    given = sys.argv[1:] if argv is None else argv
    words = [f" {word}" if _NEGATIVE_EXPONENT_FORM.fullmatch(word) else word for word in given]
    use_one_blas_thread()
    if argv is None:  # the process is ours
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    # Stopping by signal must unwind too, so that no scratch file stays behind.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments = build_parser(words[0] if words else None).parse_args(words)
        return arguments.run(arguments) or 0
    except MpcLocalizationError as error:
        print(f"error: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)
    return 1

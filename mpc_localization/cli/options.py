"""Arguments and progress bars that several commands share."""

import argparse
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from mpc_localization.errors import SettingError, suggestion
from mpc_localization.settings import Settings, refuse_unknown

T = TypeVar("T")
log = logging.getLogger(__name__)


def add_setting_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--params FILE`` and ``-p name:=value``."""
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        dest="overrides",
        metavar="NAME:=VALUE",
        help="override one setting, such as antenna.z:=1.3; may be repeated",
    )


def setting_values(arguments: argparse.Namespace, *used: type[Settings]) -> dict[str, object]:
    """The values from ``--params`` and ``-p``, checked, for ``from_values(..., strict=False)``.

    A name that is not in the ``used`` groups may belong to another command or to a node. One that
    nothing declares is an error after ``-p``, and a warning in a file, which may serve other nodes.
    """
    from mpc_localization.cli.catalogue import all_declarations
    from mpc_localization.io.parameter_file import read_parameters

    own = {entry.name: entry for group in used for entry in group.declarations()}
    values = dict(read_parameters(arguments.params)) if arguments.params else {}
    for name, value in values.items():
        if name in own:
            try:
                own[name].check(value)
            except SettingError as error:
                raise SettingError.at(arguments.params, None, str(error)) from None
        elif name not in (known := [entry.name for entry in all_declarations()]):
            log.warning(
                "%s: unknown setting '%s'%s", arguments.params, name, suggestion(name, known)
            )
    for text in arguments.overrides:
        name, separator, value = text.partition(":=")
        if not separator:
            raise SettingError(f"-p {text}: write it as name:=value")
        if name not in own:
            refuse_unknown({name: value}, all_declarations())
        values[name] = value
    return values


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar on a terminal while ``items`` are consumed."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, disable=None, leave=False)

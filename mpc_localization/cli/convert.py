"""``convert``: a bag, a table or a radio's log to a folder recording, or to a bag."""

import argparse
import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpc_localization.cli import options
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError
from mpc_localization.io.bag_names import STORAGES, is_bag, is_bag_name

if TYPE_CHECKING:
    from mpc_localization.recording import Stream

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    options.add_output_option(parser, "a folder, NAME.mcap or NAME.db3", "NAME")
    parser.add_argument(
        "--storage",
        choices=list(STORAGES.values()),
        help="make the output folder a bag, with metadata.yaml",
    )
    parser.add_argument("--site", type=Path, metavar="FILE", help="put this site in the output")
    options.add_setting_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.geometry.antenna import AntennaSettings
    from mpc_localization.io import read_recording, read_site, write_recording
    from mpc_localization.io.folder.directory import SITE_FILE
    from mpc_localization.io.messages.mounting import mounted

    source, output = arguments.recording, arguments.output
    if output.resolve() == source.resolve() or _is_part_of(source, output):
        raise InputError.at(output, None, "holds the input; choose another name")
    writes_bag = is_bag_name(output) or arguments.storage is not None
    values = options.setting_values(arguments, AntennaSettings)
    site = read_site(arguments.site) if arguments.site else None
    recording = read_recording(source, site=site, **source_options(arguments, values))
    if not site and recording.site and _is_reported_by_radio(source) and not writes_bag:
        if (output / SITE_FILE).exists():
            print(f"{output / SITE_FILE} is kept, in place of the positions that the radio reports")
            recording = dataclasses.replace(recording, site=None)
        else:
            print("the site holds the anchors' positions as the radio reports them")
    antenna = mounted(AntennaSettings.from_values(values, strict=False), recording.antenna)
    streams = recording.streams()
    longest = max(streams, key=lambda name: len(streams[name]), default=None)
    changes: dict[str, Any] = {longest: _with_progress(streams[longest])} if longest else {}
    changes["antenna"] = None if antenna == AntennaSettings() else antenna
    write_recording(dataclasses.replace(recording, **changes), output, storage=arguments.storage)

    parts = [f"{len(stream)} {name}" for name, stream in streams.items()]
    parts += [name for name in ("truth", "site") if getattr(recording, name) is not None]
    print(f"wrote {output}: {', '.join(parts) or 'nothing'}")
    if changes["antenna"] and not writes_bag:
        flags = " ".join(
            f"-p {name}:={value:g}" for name, value in antenna.values().items() if value
        )
        log.warning("a folder does not hold the antenna's mounting; run with %s", flags)


def _is_part_of(source: Path, folder: Path) -> bool:
    """Whether the input is a recording's own file in this folder; a log there is left alone."""
    is_ours = source.suffix.lower() in (".csv", ".npz", ".yaml", ".tum", *STORAGES)
    return folder.resolve() == source.resolve().parent and (is_ours or source.is_dir())


def _is_reported_by_radio(source: Path) -> bool:
    """Of single files, only bags and logs bring a site."""
    return source.is_file() and not is_bag(source)


def _with_progress(stream: "Stream[Any]") -> "Stream[Any]":
    from mpc_localization.recording import LazyStream

    return LazyStream(len(stream), lambda: iter(options.progress(stream, "convert")))

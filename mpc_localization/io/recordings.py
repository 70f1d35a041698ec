"""Reading and writing recordings, whatever their format."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site, Trajectory
from mpc_localization.io.anchor_labels import spelt_as_in
from mpc_localization.io.atomic import atomic_path
from mpc_localization.io.bag_names import is_bag, is_bag_name
from mpc_localization.io.folder.csv_reader import read_csv
from mpc_localization.io.folder.directory import (
    SITE_FILE,
    TRUTH_FILE,
    files_by_name,
    read_folder,
    write_folder,
)
from mpc_localization.io.kinds import KINDS, PATHS
from mpc_localization.io.laboratory import files as laboratory
from mpc_localization.io.site_file import read_site
from mpc_localization.io.text import PathLike
from mpc_localization.io.tum import StampedPose, read_tum, write_tum
from mpc_localization.radio import Paths
from mpc_localization.recording import LazyStream, Recording

if TYPE_CHECKING:
    from mpc_localization.io.bags import BagOptions
    from mpc_localization.io.drivers.settings import RadioSettings
    from mpc_localization.localization import PoseEstimate

log = logging.getLogger(__name__)


def read_recording(
    path: PathLike,
    *,
    site: Site | None = None,
    bag: "BagOptions | None" = None,
    radio: "RadioSettings | None" = None,
    columns: Mapping[str, str] | None = None,
) -> Recording:
    """Open a folder, one of its files, a rosbag2, a radio's log, or a laboratory's files.

    Signals are read when used. The recording's truth is filled in, and so is its site unless
    ``site`` takes its place. ``radio`` says how to read a log. ``columns`` maps our names to the
    files' own, as ``{"range_mm": "dist"}`` or ``{"response": "H"}``.
    """
    place = Path(path)
    if not place.exists():
        raise InputError.at(place, None, "no such file or folder")
    fields: dict[str, Any]
    rate_hz = radio.log_rate_hz if radio else 0.0
    if is_bag(place):
        from mpc_localization.io.bags import BagOptions, reader

        fields = reader.read_bag(place, bag or BagOptions(), site, columns)
    elif place.is_dir():
        files = files_by_name(place)
        if site is None and SITE_FILE in files:
            site = read_site(files[SITE_FILE])
        fields = {
            **_folder(place, site, columns, rate_hz),
            "truth": _truth(files[TRUTH_FILE]) if TRUTH_FILE in files else None,
        }
    elif place.suffix.lower() in (".npz", ".npy"):
        from mpc_localization.io.folder.npz_reader import read_npz

        fields = {"snapshots": spelt_as_in(site, read_npz(place))}
    elif laboratory.format_of(place):
        fields = {"snapshots": spelt_as_in(site, laboratory.read_files([place], columns, rate_hz))}
    else:
        fields = _log_or_table(place, site, radio, columns)
    if len(snapshots := fields.get("snapshots", ())):
        from mpc_localization.estimation.clocks import with_clocks_marked

        fields["snapshots"] = LazyStream(len(snapshots), lambda: with_clocks_marked(snapshots))
    return Recording(**{"site": site, **fields})


def _folder(
    folder: Path, site: Site | None, columns: Mapping[str, str] | None, rate_hz: float
) -> dict[str, Any]:
    """A laboratory's files are its snapshots, unless it has radio data of its own but for paths."""
    names = files_by_name(folder)
    own = [kind for kind in KINDS if kind.file in names]
    has_radio = any(kind.is_radio and kind is not PATHS for kind in own)
    if has_radio or not (files := laboratory.files_in(folder)):
        return read_folder(folder, site, columns)
    try:
        snapshots = spelt_as_in(site, laboratory.read_files(files, columns, rate_hz))
    except InputError as error:
        if PATHS not in own:
            raise
        log.warning("%s; going on with %s", error, PATHS.file)
        return read_folder(folder, site, columns)
    return {**(read_folder(folder, site) if own else {}), "snapshots": snapshots}


def _log_or_table(
    path: Path, site: Site | None, radio: "RadioSettings | None", columns: Mapping[str, str] | None
) -> dict[str, Any]:
    from mpc_localization.io.drivers.log import KNOWN_LOGS, is_radio_log, read_radio_log

    is_named_csv = path.suffix.lower() == ".csv"
    has_own_driver = radio is not None and ":" in radio.driver and not is_named_csv
    if not columns and (has_own_driver or is_radio_log(path, is_unlikely=is_named_csv)):
        return read_radio_log(path, site, radio)
    try:
        return dict([read_csv(path, site, columns)])
    except InputError as error:
        if is_named_csv or columns:
            raise
        others = f"Nor is it a radio's log, from {KNOWN_LOGS}\nNor is it {laboratory.KNOWN_FILES}"
        raise InputError(f"{error}\n{others}") from None


def _truth(path: Path) -> Trajectory | None:
    try:
        return read_tum(path) or None
    except InputError as error:
        log.warning("%s; going on without the truth", error)
        return None


def write_recording(recording: Recording, path: PathLike, *, storage: str | None = None) -> None:
    """Write a folder recording, or a bag if the name ends in ``.mcap`` or ``.db3``.

    With ``storage`` set to ``mcap`` or ``sqlite3``, any other name becomes a bag folder.
    """
    if storage is None and not is_bag_name(Path(path)):
        write_folder(recording, Path(path))
        return
    from mpc_localization.io.bags.writer import BagWriter, write_bag

    with BagWriter(path, storage or "mcap") as writer:
        write_bag(recording, writer)


def write_paths(stream: Iterable[Paths], path: PathLike, *, columns: Sequence[str] = ()) -> int:
    """Write paths as they come, as CSV or as a bag by the name; return the number of snapshots.

    ``columns`` names those that a CSV file must have even if no snapshot does. With ``track``
    among them, a bag's topic is ``tracks``.
    """
    if is_bag_name(Path(path)):
        return _write_topic(stream, path, "tracks" if "track" in columns else None)
    from mpc_localization.io.folder.csv_writer import write_csv

    with atomic_path(path) as scratch:
        return write_csv(PATHS, stream, scratch, columns)


def write_poses(estimates: Iterable["PoseEstimate | StampedPose"], path: PathLike) -> int:
    """Write poses as they come, as TUM text or as a bag by the name; return their number."""
    if is_bag_name(Path(path)):
        return _write_topic(estimates, path, None)
    return write_tum(
        (
            item if isinstance(item, tuple) else (item.time_s, item.pose, item.z_m)
            for item in estimates
        ),
        path,
    )


def _write_topic(items: Iterable[Any], path: PathLike, topic: str | None) -> int:
    from mpc_localization.io.bags import BagWriter

    count = 0
    with BagWriter(path) as writer:
        for item in items:
            writer.write(item, topic)
            count += 1
    return count

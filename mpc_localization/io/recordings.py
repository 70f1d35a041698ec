"""Reading and writing recordings, whatever their format."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site, Trajectory
from mpc_localization.io.atomic import atomic_path
from mpc_localization.io.folder.csv_reader import read_csv
from mpc_localization.io.folder.csv_writer import write_path_rows
from mpc_localization.io.folder.directory import (
    SITE_FILE,
    TRUTH_FILE,
    files_by_name,
    read_folder,
    write_folder,
)
from mpc_localization.io.folder.npz_reader import read_npz
from mpc_localization.io.site_file import read_site
from mpc_localization.io.text import PathLike
from mpc_localization.io.tum import read_tum, write_tum
from mpc_localization.radio import Paths
from mpc_localization.recording import Recording

log = logging.getLogger(__name__)


def read_recording(path: PathLike, *, site: Site | None = None) -> Recording:
    """Open a folder or one of its files. Streams are read as they are used.

    The folder's truth is filled in, and so is its site unless ``site`` takes its place.
    """
    place = Path(path)
    if not place.exists():
        raise InputError.at(place, None, "no such file or folder")
    fields: dict[str, Any]
    if place.is_dir():
        fields = read_folder(place)
    elif place.suffix.lower() == ".npz":
        fields = {"snapshots": read_npz(place)}
    else:
        fields = dict([read_csv(place)])
    files = files_by_name(place) if place.is_dir() else {}
    if TRUTH_FILE in files:
        fields["truth"] = _truth(files[TRUTH_FILE])
    if site is not None or SITE_FILE in files:
        fields["site"] = site or read_site(files[SITE_FILE])
    return Recording(**fields)


def _truth(path: Path) -> Trajectory | None:
    try:
        return read_tum(path) or None
    except InputError as error:
        log.warning("%s; going on without the truth", error)
        return None


def write_recording(recording: Recording, path: PathLike) -> None:
    """Write a folder, with the site and the truth."""
    write_folder(recording, Path(path))


def write_paths(stream: Iterable[Paths], path: PathLike, *, columns: Sequence[str] = ()) -> int:
    """Write paths as they come, and return the number of snapshots.

    ``columns`` names those that a CSV file must have even if no snapshot does.
    """
    with atomic_path(path) as scratch:
        return write_path_rows(stream, scratch, columns)


def write_poses(estimates: Iterable[Any], path: PathLike) -> int:
    """Write ``PoseEstimate``s or ``(time_s, Pose)`` pairs as they come, and return their number."""
    pairs: Iterable[tuple[float, Pose]] = (
        e if isinstance(e, tuple) else (e.time_s, e.pose) for e in estimates
    )
    return write_tum(pairs, path)

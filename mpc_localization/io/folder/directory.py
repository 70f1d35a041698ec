"""Which files make up a folder recording."""

import difflib
import heapq
import logging
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.io.anchor_labels import spelt_as_in
from mpc_localization.io.atomic import explained
from mpc_localization.io.bag_names import is_bag
from mpc_localization.io.folder.csv_reader import read_csv
from mpc_localization.io.folder.tags_file import TAGS_FILE, read_places, write_places
from mpc_localization.io.kinds import ANCHOR_RANGES, CSV_KINDS, KINDS, SNAPSHOTS
from mpc_localization.io.site_file import write_site
from mpc_localization.io.tags import TagPlaces
from mpc_localization.io.tum import stamped_poses, write_tum
from mpc_localization.radio import Snapshot
from mpc_localization.recording import LazyStream, Recording, Stream, order_key

log = logging.getLogger(__name__)

SITE_FILE = "site.yaml"
TRUTH_FILE = "truth.tum"
_CSV_FILES = [kind.file for kind in CSV_KINDS]
_SNAPSHOT_FILES = re.compile(r"snapshots(\.\d+)?\.npz")


def files_by_name(folder: Path) -> dict[str, Path]:
    """The folder's files under their names in lower case."""
    return {file.name.lower(): file for file in sorted(folder.iterdir()) if file.is_file()}


def _is_measurement(name: str) -> bool:
    return name in _CSV_FILES or bool(_SNAPSHOT_FILES.fullmatch(name))


def anchor_ranges_in(place: Path) -> tuple[Path | None, bool]:
    """The ranges between anchors in a folder or as this file, and whether nothing else is there."""
    files = files_by_name(place) if place.is_dir() else {place.name.lower(): place}
    file = files.get(ANCHOR_RANGES.file)
    return file, bool(file) and not (is_bag(place) or any(map(_is_measurement, files)))


def read_folder(
    folder: Path, site: Site | None = None, columns: Mapping[str, str] | None = None
) -> dict[str, Stream[Any]]:
    """The folder's streams, under the names of a Recording's fields."""
    files = files_by_name(folder)
    absent = [name for name in (SNAPSHOTS.file, *_CSV_FILES) if name not in files]
    hints = [
        f"{file.name!r} is not read (did you mean '{close[0]}'?)"
        for name, file in files.items()
        if not _is_measurement(name)
        and name != ANCHOR_RANGES.file
        and (close := difflib.get_close_matches(name, absent, 1, 0.79))
    ]
    if not any(map(_is_measurement, files)):
        cause = f"is not a recording: it has no metadata.yaml, {', '.join(absent)}"
        cause += ", and no Touchstone, MATLAB or CSI files"
        hints += [f"only `survey` reads {ANCHOR_RANGES.file}"] * (ANCHOR_RANGES.file in files)
        raise InputError.at(folder, None, "; ".join([cause, *hints]))
    for hint in hints:
        log.warning("%s: %s", folder, hint)
    streams = dict(read_csv(files[name], site, columns) for name in _CSV_FILES if name in files)
    if archives := [file for name, file in files.items() if _SNAPSHOT_FILES.fullmatch(name)]:
        from mpc_localization.io.folder.npz_reader import read_npz

        streams["snapshots"] = spelt_as_in(site, _merged([read_npz(file) for file in archives]))
    if TAGS_FILE in files and "" in (places := read_places(files[TAGS_FILE])).samples:
        for name in streams.keys() & {kind.stream for kind in KINDS if kind.is_cloud}:
            streams[name] = places.fill(streams[name])
    return streams


def _merged(sounders: Sequence[Stream[Snapshot]]) -> Stream[Snapshot]:
    if len(sounders) == 1:
        return sounders[0]
    return LazyStream(sum(map(len, sounders)), lambda: iter(heapq.merge(*sounders, key=order_key)))


def write_folder(recording: Recording, folder: Path) -> None:
    """Write the files aside, then move them in. They never mix with an earlier recording."""
    if folder.exists() and not folder.is_dir():
        raise InputError.at(folder, None, "is a file, where a folder is needed")
    if folder.is_dir() and is_bag(folder):
        raise InputError.at(folder, None, "holds a bag; choose another folder")
    home = folder if folder.exists() else folder.parent
    with explained(folder):
        home.mkdir(parents=True, exist_ok=True)
        partial = tempfile.TemporaryDirectory(prefix=".partial-", dir=home)
    with explained(folder, only_if_full=True), partial as name:
        scratch = Path(name) / "recording"
        scratch.mkdir()
        _write_files(recording, scratch)
        if not folder.exists():
            os.replace(scratch, folder)
            return
        written = files_by_name(scratch)
        for known, old in files_by_name(folder).items():
            # Old paths left beside new snapshots would be read in their place.
            if (
                _is_measurement(known) or known in (TRUTH_FILE, TAGS_FILE)
            ) and old.name not in written:
                aside = old.replace(old.with_name(f"{old.name}.old"))
                log.warning("%s is of the earlier recording, and is now %s", old, aside.name)
        for file in written.values():
            os.replace(file, folder / file.name)


def _write_files(recording: Recording, folder: Path) -> None:
    from mpc_localization.io.folder.csv_writer import write_csv
    from mpc_localization.io.folder.npz_writer import write_npz

    places = TagPlaces()
    write_npz(places.noted(recording.snapshots), folder / SNAPSHOTS.file)
    for kind in CSV_KINDS:
        if len(stream := getattr(recording, kind.stream)):
            write_csv(kind, places.noted(stream), folder / kind.file)
    if places.samples:
        write_places(places, folder / TAGS_FILE)
    if recording.truth is not None:
        write_tum(stamped_poses(recording.truth), folder / TRUTH_FILE)
    if recording.site is not None:
        write_site(recording.site, folder / SITE_FILE)

"""Snapshots to ``snapshots.npz``, one at a time."""

import contextlib
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.io.limits import MAX_SOUNDERS
from mpc_localization.io.sounder import Fields, same_fields, snapshot_arrays
from mpc_localization.radio import Snapshot


class _SounderFile:
    """The snapshots of one sounder. They wait on disk, because each header holds their number."""

    def __init__(self, sounder: Fields, first: Fields, columns: dict[str, IO[bytes]]) -> None:
        self._sounder, self._first, self._columns = sounder, first, columns
        self._count = 0

    def takes(self, sounder: Fields, own: Fields) -> bool:
        return same_fields(sounder, self._sounder) and all(
            value.shape == self._first[name].shape for name, value in own.items()
        )

    def append(self, own: Fields) -> None:
        for name, value in own.items():
            self._columns[name].write(value.tobytes())
        self._count += 1

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            for name, value in self._sounder.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
            for name, column in self._columns.items():
                first = self._first[name]
                header = {
                    "descr": first.dtype.str,
                    "fortran_order": False,
                    "shape": (self._count, *first.shape),
                }
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    column.seek(0)
                    shutil.copyfileobj(column, member)


def write_npz(snapshots: Iterable[Snapshot], path: Path) -> None:
    """Write ``path``; a second sounder goes to ``NAME.2.npz`` beside it, and so on."""
    files: list[_SounderFile] = []
    with contextlib.ExitStack() as scratch:
        for snapshot in snapshots:
            sounder, own = snapshot_arrays(snapshot)
            own = {
                "time_s": np.array(snapshot.time_s, float),
                "anchor": np.array(snapshot.anchor, np.int64),
                **own,
            }
            file = next((file for file in files if file.takes(sounder, own)), None)
            if file is None:
                if len(files) == MAX_SOUNDERS:
                    raise InputError(
                        f"a folder holds the snapshots of at most {MAX_SOUNDERS} sounders"
                    )
                columns: dict[str, IO[bytes]] = {
                    name: scratch.enter_context(tempfile.TemporaryFile(dir=path.parent))
                    for name in own
                }
                files.append(file := _SounderFile(sounder, own, columns))
            file.append(own)
        for number, file in enumerate(files, 1):
            target = path if number == 1 else path.with_suffix(f".{number}.npz")
            file.save(target)

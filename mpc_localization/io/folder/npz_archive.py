"""The arrays of an npz file, read a few rows at a time and never unpickled."""

import contextlib
import io
import math
import shutil
import struct
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import IntArray
from mpc_localization.errors import InputError
from mpc_localization.io.limits import EXPANSION_ALLOWANCE_BYTES, MAX_EXPANSION, MAX_SOUNDER_BYTES

_BLOCK_BYTES = 2**20
_MAX_HEADER_BYTES = 10_000
_ZIP_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extras
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    struct.error,
    SyntaxError,
    TokenError,
)


@dataclass(frozen=True)
class Member:
    """One array as its header describes it; its data start ``offset`` bytes in."""

    info: zipfile.ZipInfo
    shape: tuple[int, ...]
    dtype: "np.dtype[Any]"
    is_fortran: bool
    offset: int

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    @property
    def block_rows(self) -> int:
        return max(1, _BLOCK_BYTES // max(self.row_bytes, 1))


class NpzArchive(Mapping[str, NDArray[Any]]):
    """As a mapping it loads small arrays whole; large ones are for ``rows`` and ``take``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._loaded: dict[str, NDArray[Any]] = {}
        self._unpacked: dict[str, IO[bytes]] = {}
        with path.open("rb") as file:
            if not b"PK".startswith(file.read(2)):
                raise self.error(None, "is not an npz archive; write it with numpy.savez")
        with self._naming_damage(None):
            self._zip = zipfile.ZipFile(path)
        weakref.finalize(self, self._zip.close)
        infos = [info for info in self._zip.infolist() if info.filename.endswith(".npy")]
        self._infos = {info.filename.removesuffix(".npy"): info for info in infos}
        expanded = sum(info.file_size for info in infos)
        if expanded > EXPANSION_ALLOWANCE_BYTES + MAX_EXPANSION * path.stat().st_size:
            raise self.error(
                None,
                f"would expand to {expanded / 1e6:,.0f} MB, past the limit of {MAX_EXPANSION} "
                "times its size; if it is sound, save it without compression",
            )

    def error(self, name: str | None, cause: str) -> InputError:
        """An error that names the file and an array."""
        return InputError.at(self.path, f"array '{name}'" if name else None, cause)

    @contextlib.contextmanager
    def _naming_damage(self, name: str | None) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (*_DAMAGE, OSError) as error:
            raise self.error(name, f"is cut off or damaged ({error})") from None
        except RuntimeError as error:  # a password, or an unknown method
            raise self.error(name, f"cannot be unpacked ({error})") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._infos)

    def __len__(self) -> int:
        return len(self._infos)

    def __contains__(self, name: object) -> bool:
        return name in self._infos

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._loaded:
            member = self.member(name)
            taken = sum(array.nbytes for array in self._loaded.values())
            if taken + member.info.file_size > MAX_SOUNDER_BYTES:
                raise self.error(
                    name,
                    f"takes the sounder's description past the limit of {MAX_SOUNDER_BYTES >> 20} "
                    "MB",
                )
            with self._naming_damage(name), self._zip.open(member.info) as file:
                self._loaded[name] = np.lib.format.read_array(file, allow_pickle=False)
        return self._loaded[name]

    def member(self, name: str) -> Member:
        """An array's header, checked against its size."""
        info = self._infos[name]
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self.error(
                name, "is compressed in a way that numpy.savez_compressed does not use"
            )
        with self._naming_damage(name), self._zip.open(info) as file:
            start = io.BytesIO(file.read(_MAX_HEADER_BYTES))
            npy = np.lib.format
            is_first_version = npy.read_magic(start) == (1, 0)
            read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(start)
            member = Member(info, shape, dtype, is_fortran, start.tell())
        if dtype.kind not in "biufc":
            raise self.error(
                name,
                f"must hold plain numbers, not {'Python objects' if dtype.hasobject else dtype}",
            )
        if (
            min(shape, default=0) < 0
            or member.offset + dtype.itemsize * math.prod(shape) > info.file_size
        ):
            raise self.error(name, f"is cut off: it has too few bytes for the shape {shape}")
        return member

    def rows(self, name: str, size: int | None = None) -> Iterator[NDArray[Any]]:
        """The array in order along its first axis, ``size`` rows or about a megabyte at a time."""
        member = self.member(name)
        count, size = member.shape[0], size or member.block_rows
        if member.is_fortran:
            for first in range(0, count, size):
                yield self.take(name, np.arange(first, min(first + size, count)))
            return
        with self._naming_damage(name), self._zip.open(member.info) as file:
            file.read(member.offset)
            for first in range(0, count, size):
                rows = min(size, count - first)
                data = file.read(rows * member.row_bytes)
                yield np.frombuffer(data, member.dtype).reshape(rows, *member.shape[1:])

    def take(self, name: str, indices: IntArray) -> NDArray[Any]:
        """These rows, in any order."""
        member = self.member(name)
        with self._naming_damage(name), self._seekable(name, member) as (file, start):
            if member.is_fortran:  # as from MATLAB: a row is strewn over the whole array
                return np.array(
                    np.memmap(file, member.dtype, "r", start, member.shape, "F")[indices]
                )  # type: ignore[call-overload]
            data = bytearray()
            for index in indices.tolist():
                file.seek(start + index * member.row_bytes)
                data += file.read(member.row_bytes)
            return np.frombuffer(data, member.dtype).reshape(len(indices), *member.shape[1:])

    @contextlib.contextmanager
    def _seekable(self, name: str, member: Member) -> Iterator[tuple[IO[bytes], int]]:
        """A file that holds the array uncompressed, and where its data start."""
        if member.info.compress_type == zipfile.ZIP_STORED:
            with self.path.open("rb") as file:
                file.seek(member.info.header_offset)
                lengths = _ZIP_LOCAL_HEADER.unpack(file.read(_ZIP_LOCAL_HEADER.size))
                yield file, file.tell() + sum(lengths) + member.offset
            return
        if name not in self._unpacked:
            scratch = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, scratch.close)
            with self._zip.open(member.info) as packed:
                shutil.copyfileobj(packed, scratch)
            scratch.flush()
            self._unpacked[name] = scratch
        yield self._unpacked[name], member.offset

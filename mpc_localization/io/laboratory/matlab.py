"""The numeric variables of a MATLAB file, with the fields of structs as ``name.field``."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.errors import InputError
from mpc_localization.io.laboratory.matrices import sweeps_in
from mpc_localization.io.laboratory.sweeps import Fields, Sweep, missing_package
from mpc_localization.io.text import quoted

MAX_VALUES = 2**27
_HDF5, _HEADER_BYTES = b"\x89HDF", 512
Variables = dict[str, NDArray[Any]]


def read(path: Path, fields: Fields) -> Iterator[Sweep]:
    """Any version; 7.3 is HDF5 behind a header."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES + len(_HDF5))
    try:
        is_hdf5 = start.startswith(_HDF5) or start.endswith(_HDF5)
        variables = _hdf5(path, is_matlab=start.endswith(_HDF5)) if is_hdf5 else _classic(path)
    except InputError:
        raise
    except Exception as error:  # whatever the libraries stumble on
        raise InputError(f"is cut off, or no MATLAB file ({quoted(str(error), 80)})") from None
    return sweeps_in(dataclasses.replace(fields, variables=variables))


def _check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"holds over {MAX_VALUES:,} values; save it as a folder of smaller files")


def _classic(path: Path) -> Variables:
    from scipy.io import loadmat, whosmat

    def walk(name: str, value: Any) -> Variables:
        if not isinstance(value, np.ndarray):
            return {}
        if value.dtype.names:
            return _joined([walk(f"{name}.{field}", value[field]) for field in value.dtype.names])
        if value.dtype == object:
            return _stacked(name, [walk(name, item) for item in value.ravel("F")])
        return {name: value} if value.size and value.dtype.kind in "iufc" else {}

    _check_size(sum(math.prod(shape) for _, shape, _ in whosmat(str(path))))
    return _joined([walk(*item) for item in loadmat(str(path)).items() if item[0][:2] != "__"])


def _hdf5(path: Path, is_matlab: bool) -> Variables:
    try:
        import h5py
    except ImportError:
        raise missing_package("MATLAB 7.3 and HDF5 files", "h5py") from None
    count = 0

    def walk(name: str, node: Any) -> Variables:
        nonlocal count
        _check_size(count := count + getattr(node, "size", 0) + 1000)  # links may run in circles
        if isinstance(node, h5py.Group):  # nothing is followed out of the file
            keys = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            return _joined([walk(f"{name}.{k}".strip("."), node[k]) for k in keys if k[0] != "#"])
        is_text = node.attrs.get("MATLAB_class") in (b"char", b"string")
        if is_text or node.external or node.is_virtual or "MATLAB_empty" in node.attrs:
            return {}
        value = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            return _stacked(name, [walk(name, file[item]) for item in value.ravel()])
        if value.dtype.names == ("real", "imag"):
            value = value["real"] + 1j * value["imag"]
        is_numeric = value.size and value.dtype.kind in "iufc"
        return {name: np.atleast_2d(value.T if is_matlab else value)} if is_numeric else {}

    with h5py.File(path, "r") as file:
        return walk("", file)


def _joined(parts: Sequence[Mapping[str, NDArray[Any]]]) -> Variables:
    return {name: values for part in parts for name, values in part.items()}


def _stacked(name: str, cells: Sequence[Variables]) -> Variables:
    """Cells or structs that are alike make a last axis. Others are ``name{1}`` and so on."""
    if len(cells) == 1:
        return cells[0]
    if len({tuple((key, value.shape) for key, value in cell.items()) for cell in cells}) == 1:
        return {key: np.stack([cell[key] for cell in cells], -1) for key in cells[0]}
    return {
        key.replace(name, f"{name}{{{number}}}", 1): value
        for number, cell in enumerate(cells, 1)
        for key, value in cell.items()
    }

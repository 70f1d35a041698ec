"""Which files are a laboratory's, and their sweeps as snapshots."""

import functools
import importlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mpc_localization.errors import InputError, errors_at
from mpc_localization.io.laboratory.sweeps import Fields, Sweep
from mpc_localization.io.limits import MAX_SNAPSHOT_VALUES, MAX_SOUNDERS
from mpc_localization.io.sounder import LOWEST_FREQUENCY_HZ, checked_aperture
from mpc_localization.radio import Aperture, Snapshot, TransferFunction
from mpc_localization.recording import LazyStream, Stream

KNOWN_FILES = (
    "Touchstone (.s2p and the like, .ts), MATLAB (.mat, .h5), or the CSI of an Intel 5300 (.dat), "
    "of Nexmon (.pcap) or of an ESP32"
)
_ENDINGS = {"touchstone": r"\.(s\d+p|ts)", "matlab": r"\.(mat|h5|hdf5)", "nexmon": r"\.pcap(ng)?"}
_SAMPLE_BYTES = 2**16
_INTEL_START = re.compile(rb"[\0-\x10].[\xbb\xc1]", re.S)  # a record's length and kind
_ESP32_LINE = re.compile(rb"CSI_DATA\W[^\n\[]*\[|\][^\n\]]*CSI_DATA")
_HIGHEST_FREQUENCY_HZ = 1e13


def format_of(file: Path) -> str | None:
    """The module beside this one that reads the file."""
    for name, ending in _ENDINGS.items():
        if re.fullmatch(ending, file.suffix, re.I):
            return name
    if file.suffix.lower() not in (".dat", ".csv", ".txt", ".log", "") or not file.is_file():
        return None
    with file.open("rb") as raw:
        start = raw.read(_SAMPLE_BYTES)
    if file.suffix.lower() == ".dat" and _INTEL_START.match(start):
        return "intel"
    return "esp32" if _ESP32_LINE.search(start.replace(b"\0", b"")) else None  # UTF-16 too


def files_in(folder: Path) -> list[Path]:
    """Those of the folder's most frequent format, with 2 before 10."""
    found: dict[str | None, list[Path]] = {}
    for file in sorted(folder.iterdir(), key=_natural_order):
        if not file.name.startswith("."):
            found.setdefault(format_of(file), []).append(file)
    return max((files for name, files in found.items() if name), key=len, default=[])


def _natural_order(file: Path) -> list[str | float]:
    parts = re.split(r"((?:(?<=[_=])-)?\d+(?:\.\d+)?)", file.stem.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def read_files(
    files: Sequence[Path], columns: Mapping[str, str] | None = None, rate_hz: float = 0.0
) -> Stream[Snapshot]:
    """The files' sweeps in turn. Those without a stamp follow at ``rate_hz``, or a second apart."""
    kind = format_of(files[0])
    reader = importlib.import_module(f"{__package__}.{kind}")
    given = Fields(columns or {}, set())

    def sweeps() -> Iterator[tuple[Path, Sweep]]:
        for file in files:
            with errors_at(file):
                empty = True
                for sweep in reader.read(file, given):
                    empty = False
                    yield file, sweep
                if empty:
                    raise InputError("holds no measurement that can be read")

    def snapshots() -> Iterator[Snapshot]:
        last_s, shift_s, step_s, earlier = -math.inf, 0.0, 1 / (rate_hz or 1), None
        for number, (file, sweep) in enumerate(source()):
            time_s = number * step_s if sweep.time_s is None else sweep.time_s
            if file != earlier:  # each file may have a clock of its own
                shift_s, earlier = last_s + step_s - time_s if time_s <= last_s else 0.0, file
            last_s = max(time_s + shift_s, last_s)
            with errors_at(file):
                response, aperture = _checked(sweep)
            yield TransferFunction(last_s, sweep.anchor, response, aperture)

    source: Callable[[], Iterator[tuple[Path, Sweep]]] = sweeps
    if kind == "matlab" and len(files) == 1:  # it is held whole anyway
        source = list(sweeps()).__iter__
    count = len(files) if kind == "touchstone" else sum(1 for _ in source())
    first = next(source())[1]
    for axis, end in enumerate(("rx", "tx")):
        places = len(first.positions.get(f"{end}_positions_m", ()))
        if places == count * first.response.shape[axis] and count > 1:
            with errors_at(files[0].parent if len(files) > 1 else files[0]):
                joined = [(files[0], _as_one_array([sweep for _, sweep in source()], axis))]
            source, count = joined.__iter__, 1
    return LazyStream(count, snapshots)


def _as_one_array(sweeps: Sequence[Sweep], axis: int) -> Sweep:
    """A virtual array: an antenna that was moved from place to place, with a sweep at each."""
    first = sweeps[0]
    if not all(
        sweep.response.shape == first.response.shape
        and np.array_equal(sweep.frequency_hz, first.frequency_hz)
        and sweep.common_clock
        for sweep in sweeps
    ):
        raise InputError("sweeps make one array only with the same tones, ports and clock")
    return first._replace(response=np.concatenate([sweep.response for sweep in sweeps], axis))


def _checked(sweep: Sweep) -> tuple[np.ndarray, Aperture]:
    """In rising order, each tone once, as the segments of a sweep may overlap."""
    tones, response = sweep.frequency_hz, sweep.response
    if response.size > MAX_SNAPSHOT_VALUES:
        raise InputError(f"{response.size:,} values a sweep; the limit is {MAX_SNAPSHOT_VALUES:,}")
    if not LOWEST_FREQUENCY_HZ < tones.max() < _HIGHEST_FREQUENCY_HZ:
        raise InputError(f"the frequencies end at {tones.max():g} Hz; is their unit right?")
    tones, first = np.unique(tones.round(3), return_index=True)
    kept = tones >= LOWEST_FREQUENCY_HZ  # an analyser may start at a few kilohertz
    response = np.ascontiguousarray(response[..., first[kept]], complex)
    fields = {**sweep.positions, "frequency_hz": tones[kept]}
    described = tuple((name, value.tobytes()) for name, value in fields.items())
    return response, _aperture(described, response.shape, sweep.common_clock)


@functools.lru_cache(MAX_SOUNDERS)
def _aperture(
    described: tuple[tuple[str, bytes], ...], shape: tuple[int, ...], common_clock: bool
) -> Aperture:
    """One object for each sounder, so that estimators keep their tables."""
    fields = {
        name: np.frombuffer(data).reshape((-1, 3) if name.endswith("_m") else -1)
        for name, data in described
    }
    return checked_aperture({**fields, "common_clock": np.array(common_clock)}, shape)

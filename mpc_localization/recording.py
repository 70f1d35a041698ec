"""A recording: streams of measurements, wherever they come from."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Generic, Protocol, TypeVar

from mpc_localization.geometry import Heading, Odometry, Site, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.radio import (
    ImpulseResponse,
    Paths,
    Range,
    RssiScan,
    Snapshot,
    Tdoa,
    TransferFunction,
)

__all__ = ["LazyStream", "Measurement", "Recording", "Stream", "order_key"]

Motion = Odometry | Heading
Measurement = Motion | RssiScan | Range | Tdoa | Paths
OrderKey = tuple[float, int, int, str]
T_co = TypeVar("T_co", covariant=True)


class Stream(Protocol[T_co]):
    """Items in the order of :func:`order_key`, to be counted and read again; a list will do."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[T_co]: ...


@dataclass(frozen=True)
class LazyStream(Generic[T_co]):
    """A stream that makes its items anew on each pass, so that memory stays flat."""

    count: int
    read: Callable[[], Iterator[T_co]]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[T_co]:
        return self.read()


def _stream(*types: type, order: int) -> Any:
    """Declare a stream. Of measurements with one stamp, the lower ``order`` comes first."""
    return field(default=(), metadata={"types": types, "order": order})


@dataclass(frozen=True, eq=False)
class Recording:
    """Any mix of measurements. Each stream has a row in ``io/kinds.py``, for files and topics.

    ``truth`` is for scoring, plots and calibration alone. ``antenna`` is the mounting that a
    bag's transforms give.
    """

    snapshots: Stream[Snapshot] = _stream(TransferFunction, ImpulseResponse, order=5)
    paths: Stream[Paths] = _stream(Paths, order=5)
    ranges: Stream[Range] = _stream(Range, order=3)
    rssi: Stream[RssiScan] = _stream(RssiScan, order=2)
    odometry: Stream[Odometry] = _stream(Odometry, order=0)
    headings: Stream[Heading] = _stream(Heading, order=1)
    truth: Trajectory | None = None
    site: Site | None = None
    antenna: AntennaSettings | None = None
    tdoa: Stream[Tdoa] = _stream(Tdoa, order=4)

    def __len__(self) -> int:
        return sum(map(len, self._used_streams()))

    def __iter__(self) -> Iterator[Measurement | Snapshot]:
        """All measurements in order; stored paths stand in for the snapshots they came from."""
        return iter(heapq.merge(*self._used_streams(), key=order_key))

    def streams(self) -> dict[str, Stream[Any]]:
        """Those that are not empty, by name."""
        return {name: stream for name in STREAM_TYPES if len(stream := getattr(self, name))}

    def _used_streams(self) -> list[Stream[Any]]:
        streams = self.streams()
        if "paths" in streams:
            streams.pop("snapshots", None)
        return list(streams.values())


_DECLARED = {each.name: each.metadata for each in fields(Recording) if each.metadata}
_ORDER = {kind: stream["order"] for stream in _DECLARED.values() for kind in stream["types"]}
STREAM_TYPES: dict[str, tuple[type, ...]] = {name: s["types"] for name, s in _DECLARED.items()}


def order_key(item: Measurement | Snapshot) -> OrderKey:
    """The one order in which measurements reach a localizer, live and in replay.

    At one stamp, motion comes before radio, anchors go by id, and then tags by name.
    """
    anchor = item.reference if type(item) is Tdoa else getattr(item, "anchor", 0)
    return item.time_s, _ORDER[type(item)], anchor, getattr(item, "tag", "")

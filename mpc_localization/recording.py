"""A recording: streams of measurements, wherever they come from."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from mpc_localization.geometry import Heading, Odometry, Site, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.radio import (
    ImpulseResponse,
    Paths,
    Range,
    RssiScan,
    Snapshot,
    TransferFunction,
)

__all__ = ["LazyStream", "Measurement", "Recording", "Stream", "order_key"]

Measurement = Odometry | Heading | RssiScan | Range | Paths
T_co = TypeVar("T_co", covariant=True)

_RANK = {
    Odometry: 0,
    Heading: 1,
    RssiScan: 2,
    Range: 3,
    Paths: 4,
    TransferFunction: 4,
    ImpulseResponse: 4,
}


def order_key(item: Measurement | Snapshot) -> tuple[float, int, int]:
    """The one order in which measurements reach a localizer, live and in replay.

    At one stamp, motion comes before radio, and anchors go by id.
    """
    return item.time_s, _RANK[type(item)], getattr(item, "anchor", 0)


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


@dataclass(frozen=True, eq=False)
class Recording:
    """Any mix of measurements.

    ``truth`` is for scoring, plots and calibration alone. ``antenna`` is the mounting that a
    bag's transforms give.
    """

    snapshots: Stream[Snapshot] = ()
    paths: Stream[Paths] = ()
    ranges: Stream[Range] = ()
    rssi: Stream[RssiScan] = ()
    odometry: Stream[Odometry] = ()
    headings: Stream[Heading] = ()
    truth: Trajectory | None = None
    site: Site | None = None
    antenna: AntennaSettings | None = None

    def __len__(self) -> int:
        return sum(len(stream) for stream in self._streams())

    def __iter__(self) -> Iterator[Measurement | Snapshot]:
        """All measurements in order; stored paths stand in for the snapshots they came from."""
        return iter(heapq.merge(*self._streams(), key=order_key))

    def _streams(self) -> list[Stream[Measurement | Snapshot]]:
        channel = self.paths if len(self.paths) else self.snapshots
        return [self.odometry, self.headings, self.rssi, self.ranges, channel]

"""The whole chain without ROS: measurements to paths to poses."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator

from mpc_localization import localization
from mpc_localization.errors import InputError
from mpc_localization.estimation import Estimator, create_estimator
from mpc_localization.geometry import Pose, Site
from mpc_localization.localization import Localizer, LocalizerSettings, PoseEstimate, Status
from mpc_localization.radio import Paths, Snapshot
from mpc_localization.recording import Measurement, Recording

__all__ = ["locate", "smooth", "with_paths"]

log = logging.getLogger(__name__)


def site_in_use(recording: Recording, site: Site) -> Site:
    """The site without its anchors where the recording holds RSSI alone.

    The default method follows from the site, and so becomes the Wi-Fi one.
    """
    if recording.streams().keys() - {"rssi", "odometry", "headings"}:
        if not site.anchors:
            raise InputError("the recording comes from anchors, but the site lists none")
        return site
    if not len(recording.rssi):
        raise InputError(
            "the recording holds no radio data: no snapshots, paths, ranges, TDoA or RSSI"
        )
    if not site.access_points:
        raise InputError("the recording holds RSSI alone, but the site lists no access points")
    return dataclasses.replace(site, anchors=(), reflectors=())


def with_paths(
    items: Iterable[Measurement | Snapshot], estimator: Estimator | None = None
) -> Iterator[Measurement]:
    """The same items, each snapshot replaced by its paths. A few bad snapshots are left out.

    So are vague paths, such as a radio's angles whose sign nobody has checked.
    """
    refusals = _Refusals("snapshots")
    for item in items:
        if not isinstance(item, Snapshot):
            if not (isinstance(item, Paths) and item.is_vague):
                yield item
            continue
        estimator = estimator or create_estimator()
        try:
            paths = estimator.estimate(item)
        except InputError as error:
            refusals.add(item, error)
            continue
        refusals.accept(item)
        yield dataclasses.replace(paths, mounting=item.mounting) if item.mounting else paths
    refusals.close()


def locate(
    items: Iterable[Measurement | Snapshot],
    localizer: Localizer,
    estimator: Estimator | None = None,
) -> Iterator[PoseEstimate]:
    """One pose for each stamp from the first fix on, after all measurements of that stamp.

    ``items`` is a ``Recording``, or anything else in its order. Each pose is causal. As on the
    robot, a measurement that the localizer refuses is left out with a warning.
    """
    refusals = _Refusals("measurements")
    latest: PoseEstimate | None = None
    for measurement in with_paths(items, estimator):
        if latest is not None and measurement.time_s > latest.time_s:
            yield latest
            latest = None
        try:
            latest = localizer.update(measurement) or latest
        except InputError as error:
            refusals.add(measurement, error)
        else:
            refusals.accept(measurement)
    refusals.close()
    if latest is not None:
        yield latest


def smooth(
    items: Iterable[Measurement | Snapshot],
    site: Site,
    settings: LocalizerSettings,
    estimator: Estimator | None = None,
    initial_pose: Pose | None = None,
    on_status: Callable[[Status], None] | None = None,
) -> list[PoseEstimate]:
    """Like :func:`locate`, but each pose also profits from what came after it."""
    errors: list[Exception] = []

    def watched() -> Iterator[Measurement]:
        refusals = _Refusals("measurements")
        for measurement in with_paths(items, estimator):
            yield measurement
            if errors:
                refusals.add(measurement, errors.pop())
            else:
                refusals.accept(measurement)
        refusals.close()

    return localization.smooth(site, settings, watched(), initial_pose, errors.append, on_status)


class _Refusals:
    """Warns once of bad items, and fails where no item of some kind was any good."""

    def __init__(self, noun: str) -> None:
        self._noun = noun
        self._first: dict[type, str] = {}
        self._accepted: set[type] = set()
        self._count = 0

    def accept(self, item: Measurement | Snapshot) -> None:
        self._accepted.add(type(item))

    def add(self, item: Measurement | Snapshot, error: Exception) -> None:
        self._count += 1
        self._first.setdefault(type(item), f"at {item.time_s:.3f} s: {error}")

    def close(self) -> None:
        for kind, first in self._first.items():
            if kind not in self._accepted:
                raise InputError(first)
        if self._count:
            causes = "; ".join(self._first.values())
            log.warning("%d %s were left out, the first %s", self._count, self._noun, causes)

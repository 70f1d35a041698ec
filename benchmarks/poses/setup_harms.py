"""The mistakes that users make in a set-up, done to a sound case. The truth stays as it is."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Anchor, Heading, Trajectory, wrap_angle
from mpc_localization.radio import Range
from mpc_localization.recording import Measurement, order_key


def _with_anchors(case: Case, anchors: list[Anchor]) -> Case:
    return replace(case, site=replace(case.site, anchors=tuple(anchors)))


def _height_m(case: Case) -> float:
    return float(case.values.get("antenna.z", 0.0))


def mirrored(case: Case) -> Case:
    """The site's y axis runs the other way, within the same bounds."""
    twice_middle_m = float(case.site.bounds()[:, 1].sum())

    def flipped(radios: tuple) -> tuple:
        places = [radio.position for radio in radios]
        return tuple(
            replace(radio, position=(x, twice_middle_m - y, z))
            for radio, (x, y, z) in zip(radios, places, strict=True)
        )

    site = replace(
        case.site,
        walls=case.site.walls * [1, -1, 1, -1] + [0, twice_middle_m, 0, twice_middle_m],
        anchors=tuple(replace(a, yaw_rad=-a.yaw_rad) for a in flipped(case.site.anchors)),
        access_points=flipped(case.site.access_points),
        reflectors=flipped(case.site.reflectors),
    )
    return replace(case, site=site)


def swapped(case: Case, first: int, second: int) -> Case:
    """The site has each of two anchors at the other's position."""
    return shuffled(case, {first: second, second: first})


def shuffled(case: Case, order: Mapping[int, int]) -> Case:
    """Each of these anchors stands where the site has its other."""
    true = {other: case.site.anchor(key) for key, other in order.items()}
    anchors = [replace(a, position=true.get(a.id, a).position) for a in case.site.anchors]
    return _with_anchors(case, anchors)


def moved(case: Case, anchor: int, x_m: float, y_m: float) -> Case:
    """The site has one anchor this far from where it stands."""
    old = case.site.anchor(anchor)
    x, y, z = old.position
    new = replace(old, position=(x + x_m, y + y_m, z))
    return _with_anchors(case, [new if each is old else each for each in case.site.anchors])


def with_wrong_height(case: Case, error_m: float) -> Case:
    """The ``antenna.z`` setting is too large by this much."""
    return replace(case, values={**case.values, "antenna.z": _height_m(case) + error_m})


def raised(case: Case, rise_m: float) -> Case:
    """The antenna is this much higher than the setting says, all the way."""
    return lifted(case, rise_m, from_s=-1.0, span_s=0.5)


def lifted(case: Case, rise_m: float, from_s: float, span_s: float) -> Case:
    """The antenna rises evenly, ``from_s`` after the start. Each range keeps its error."""
    start_s, height_m = case.measurements[0].time_s + from_s, _height_m(case)
    ranges = [item for item in case.measurements if isinstance(item, Range)]
    time_s = np.array([item.time_s for item in ranges])
    x, y, z = np.array([case.site.anchor(item.anchor).position for item in ranges]).T
    poses = case.truth.at(time_s)
    flat_m = np.hypot(poses[:, 0] - x, poses[:, 1] - y)
    up_m = rise_m * np.clip((time_s - start_s) / span_s, 0, 1)
    longer_m = iter(np.hypot(flat_m, height_m + up_m - z) - np.hypot(flat_m, height_m - z))

    def change(item: Measurement) -> Measurement:
        if not isinstance(item, Range):
            return item
        return replace(item, range_m=item.range_m + float(next(longer_m)))

    return case.changed(change)


def in_unit(case: Case, unit_m: float) -> Case:
    """The ranges are counted in a unit of this length."""
    return case.changed(
        lambda item: (
            replace(item, range_m=item.range_m / unit_m) if isinstance(item, Range) else item
        )
    )


def with_heading(case: Case, offset_rad: float, sign: int, drift_rad_s: float = 0.0) -> Case:
    """A heading input with 1 degree of noise. Where the truth has no yaw, a smoothed run's does."""
    track, rng = case.truth, np.random.default_rng(0)
    if not track.poses[:, 2].any():
        estimates = case.smooth(from_start=False).estimates
        track = Trajectory.from_stamped((estimate.time_s, estimate.pose) for estimate in estimates)
    yaws = sign * track.poses[:, 2] + offset_rad + drift_rad_s * (track.time_s - track.time_s[0])
    yaws = wrap_angle(yaws + rng.normal(0, np.radians(1), len(yaws)))
    headings = map(Heading, track.time_s.tolist(), yaws.tolist())
    return replace(case, measurements=sorted([*case.measurements, *headings], key=order_key))

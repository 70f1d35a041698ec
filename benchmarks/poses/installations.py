"""Random installations of ranging radios, each with several of the flaws that real ones have."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Anchor, Heading, Odometry, Pose, Site, Trajectory, wrap_angle
from mpc_localization.radio import Range
from mpc_localization.recording import Measurement, order_key

_RATE_HZ, _HEIGHT_M = 20, 0.4
# Of each kind of odometry: the share by which steps and turns are misjudged, and the veer a metre.
_ODOMETRY = {"encoders": (0.01, 0.005), "commands": (0.12, 0.06), "steps": (0.08, 0.02)}


@dataclass(frozen=True)
class Flaws:
    """The defaults are a sound installation. Lengths are deviations, unless they name one thing."""

    width_m: float = 16.0
    anchors: int = 4
    heard: int = 0  # only so many of the nearest anchors answer; zero for all
    rate_hz: float = 8.0
    speed_m_s: float = 1.0
    odometry: str = "encoders"  # or commands, steps, none
    arm_m: float = 0.0  # of the tag, ahead of the base
    noise_m: float = 0.05
    local_m: float = 0.03  # each link's error that belongs to the place
    pattern_m: float = 0.0  # the one that belongs to the tag's bearing
    tape_m: float = 0.02  # of each anchor's listed position
    moved_m: float = 0.0  # of the first anchor
    offset_m: float = 0.0
    scale: float = 0.0
    rounding_m: float = 0.001
    late_s: float = 0.0
    smoothing_s: float = 0.0  # the driver's running mean
    blocked_m: float = 0.0  # what obstacles add, on about a sixth of the way
    parked_s: float = 0.0  # midway, while someone stands in the last anchor's link
    only_at_stops: bool = False
    outage_s: float = 0.0  # of all radios
    imu_offset_rad: float | None = None
    levels_m: tuple[float, ...] = (2.4,)  # at which the anchors hang, in turn
    level_spread_m: float = 0.6  # the most by which one differs from that

    @classmethod
    def drawn(cls, seed: int) -> "Flaws":
        """None is so bad that a user would see it without a truth."""
        rng = np.random.default_rng([seed, 0])

        def one_of(*values: object) -> object:
            return values[rng.integers(len(values))]

        def sometimes(share: float, low: float, high: float) -> float:
            return round(rng.uniform(low, high), 3) if rng.random() < share else 0.0

        anchors = one_of(3, 4, 4, 5, 6, 8, 12)
        odometry = one_of("encoders", "encoders", "encoders", "commands", "steps", "none")
        has_odometry = odometry != "none"  # nothing else can reveal a delay
        return cls(
            width_m=round(rng.uniform(8, 30) + 2 * anchors),
            anchors=anchors,
            heard=4 * (anchors == 12),
            rate_hz=one_of(2, 5, 10),
            speed_m_s=round(rng.uniform(0.3, 2.2), 1),
            odometry=odometry,
            arm_m=sometimes(0.4 * has_odometry, 0.1, 0.4),
            noise_m=one_of(0.02, 0.05, 0.1, 0.3),
            local_m=one_of(0.02, 0.05, 0.1, 0.35),
            pattern_m=sometimes(0.4, 0.03, 0.12),
            tape_m=one_of(0.02, 0.05, 0.15),
            moved_m=sometimes(0.15 * (anchors > 3), 0.5, 1.5),
            offset_m=sometimes(0.6, -0.3, 0.6),
            scale=sometimes(0.2, -0.02, 0.03),
            rounding_m=one_of(0.001, 0.01, 0.01, 0.1),
            late_s=sometimes(0.5 * has_odometry, -0.1, 0.6),
            smoothing_s=sometimes(0.15 * has_odometry, 0.3, 0.8),
            blocked_m=sometimes(0.4, 0.3, 1.5),
            parked_s=sometimes(0.3, 10, 30),
            only_at_stops=has_odometry and rng.random() < 0.1,
            outage_s=sometimes(0.15, 2, 6),
            imu_offset_rad=rng.uniform(-3, 3) if rng.random() < 0.15 else None,
        )


def installation(
    seed: int,
    flaws: Flaws,
    duration_s: float = 90.0,
    z_m: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[Case, Site]:
    """A drive between random places, with the site as listed; and the site as it really is.

    ``z_m`` gives the base's height over time.
    """
    rng = np.random.default_rng([seed, 1])
    size = flaws.width_m * complex(1, rng.uniform(0.5, 0.9))
    listed = _layout(rng, size, flaws)
    true = listed + rng.normal(0, flaws.tape_m, listed.shape)
    shift = flaws.moved_m * np.exp(2j * np.pi * rng.random())
    true[0, :2] += shift.real, shift.imag
    offsets_m = flaws.offset_m + rng.normal(0, 0.03, len(true))
    truth, is_moving = _route(rng, size, flaws, duration_s)
    if z_m:
        truth = dataclasses.replace(truth, z_m=z_m(truth.time_s))
    items = ranges_along(rng, flaws, truth, is_moving, true, offsets_m) + motion_along(
        rng, flaws, truth
    )
    values = {"antenna.x": flaws.arm_m, "antenna.z": _HEIGHT_M}
    case = Case(site_of(listed, 0 * offsets_m), truth, sorted(items, key=order_key), values)
    return case, site_of(true, offsets_m)


def flawed(seed: int, duration_s: float = 90.0, **changes: object) -> Case:
    """A sound installation but for these ``Flaws``."""
    return installation(seed, dataclasses.replace(Flaws(), **changes), duration_s)[0]


def site_of(positions: np.ndarray, offsets_m: np.ndarray) -> Site:
    rows = enumerate(zip(positions.tolist(), offsets_m.tolist(), strict=True), 1)
    return Site(anchors=tuple(Anchor(key, tuple(at), length_offset_m=m) for key, (at, m) in rows))


def _layout(rng: np.random.Generator, size: complex, flaws: Flaws) -> np.ndarray:
    """Along the walls, or from twelve on in a grid under the ceiling."""
    count, spread_m = flaws.anchors, flaws.level_spread_m
    if count < 12:
        around = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0.2, 0.7, count)) / count)
        shares = (1 + 1j + around / np.maximum(abs(around.real), abs(around.imag))) / 2
    else:
        rows = int(np.sqrt(count * size.imag / size.real) + 0.8)
        column, row = np.divmod(np.arange(count), rows)
        shares = column / column.max() + 1j * row / row.max() + rng.normal(0, 0.02, count)
    places = shares.real * size.real, shares.imag * size.imag
    heights_m = np.resize(flaws.levels_m, count) + rng.uniform(-spread_m, spread_m, count)
    return np.column_stack([*places, heights_m]).round(2)


def _route(
    rng: np.random.Generator, size: complex, flaws: Flaws, duration_s: float
) -> tuple[Trajectory, np.ndarray]:
    """From rest, through rounded corners that turn by 140 degrees at the most."""
    corners, length_m = [size / 2, size / 2 + 2 * np.exp(2j * np.pi * rng.random())], 0.0
    while length_m < 1.3 * flaws.speed_m_s * duration_s + 5:
        leg = complex(*rng.uniform(0.12, 0.88, 2) * (size.real, size.imag)) - corners[-1]
        if abs(leg) > 2.5 and abs(np.angle(leg / (corners[-1] - corners[-2]))) < 2.45:
            corners.append(corners[-1] + leg)
            length_m += abs(leg)
    gone_m = np.r_[0, np.abs(np.diff(corners)).cumsum()]
    path = np.interp(np.arange(0, gone_m[-1], 0.02), gone_m, corners)
    path = gaussian_filter1d(path, 20 + 20 * flaws.speed_m_s, mode="nearest")
    gone_m = np.r_[0, np.abs(np.diff(path)).cumsum()]

    time_s = np.arange(0, duration_s, 1 / _RATE_HZ)
    is_stopped = (time_s < 1.5) | (abs(time_s - duration_s / 2) < flaws.parked_s / 2)
    is_stopped |= flaws.only_at_stops & (time_s % 6 > 3)
    pace = uniform_filter1d(1.0 - is_stopped, _RATE_HZ, mode="nearest").round(6)
    pace *= np.exp(0.15 * _wander(rng, len(time_s), 3.0))
    driven_m = np.cumsum(flaws.speed_m_s * pace) / _RATE_HZ
    place = np.interp(driven_m, gone_m, path)
    yaw = np.interp(driven_m, gone_m, np.unwrap(np.angle(np.gradient(path))))
    return Trajectory(time_s, np.column_stack([place.real, place.imag, wrap_angle(yaw)])), pace > 0


def _wander(rng: np.random.Generator, count: int, lasting_s: float) -> np.ndarray:
    """Smooth noise with a deviation of one."""
    width = lasting_s * _RATE_HZ
    return gaussian_filter1d(rng.normal(size=count), width) * np.sqrt(2 * np.sqrt(np.pi) * width)


def _field(rng: np.random.Generator, place: np.ndarray, lasting_m: float) -> np.ndarray:
    """A fixed function of the place with a deviation of one."""
    waves = rng.normal(0, 1 / lasting_m, (24, 2)) @ (1, 1j)
    return np.cos((place[:, None] * waves).real + rng.uniform(0, 7, 24)).sum(axis=1) / np.sqrt(12)


def ranges_along(
    rng: np.random.Generator,
    flaws: Flaws,
    truth: Trajectory,
    is_moving: np.ndarray,
    anchors: np.ndarray,
    offsets_m: np.ndarray,
) -> list[Measurement]:
    yaws, end_s, lobe = np.unwrap(truth.poses[:, 2]), truth.time_s[-1], rng.uniform(0, 7)
    track = truth.poses[:, :2] @ (1, 1j) + flaws.arm_m * np.exp(1j * yaws)
    places, items = anchors[:, :2] @ (1, 1j), []
    for index, (anchor, offset_m) in enumerate(zip(anchors, offsets_m, strict=True)):
        time_s = np.arange(0.2 + index / len(anchors) / flaws.rate_hz, end_s - 1, 1 / flaws.rate_hz)
        here, yaw, moving = (np.interp(time_s, truth.time_s, v) for v in (track, yaws, is_moving))
        away, count = places[index] - here, len(time_s)
        z_m = _HEIGHT_M + (0 if truth.z_m is None else np.interp(time_s, truth.time_s, truth.z_m))
        range_m = (1 + flaws.scale) * np.hypot(abs(away), anchor[2] - z_m) + offset_m
        range_m += flaws.local_m * _field(rng, here, rng.uniform(0.5, 3))
        range_m += flaws.pattern_m * np.cos(np.angle(away) - yaw + lobe)
        range_m += flaws.blocked_m * np.clip(2.5 * (_field(rng, here, 3.0) - 0.85), 0, 1)
        if index == len(anchors) - 1:
            range_m += 0.5 * (abs(time_s - end_s / 2) < flaws.parked_s / 2 - 3)
        range_m += rng.normal(0, flaws.noise_m, count)
        range_m += rng.exponential(0.6, count) * (rng.random(count) < 0.02)
        window = max(round(flaws.smoothing_s * flaws.rate_hz), 1)
        range_m = uniform_filter1d(range_m, window, mode="nearest", origin=(window - 1) // 2)
        rank = (np.abs(places - here[:, None]) < abs(away)[:, None]).sum(axis=1)
        is_heard = (rng.random(count) < 0.95) & (rank < (flaws.heard or len(anchors)))
        is_heard &= abs(time_s - 0.75 * end_s) >= flaws.outage_s / 2
        is_heard &= ~(flaws.only_at_stops & (moving > 0))
        stamps = time_s + flaws.late_s + rng.uniform(0, 0.004, count)
        rounded = np.round(range_m / flaws.rounding_m) * flaws.rounding_m
        rows = zip(stamps[is_heard].tolist(), rounded[is_heard].tolist(), strict=True)
        items += [Range(stamp, index + 1, value) for stamp, value in rows]
    return items


def motion_along(rng: np.random.Generator, flaws: Flaws, truth: Trajectory) -> list[Measurement]:
    """Odometry and headings. A walker's steps come twice a second."""
    time_s, yaws, items = truth.time_s, np.unwrap(truth.poses[:, 2]), []
    if flaws.imu_offset_rad is not None:
        read = yaws + flaws.imu_offset_rad + rng.normal(0, 5e-4) * time_s
        read = wrap_angle(read + rng.normal(0, 0.01, len(read)))
        items += map(Heading, time_s[::2].tolist(), read[::2].tolist())
    if flaws.odometry == "none":
        return items
    share, veer = _ODOMETRY[flaws.odometry]
    step, turn = np.diff(truth.poses[:, :2] @ (1, 1j)) * np.exp(-1j * yaws[:-1]), np.diff(yaws)
    slips = 0.01 * np.sqrt(abs(step)) * rng.normal(size=(2, len(step)))
    turn = turn * (1 + share * _wander(rng, len(step), 2.0)) + rng.normal(0, veer) * abs(step)
    step = step * (rng.normal(1, 0.02 + share / 3) + share * _wander(rng, len(step), 2.0))
    yaw = np.r_[0, np.cumsum(turn + slips[0])]
    track = np.r_[0, np.cumsum((step + slips[1]) * np.exp(1j * yaw[:-1]))]
    every = _RATE_HZ // 2 if flaws.odometry == "steps" else 1
    poses = np.column_stack([track.real, track.imag, wrap_angle(yaw)])[::every].round(5).tolist()
    return [*items, *map(Odometry, time_s[::every].tolist(), map(Pose._make, poses))]

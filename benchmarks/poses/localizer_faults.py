"""What can go wrong on a run, put into measurements that were made without it."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Odometry, Pose, RayTracer, Site, wrap_angle
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.radio import Paths
from mpc_localization.recording import Measurement, order_key


def silenced(case: Case, start_s: float, end_s: float, anchor: int | None = None) -> Case:
    """One anchor, or all, unheard for a time."""

    def drop(item: Measurement) -> Measurement | None:
        is_hit = isinstance(item, Paths) and anchor in (None, item.anchor)
        return None if is_hit and start_s <= item.time_s < end_s else item

    return case.changed(drop)


def delayed(case: Case, offset_m: float) -> Case:
    """Every length too long, as with an antenna delay that was never calibrated."""
    return case.changed(
        lambda item: (
            dataclasses.replace(item, length_m=item.length_m + offset_m)
            if isinstance(item, Paths)
            else item
        )
    )


def misdrawn(case: Case, wall: int, shift_m: float) -> Case:
    """One of a ring of walls drawn too far out; its neighbours are drawn on to meet it."""
    walls = case.site.walls.copy()
    along = walls[wall, 2:] - walls[wall, :2]
    shift = shift_m * np.array([along[1], -along[0]]) / np.linalg.norm(along)
    walls[wall] += np.tile(shift, 2)
    walls[wall - 1, 2:] += shift
    walls[(wall + 1) % len(walls), :2] += shift
    return dataclasses.replace(case, site=dataclasses.replace(case.site, walls=walls))


def misplaced(site: Site, shift_m: ArrayLike) -> Site:
    """With the first anchor listed this far off in x and y."""
    first, *others = site.anchors
    position = tuple((first.position + np.append(shift_m, 0.0)).tolist())
    return dataclasses.replace(
        site, anchors=[dataclasses.replace(first, position=position), *others]
    )


def with_new_odometry(case: Case, seed: int) -> Case:
    """Odometry made anew from the truth: 2% long, turning 0.01 rad a metre, and slipping."""
    rng, times = np.random.default_rng(seed), case.truth.time_s.tolist()
    poses, odometry = (
        [Pose(*row) for row in case.truth.poses.tolist()],
        [Odometry(times[0], Pose())],
    )
    for time_s, before, after in zip(times[1:], poses, poses[1:], strict=False):
        x, y, yaw = before.step_to(after)
        distance_m = math.hypot(x, y)
        slip_m, slip_rad = rng.normal(0, 0.015 * math.sqrt(distance_m), 2)
        step = Pose(1.02 * x + slip_m, 1.02 * y, yaw + 0.01 * distance_m + slip_rad)
        odometry.append(Odometry(time_s, odometry[-1].pose.compose(step)))
    radio = [item for item in case.measurements if not isinstance(item, Odometry)]
    return dataclasses.replace(case, measurements=sorted([*odometry, *radio], key=order_key))


def as_measured(case: Case, seed: int, is_sparse: bool = False) -> Case:
    """Ray-traced paths, made to look like those of a 60 GHz campaign.

    Poses are 0.5 m and 1 s apart. Lengths scatter by 0.1 m and azimuths by 1.5 degrees; there is
    no elevation and no SNR, and gains scatter by 3 dB. The anchor is turned by 1.6 degrees. One
    path in ten is missed, and the direct one at a quarter of the poses more. Four paths in five
    are clutter: half come from pillars that stay, half are new each time.

    If it ``is_sparse``, the direct path goes missing for several poses in a row, and so do a third
    of the single bounces and most double ones. The plan then holds only the four longest walls,
    each 5 cm off, as if the rest were an open hall.
    """
    rng = np.random.default_rng(seed)
    anchor, bounds = np.array(case.site.anchors[0].position), case.site.bounds()
    pillars = np.column_stack([rng.uniform(*bounds, (60, 2)), np.full(60, 1.5)])
    kept, tracer, is_shadowed = case.measurements[::5], RayTracer(case.site), False
    poses = case.truth.at([paths.time_s for paths in kept])
    degraded: list[Measurement] = []
    for second, (paths, pose) in enumerate(zip(kept, poses, strict=True)):
        assert isinstance(paths, Paths)
        antenna = np.array([*pose[:2], case.values["antenna.z"]])
        true = np.array([paths.length_m, paths.aoa_az_rad, paths.aod_az_rad, paths.gain_db])
        rays = tracer.trace(paths.anchor, antenna)
        order = rays.order[np.abs(true[0, :, None] - rays.length_m).argmin(axis=1)]
        if is_sparse:
            is_shadowed = rng.random() < (0.7 if is_shadowed else 0.12)
            true = true[:, rng.random(len(paths)) > np.array([is_shadowed, 0.33, 0.85])[order]]
        else:
            is_direct = true[0] < math.dist(antenna, anchor) + 1e-3
            true = true[:, (rng.random(len(paths)) > 0.1) & ~(is_direct & (rng.random() < 0.25))]
        count = 2 * max(true.shape[1], 3 + is_sparse)
        lasting = _pillar_paths(pillars[:count], anchor, antenna, Pose(*pose))
        passing = rng.uniform([0, -np.pi, -np.pi], [25, np.pi, np.pi], (count, 3)).T
        passing[0] += math.dist(antenna, anchor)
        clutter = np.hstack([lasting, passing])
        gains = -68 - 20 * np.log10(clutter[0]) - rng.uniform(8, 30, 2 * count)
        columns = np.hstack([true, np.vstack([clutter, gains])])
        columns += rng.normal(0, [[0.1], [0.026], [0.026], [3.0]], columns.shape)
        length, arrival, departure, gain = columns
        departure -= math.radians(1.6)
        angles = {"aoa_az_rad": wrap_angle(arrival), "aod_az_rad": wrap_angle(departure)}
        degraded.append(Paths(float(second), paths.anchor, length, gain_db=gain, **angles))
    truth = dataclasses.replace(case.truth, time_s=np.arange(float(len(kept))), poses=poses)
    walls = case.site.walls[np.argsort(-segment_lengths(case.site.walls), kind="stable")[:4]]
    site = dataclasses.replace(case.site, walls=walls + rng.normal(0, 0.05, walls.shape))
    return dataclasses.replace(
        case, site=site if is_sparse else case.site, measurements=degraded, truth=truth
    )


def _pillar_paths(
    pillars: np.ndarray, anchor: np.ndarray, antenna: np.ndarray, pose: Pose
) -> np.ndarray:
    out, back = pillars - anchor, pillars - antenna
    lengths = np.linalg.norm(out, axis=1) + np.linalg.norm(back, axis=1)
    arrivals = np.arctan2(back[:, 1], back[:, 0]) - pose.yaw
    return np.array([lengths, arrivals, np.arctan2(out[:, 1], out[:, 0])])

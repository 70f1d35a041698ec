"""Quick runs for the localizer's tests: traced paths with noise and clutter, without a signal."""

import dataclasses

import numpy as np

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import (
    Anchor,
    Heading,
    Odometry,
    Pose,
    RayTracer,
    Site,
    Trajectory,
    wrap_angle,
)
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.radio import Paths, Range
from mpc_localization.recording import order_key

CORNERS = np.array([(0, 0), (9, 0.2), (9.2, 4), (6, 4.2), (6.1, 7), (0, 6.4)], float)
ROOM = Site(ring_walls(CORNERS), 0.0, 2.9, (Anchor(1, (1.2, 1.6, 1.9)), Anchor(2, (5, 5.6, 1.7))))
FIELD = Site(anchors=[Anchor(n, (x, y, 2)) for n, (x, y) in enumerate(CORNERS[[0, 1, 4, 5]])])
HEIGHT_M = 1.2
BOTH_METHODS = ["mixture", "wilding"]


def circle(duration_s, speed=0.5, radius=1.5, centre=(3.5, 2.8), rate_hz=10):
    """Counter-clockwise laps, facing ahead."""
    times = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    angles = speed / radius * times
    x, y = centre[0] + radius * np.cos(angles), centre[1] + radius * np.sin(angles)
    return Trajectory(times, np.column_stack([x, y, wrap_angle(angles + np.pi / 2)]))


def odometry_of(truth, rng, carried_at_s=None):
    """With a scale error, a drift and noise; it misses the step in which the robot is carried."""
    poses = [Pose(*row) for row in truth.poses.tolist()]
    readings = [Odometry(float(truth.time_s[0]), Pose(30.0, -4.0, 1.0))]
    for time_s, before, after in zip(truth.time_s[1:].tolist(), poses, poses[1:], strict=False):
        step = Pose() if time_s == carried_at_s else before.step_to(after)
        slip, turn = rng.normal(0, 0.01, 2) * np.sqrt(np.hypot(step.x, step.y))
        step = Pose(1.02 * step.x + slip, step.y, step.yaw + 0.01 * step.x + turn)
        readings.append(Odometry(time_s, readings[-1].pose.compose(step)))
    return readings


def paths_at(tracer, anchor, time_s, antenna, rng, angles=False):
    """Most rays, at 2 cm and 1 degree, and four paths of clutter."""
    rays = tracer.trace(anchor.id, (*antenna[:2], HEIGHT_M))
    seen = rng.random(len(rays)) < 0.95 - 0.2 * rays.order
    direct_m = np.linalg.norm(rays.point - anchor.position)
    length = np.r_[rays.length_m[seen], direct_m + rng.uniform(0.3, 15, 4)]
    gain = np.r_[-6.0 * rays.order[seen], np.full(4, -14.0)] - 20 * np.log10(length)
    columns = {"gain_db": gain + rng.normal(0, 2, len(gain))}
    ends = {"aoa": (rays.arrival, antenna[2]), "aod": (rays.departure, anchor.yaw_rad)}
    for name, (directions, yaw) in ends.items() if angles else ():
        azimuth = np.r_[azimuth_elevation(directions[seen])[0] - yaw, rng.uniform(-3, 3, 4)]
        columns[f"{name}_az_rad"] = wrap_angle(azimuth + rng.normal(0, 0.017, len(azimuth)))
    length += anchor.length_offset_m + rng.normal(0, 0.02, len(length))
    return Paths(time_s, anchor.id, length, bandwidth_hz=2e9, **columns)


def quick_case(
    truth,
    site=ROOM,
    *,
    radio="paths",
    odometry=True,
    heading=False,
    mounting=(0, 0, 0),
    lag_s=0.0,
    carried_at_s=None,
    seed=0,
):
    """``radio`` is paths, angles or ranges; its stamps come ``lag_s`` after the odometry's."""
    rng, tracer = np.random.default_rng(seed), RayTracer(site)
    items = odometry_of(truth, rng, carried_at_s) if odometry else []
    for time_s in (truth.time_s[:-1] + lag_s).tolist():
        base = Pose(*truth.at(time_s).tolist())
        antenna = base.compose(Pose(*mounting))
        if heading:
            items.append(Heading(time_s, wrap_angle(base.yaw + rng.normal(0, 0.05))))
        for anchor in site.anchors:
            if radio == "ranges":
                distance = np.linalg.norm(np.subtract((*antenna[:2], HEIGHT_M), anchor.position))
                items.append(Range(time_s, anchor.id, distance + rng.normal(0, 0.05)))
            else:
                items.append(paths_at(tracer, anchor, time_s, antenna, rng, radio == "angles"))
    names = ("antenna.x", "antenna.y", "antenna.yaw_deg", "antenna.z")
    values = dict(zip(names, (*mounting[:2], np.degrees(mounting[2]), HEIGHT_M), strict=True))
    return Case(site, truth, sorted(items, key=order_key), values)


def kidnapped(duration_s, at_s, seed=0):
    """Laps, with a jump to a quarter of a lap further on."""
    truth, later = circle(duration_s), circle(duration_s + 6)
    poses = np.where((truth.time_s < at_s)[:, None], truth.poses, later.at(truth.time_s + 6))
    return quick_case(dataclasses.replace(truth, poses=poses), carried_at_s=at_s, seed=seed)


def started(case, method="mixture"):
    """A localizer for the case, at its start pose."""
    settings = LocalizerSettings.from_values({**case.values, "localizer.method": method})
    localizer = create_localizer(case.site, settings)
    localizer.set_pose(Pose(*case.truth.poses[0].tolist()))
    return localizer


def numerical_jacobian(function, point, step=1e-6):
    """(..., N) central differences."""
    columns = [function(point + d) - function(point - d) for d in step * np.eye(len(point))]
    return np.stack(columns, axis=-1) / (2 * step)


def one(mean, variance=0.01):
    """A single hypothesis."""
    return Hypotheses.born(np.array([mean], float), variance * np.eye(len(mean))[None])

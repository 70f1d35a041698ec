"""Drives for the survey's benchmarks and tests, and the alignment that they are judged after."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.poses import installations
from benchmarks.poses.installations import Flaws
from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Odometry, Pose, Site, Trajectory
from mpc_localization.localization import LocalizerSettings
from mpc_localization.localization.survey import Survey, survey
from mpc_localization.localization.survey.adjustment.motion import chained, places, steps_between
from mpc_localization.radio import Paths, Range, RssiScan
from mpc_localization.recording import order_key

ANTENNA_M = 0.4


def alignment(ours: np.ndarray, theirs: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The rigid motion that best takes some ``x + iy`` onto others."""
    turn = np.exp(1j * np.angle(np.sum((theirs - theirs.mean()) * np.conj(ours - ours.mean()))))
    return lambda points: (points - ours.mean()) * turn + theirs.mean()


def anchor_places(site: Site, like: Site) -> np.ndarray:
    """``x + iy`` of a site's anchors, in another's order."""
    return places(np.array([site.anchor(anchor.id).position for anchor in like.anchors]))


def aligned_errors_m(found: np.ndarray, truth: Site) -> np.ndarray:
    """Of each anchor, after a rigid alignment."""
    true = anchor_places(truth, truth)
    return np.abs(alignment(found, true)(found) - true)


def surveyed(case: Case, **given: object) -> Survey:
    """From the case's true start pose, with nothing of its site."""
    settings = LocalizerSettings.from_values(case.values, strict=False)
    return survey(case.measurements, settings, initial_pose=Pose(*case.truth.poses[0]), **given)


def alternate(case: Case) -> tuple[Case, Case]:
    """Every other stamp's snapshots or scans, and the rest; both keep the odometry."""
    stamps = sorted({m.time_s for m in case.measurements if isinstance(m, Paths | RssiScan)})

    def without(dropped: set[float]) -> Case:
        return case.changed(
            lambda m: None if isinstance(m, Paths | RssiScan) and m.time_s in dropped else m
        )

    return without(set(stamps[1::2])), without(set(stamps[::2]))


def route_through(
    corners: Sequence[complex], speed: float = 0.6, rate_hz: float = 10
) -> Trajectory:
    """Straight legs at one speed."""
    points = np.array(corners, complex)
    gone_m = np.append(0.0, np.cumsum(np.abs(np.diff(points))))
    time_s = np.arange(0, gone_m[-1] / speed, 1 / rate_hz)
    track = np.interp(speed * time_s, gone_m, points)
    return Trajectory(
        time_s, np.column_stack([track.real, track.imag, np.angle(np.gradient(track))])
    )


def range_drive(site: Site, truth: Trajectory, seed: int, reach_m: float = 40.0) -> Case:
    """Ranges with 5 cm of noise, a bias of 3 cm that belongs to the place, and blocked stretches.

    The odometry has errors of scale, of turns and of drift, and it slips.
    """
    rng, track = np.random.default_rng(seed), places(truth.poses)
    steps = steps_between(truth.poses[:-1], truth.poses[1:])
    length_m = np.abs(places(steps))
    steps += rng.normal(size=steps.shape) * np.sqrt(length_m)[:, None] * (0.015, 0.005, 0.015)
    steps *= 1 + rng.normal(0, 0.02, 3)[[0, 0, 1]]
    steps[:, 2] += rng.normal(0, 0.015) * length_m
    wheels = chained(np.zeros(3), steps).tolist()
    items = list(map(Odometry, truth.time_s.tolist(), map(Pose._make, wheels)))

    def field(size_m: float) -> np.ndarray:
        waves = rng.normal(0, 1 / size_m, (2, 12))
        return np.cos(truth.poses[:, :2] @ waves + rng.uniform(0, 7, 12)).sum(axis=1) / np.sqrt(6)

    for anchor in site.anchors:
        distance_m = np.hypot(
            np.abs(track - complex(*anchor.position[:2])), anchor.position[2] - ANTENNA_M
        )
        range_m = distance_m + anchor.length_offset_m + 0.03 * field(1.5)
        range_m += rng.normal(0, 0.05, len(track)) + (field(2.0) > 1.1) * np.exp(0.5 * field(1.0))
        heard = distance_m < reach_m
        rows = zip(truth.time_s[heard].tolist(), range_m[heard].tolist(), strict=True)
        items += [Range(time_s, anchor.id, value) for time_s, value in rows]
    return Case(site, truth, sorted(items, key=order_key), {"antenna.z": ANTENNA_M})


def as_from_slam(truth: Trajectory, seed: int) -> Trajectory:
    """Poses that wander off by some centimetres, and jump back at a loop closure every 10 m."""
    rng, track = np.random.default_rng(seed), places(truth.poses)
    length_m = np.abs(np.gradient(track))
    error = np.cumsum(rng.normal(size=(len(track), 3)) * np.sqrt(length_m)[:, None], axis=0)
    loop = np.cumsum(length_m) // 10
    error -= error[np.searchsorted(loop, loop)]
    return dataclasses.replace(truth, poses=truth.poses + error * (0.02, 0.02, 0.005))


def installed(seed: int, flaws: Flaws) -> Case:
    """A random installation, with its site as it really is."""
    case, true_site = installations.installation(seed, flaws)
    return dataclasses.replace(case, site=true_site)


def warehouse(seed: int, flaws: Flaws, rows: int, columns: int) -> Case:
    """Anchors on a grid under a high roof; a drive up and down the aisles, and back around."""
    rng = np.random.default_rng([seed, 2])
    pitch_m, height_m = rng.uniform(8, 12), rng.uniform(3, 7)
    grid = np.mgrid[:columns, :rows].reshape(2, -1).T * pitch_m
    anchors = np.column_stack([grid, np.full(len(grid), height_m)])
    anchors += rng.normal(0, (0.5, 0.5, 0.1), anchors.shape)
    ends = np.array([-0.4, columns - 0.6])
    aisles = [x + 1j * (row - 0.3) for row in range(rows) for x in ends[:: (-1) ** row]]
    side = aisles[-1].real + 0.4 * np.sign(aisles[-1].real)
    corners = [*aisles, side + 1j * aisles[-1].imag, side - 0.7j, 0.5 - 0.7j]
    legs = route_through(pitch_m * np.array(corners), 1.5, 20)
    is_moving = legs.time_s > 0
    track = gaussian_filter1d(places(legs.poses), 10, mode="nearest")
    poses = np.column_stack([track.real, track.imag, np.angle(np.gradient(track))])
    truth = Trajectory(legs.time_s, poses)
    flaws = dataclasses.replace(flaws, heard=4, only_at_stops=False)
    offsets_m = flaws.offset_m + rng.normal(0, 0.03, len(anchors))
    items = installations.ranges_along(rng, flaws, truth, is_moving, anchors, offsets_m)
    items += installations.motion_along(rng, flaws, truth)
    values = {"antenna.x": flaws.arm_m, "antenna.z": ANTENNA_M}
    return Case(installations.site_of(anchors, offsets_m), truth, items, values)


def factory(
    seed: int, count: int = 30, reach_m: float = 30.0, blocked: float = 0.2
) -> tuple[Site, list[tuple[int, int, float]]]:
    """Anchors some 12 m apart, and five ranges of each link; an eighth of those in reach fail."""
    rng = np.random.default_rng([seed, 3])
    rows = round(np.sqrt(count / 1.5))
    spots = 12 * (
        np.array(np.divmod(np.arange(count), rows)).T + rng.uniform(-0.4, 0.4, (count, 2))
    )
    offsets_m = rng.normal(rng.normal(0, 0.15), 0.05, count)
    site = installations.site_of(np.column_stack([spots, np.full(count, 4.0)]), offsets_m)
    one, other = np.triu_indices(count, 1)
    apart_m = np.abs(places(spots[one] - spots[other]))
    range_m = apart_m + (offsets_m[one] + offsets_m[other]) / 2 + rng.normal(0, 0.04, len(one))
    range_m += (rng.random(len(one)) < blocked) * (0.1 + rng.exponential(1.0, len(one)))
    kept = np.flatnonzero((apart_m < reach_m) & (rng.random(len(one)) > 0.125)).repeat(5)
    read_m = range_m[kept] + rng.normal(0, 0.05, len(kept))
    ids = (1 + one[kept]).tolist(), (1 + other[kept]).tolist()
    return site, list(zip(*ids, read_m.tolist(), strict=True))

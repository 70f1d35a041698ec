"""Simulated drives among anchors, and their replay into the diagnosis."""

import math

import numpy as np

from benchmarks.poses.localizer_runs import Case
from mpc_localization.geometry import Anchor, Odometry, Pose, Site, Trajectory
from mpc_localization.localization.diagnosis import Diagnosis
from mpc_localization.localization.motion.odometry import OdometryFeed
from mpc_localization.radio import Range


def dead_reckoned(case):
    """Each range with the pose by odometry alone, which is ``None`` while there is none."""
    feed, pose = OdometryFeed(), Pose()
    for item in case.measurements:
        if isinstance(item, Odometry):
            pose = pose.compose(feed.take(item) or Pose())
        elif isinstance(item, Range):
            step = feed.carry_on(item.time_s)
            pose = pose.compose(step or Pose())
            yield item, None if step is None else pose


def history(case, from_s=0.0, to_s=float("inf"), diagnosis=None):
    """``(seconds since from_s, findings)`` for each change of the findings."""
    diagnosis = diagnosis or Diagnosis(case.site, case.values.get("antenna.z", 0.0))
    start_s = case.measurements[0].time_s
    changes, last = [], diagnosis.findings
    for reading, pose in dead_reckoned(case):
        if reading.time_s - start_s > to_s:
            break
        if reading.time_s - start_s >= from_s:
            diagnosis.observe(reading, pose)
            if diagnosis.findings != last:
                last = diagnosis.findings
                changes.append((reading.time_s - start_s - from_s, last))
    return changes


HALL = ((0.0, 0.0, 2.5), (14.0, 1.0, 2.5), (11.0, 9.0, 2.5), (1.0, 7.0, 2.5))


def drive(
    seed, anchors=HALL, duration_s=60.0, noise_m=0.05, *, rough=0.0, blocked=0.0, parked=(0, 0)
):
    """A wander at 0.5 m/s and a height of 0.3 m, with ranges at 4 Hz and drifting odometry.

    ``rough`` from 0 to 1 scales the errors of sound radios: offsets, scale, and errors that
    persist over metres. Links read long for a share ``blocked`` of the time, by echo or by delay.
    """
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, duration_s, 0.25)
    anchors = np.array(anchors, float)
    low, high = np.array([2.0, 2.0]), np.array([10.0, 6.5])
    pose, odometry, goal = Pose(*rng.uniform(low, high), rng.uniform(-3, 3)), Pose(), None
    scale, drift = 1 + rng.choice([-0.03, 0.03]), rng.choice([-0.02, 0.02])
    gain = 1 + rough * rng.uniform(-0.08, 0.08)
    offsets_m = rough * (rng.uniform(-0.5, 1) + rng.uniform(-0.3, 0.3, len(anchors)))
    slow_m, echoes = np.zeros(len(anchors)), {}
    poses, measurements = [], []
    for now_s in time_s:
        if goal is None or math.dist(goal, pose[:2]) < 1:
            goal = rng.uniform(low, high)
        aim = pose.step_to(Pose(*goal))
        step_m = 0.0 if parked[0] <= now_s < parked[1] else 0.125
        turn = float(np.clip(math.atan2(aim.y, aim.x), -step_m, step_m))
        pose = pose.compose(Pose(step_m, 0, turn))
        slip = step_m * (drift + rng.normal(0, 0.02))
        odometry = odometry.compose(Pose(scale * step_m, 0, turn + slip))
        poses.append(pose)
        measurements.append(Odometry(now_s, odometry))
        keep = math.exp(-step_m / 2)
        slow_m = keep * slow_m + math.sqrt(1 - keep**2) * rng.normal(0, 0.15 * rough, len(anchors))
        for k, anchor in enumerate(anchors):
            if rng.random() < step_m / 10 or now_s == 0:
                echoes[k] = None
                if rng.random() < blocked:
                    image = anchor + np.append(rng.normal(0, 4, 2), 0) * rng.integers(2)
                    echoes[k] = image, rng.exponential(2) * rng.integers(2)
            length_m = math.dist(anchor, (pose.x, pose.y, 0.3))
            if echoes[k]:
                image, delay_m = echoes[k]
                length_m = max(length_m, math.dist(image, (pose.x, pose.y, 0.3)) + delay_m)
            range_m = gain * length_m + offsets_m[k] + slow_m[k] + rng.normal(0, noise_m)
            wild = rng.random() < 0.005 * rough
            measurements.append(Range(now_s, k + 1, range_m * (rng.random() if wild else 1)))
    site = Site(anchors=[Anchor(k + 1, tuple(anchor)) for k, anchor in enumerate(anchors)])
    return Case(site, Trajectory(time_s, np.array(poses)), measurements, {"antenna.z": 0.3})


def without_odometry(case):
    return case.changed(lambda item: item if isinstance(item, Range) else None)

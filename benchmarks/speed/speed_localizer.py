"""Processor time of one anchor's update, on one core, from simulated signals at 2 GHz.

A step is the mean over a run of 20 s, with its odometry, searches and start. The building has
2,000 walls and 50 anchors; the robot circles in one of its rooms and hears that room's anchor, and
the single room is that room alone. The peers do one part of a step each, on 25 rays and 25 paths:
Stone Soup's `PDAHypothesiser` weighs the pairings of each ray by itself, and filterpy's `update`
takes 25 lengths into 30 states. Ours does both, for all rays jointly.

The last table is from `plaza1`, whose ranges also pay for the searches and the diagnosis.
"""

import dataclasses
import datetime
import time

import numpy as np

from benchmarks.harness import Unavailable, median_ms, table
from benchmarks.poses.localizer_runs import Case, scenario
from benchmarks.speed.building import office_building
from mpc_localization import sim
from mpc_localization.geometry import Odometry, Pose, Site
from mpc_localization.geometry.segments import ring_walls
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.localization.sensors.paths.association import Matcher
from mpc_localization.localization.sensors.paths.prediction import Expected
from mpc_localization.localization.sensors.paths.records import Detections
from mpc_localization.localization.sensors.paths.sounding import Sounding
from mpc_localization.radio import Paths, Range

TITLE = "Speed of the localizer"
_RAYS, _STATES, _SIGMA_M, _DETECTION, _CLUTTER = 25, 30, 0.03, 0.8, 0.5
_REPEATS = 3


def _step_ms(case: Case, method: str = "mixture") -> tuple[float, float, float]:
    """The mean and 99th percentile of a step, and the time to the first pose, at their best."""
    settings = LocalizerSettings.from_values({**case.values, "localizer.method": method})
    figures = []
    for _ in range(_REPEATS):
        marks = [time.process_time()]
        localizer = create_localizer(case.site, settings)
        localizer.set_pose(Pose(*case.truth.poses[0].tolist()))
        for measurement in case.measurements:
            localizer.update(measurement)
            if isinstance(measurement, Paths):
                marks.append(time.process_time())
        first, *steps = 1e3 * np.diff(marks)
        figures.append((np.mean(steps), np.percentile(steps, 99), first))
    mean, rare, first = np.min(figures, axis=0).tolist()
    return mean, rare, first


def _ranges_and_odometry() -> str:
    case = Case.recorded("plaza1")
    localizer = create_localizer(case.site, LocalizerSettings.from_values(case.values))
    localizer.set_pose(Pose(*case.truth.poses[0].tolist()))
    times_us: dict[type, list[float]] = {Odometry: [], Range: []}
    for measurement in case.measurements:
        start_s = time.thread_time()
        localizer.update(measurement)
        times_us[type(measurement)].append(1e6 * (time.thread_time() - start_s))
    rows = [
        [kind.__name__.lower(), np.median(each), np.mean(each), np.percentile(each, 99)]
        for kind, each in times_us.items()
    ]
    return table(["update with its pose", "median (µs)", "mean (µs)", "99% (µs)"], rows)


def _room_and_building() -> tuple[Case, Case]:
    building = office_building()
    heard = building.anchors[:1]
    room = Site(ring_walls(np.array([(0, 0), (6, 0), (6, 5), (0, 5)], float)), 0.0, 3.0, heard)
    route = np.array([(3, 1), (5, 1), (5, 4), (2, 3.5), (3, 1)], float)
    like = scenario("one_anchor_2ghz", 20, channel__max_order=2)
    worlds = (sim.World(site) for site in (room, dataclasses.replace(building, anchors=heard)))
    small, large = (Case.simulated(dataclasses.replace(like, world=w, route=route)) for w in worlds)
    return small, dataclasses.replace(
        large, site=dataclasses.replace(large.site, anchors=building.anchors)
    )


def _parts() -> list[list[object]]:
    try:
        from stonesoup.hypothesiser.probability import PDAHypothesiser
        from stonesoup.models.measurement.linear import LinearGaussian
        from stonesoup.models.transition.linear import RandomWalk
        from stonesoup.predictor.kalman import KalmanPredictor
        from stonesoup.types.detection import Detection
        from stonesoup.types.state import GaussianState
        from stonesoup.types.track import Track
        from stonesoup.updater.kalman import KalmanUpdater
    except ImportError as error:
        raise Unavailable("this needs stonesoup") from error
    from filterpy.kalman import update

    rng, now = np.random.default_rng(0), datetime.datetime(2000, 1, 1)
    expected_m = np.sort(rng.uniform(3, 25, _RAYS))
    measured_m = expected_m + rng.normal(0, _SIGMA_M, _RAYS)
    jacobian, covariance = rng.normal(0, 0.3, (_RAYS, _STATES)), 0.02**2 * np.eye(_STATES)

    model = LinearGaussian(1, (0,), np.array([[_SIGMA_M**2]]))
    weigher = PDAHypothesiser(
        KalmanPredictor(RandomWalk(1e-9)), KalmanUpdater(model), _CLUTTER, _DETECTION
    )
    detections = {Detection([length], now, measurement_model=model) for length in measured_m}

    def stone_soup() -> None:
        for length in expected_m:
            weigher.hypothesise(Track([GaussianState([length], [[1e-3]], now)]), detections, now)

    def filterpy() -> None:
        update(
            np.zeros(_STATES),
            covariance,
            measured_m - expected_m,
            _SIGMA_M**2 * np.eye(_RAYS),
            jacobian,
        )

    rays, matcher, trust = Expected(_RAYS, 1, _STATES), Matcher(_RAYS), np.ones(_RAYS)
    rays.value, rays.jacobian = expected_m[:, None], jacobian[:, None].copy()
    rays.detection = np.full(_RAYS, _DETECTION)
    sounding = Sounding(0.0, 1, (0,), measured_m[None], np.full((1, _RAYS), _SIGMA_M**2))
    paths = Detections(sounding, sounding.variance, np.full(_RAYS, _CLUTTER), trust, 0.0, 0.0)

    def ours() -> None:
        matcher.prepare(paths, _STATES)
        matcher.associate(rays, covariance)
        matcher.correct(np.zeros(_STATES), covariance.copy(), trust)

    return [
        ["ours: association and update", median_ms(ours, 51)],
        ["Stone Soup: association alone", median_ms(stone_soup, 3)],
        ["filterpy: update alone", median_ms(filterpy, 51)],
    ]


def run() -> str:
    parts = table(["part of a step", "time (ms)"], _parts())
    room, building = _room_and_building()
    robot, walker = (
        Case.simulated(scenario(name, 20)) for name in ("one_anchor_2ghz", "body_2ghz")
    )
    rows = [
        ["robot, one anchor", "mixture", *_step_ms(robot)],
        ["robot, one anchor", "wilding (on filterpy)", *_step_ms(robot, "wilding")],
        ["walker, two anchors", "mixture", *_step_ms(walker)],
        ["single room", "mixture", *_step_ms(room)],
        ["building", "mixture", *_step_ms(building)],
    ]
    header = ["run", "method", "step (ms)", "99% (ms)", "to the first pose (ms)"]
    return "\n\n".join([table(header, rows), parts, _ranges_and_odometry()])

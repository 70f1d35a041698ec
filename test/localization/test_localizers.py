"""What both anchor-based methods promise."""

import dataclasses
import math

import numpy as np
import pytest
from support.localizer import BOTH_METHODS, FIELD, ROOM, circle, quick_case, started
from support.seeds import on_most_seeds

from mpc_localization import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Reflector, Site, Trajectory
from mpc_localization.localization import Integrity, LocalizerSettings, create_localizer
from mpc_localization.radio import Paths, Range, RssiScan

pytestmark = pytest.mark.parametrize("method", BOTH_METHODS)
SHORT = quick_case(circle(1))


@on_most_seeds
def test_a_pose_at_every_stamp_when_radio_and_odometry_interleave(method, seed):
    case = quick_case(circle(4), lag_s=0.07, seed=seed)
    outcome = case.locate(localizer__method=method)
    assert [e.time_s for e in outcome.estimates] == sorted({m.time_s for m in case.measurements})
    assert outcome.worst_m() < 0.06


def test_a_walker_with_a_heading_crosses_the_wrap(method):
    case = quick_case(circle(6), odometry=False, heading=True)
    assert np.ptp(case.truth.poses[:, 2]) > 6
    outcome = case.locate(localizer__method=method)
    assert outcome.score.percentile(90) < 0.08
    assert np.abs(outcome.score.yaw_error_rad).max() < 0.2


def test_spinning_with_a_lever_arm_leaves_the_base_still(method):
    times = np.arange(61) / 10
    spin = Trajectory(times, np.column_stack([0 * times + 3, 0 * times + 3, 1.2 * times]))
    case = quick_case(spin, mounting=(0.3, 0, math.pi / 2))
    assert case.locate(localizer__method=method).worst_m() < 0.06


@pytest.mark.parametrize(("offset_m", "scale"), [(0.15, 1.0), (0.75, 1.0), (0.0, 1.07)])
@on_most_seeds
def test_ranges_give_a_start_and_their_own_errors(method, offset_m, scale, seed):
    case = quick_case(circle(12, radius=2.2, rate_hz=5), FIELD, radio="ranges", seed=seed).changed(
        lambda m: Range(m.time_s, m.anchor, scale * m.range_m + offset_m) if type(m) is Range else m
    )
    outcome = case.locate(from_start=False, localizer__method=method)
    assert outcome.worst_m(6) < 0.12
    assert abs(outcome.score.yaw_error_rad[-1]) < 0.1
    # Half a lap tells what is added to a typical range, but hardly how it splits into the two.
    found = outcome.status.values
    added_m = found["range_offset_m"] + 5 * found["range_scale"]
    assert added_m == pytest.approx(offset_m + 5 * scale, abs=0.04)
    assert found["range_scale"] == pytest.approx(scale, abs=0.045)


def test_a_calibrated_site_is_honoured(method):
    anchor = dataclasses.replace(ROOM.anchors[0], length_offset_m=1.5)
    pillars = [Reflector(1, (7, 1, 1.2), 6.0), Reflector(1, (2, 8, 1.2), 9.0)]
    case = quick_case(
        circle(5), Site(anchors=[anchor], reflectors=pillars), odometry=False, heading=True
    )
    assert case.locate(localizer__method=method).score.percentile(90) < 0.15


def test_odometry_that_resets_makes_no_jump(method):
    case = quick_case(circle(4))
    origin = next(m.pose for m in case.measurements if type(m) is Odometry and m.time_s >= 2)

    def reset(item):
        if item.time_s < 2:
            return item
        return Odometry(item.time_s, origin.step_to(item.pose)) if type(item) is Odometry else None

    assert case.changed(reset).locate(localizer__method=method).worst_m() < 0.1


def test_odometry_that_stops_and_comes_back_makes_no_jump(method):
    case = quick_case(circle(6)).changed(
        lambda m: None if type(m) is Odometry and 2 < m.time_s < 5 else m
    )
    assert case.locate(localizer__method=method).worst_m() < 0.1


BAD = [
    Odometry(0.5, Pose(math.nan, 0, 0)),
    Odometry(0.5, Pose(0, 1e300, 0)),
    Odometry(math.inf, Pose()),
    Odometry(0.1, Pose()),
    Heading(0.5, math.inf),
    Heading(0.5, 0.0, -1.0),
    Range(0.5, 1, math.nan),
    Range(0.5, 7, 3.0),
    Paths(0.5, 1, np.array([2.0, math.nan])),
    Paths(0.5, 1, np.array([2.0]), gain_db=np.array([math.inf])),
    Paths(0.5, 1, np.array([2.0]), bandwidth_hz=math.nan),
    RssiScan(0.5, ("02:00:00:00:00:01",), np.array([math.nan])),
]


def test_refusals_and_questions_leave_the_state_untouched(method):
    plain, pestered = started(SHORT, method), started(SHORT, method)
    for item in SHORT.measurements:
        if item.time_s == 0.5:
            for bad in BAD:
                with pytest.raises(InputError):
                    pestered.update(bad)
            pestered.status(), pestered.views()
        one, other = plain.update(item), pestered.update(item)
        assert one.pose == other.pose
        assert np.array_equal(one.covariance, other.covariance)


@pytest.mark.parametrize(
    "covariance",
    [np.full((3, 3), math.nan), 1e30 * np.eye(3), -np.eye(3), np.eye(6), np.triu(np.ones((3, 3)))],
)
def test_an_absurd_start_covariance_is_refused(method, covariance):
    with pytest.raises(InputError, match="covariance"):
        started(SHORT, method).set_pose(Pose(), covariance)


def test_a_zero_covariance_is_widened_and_negative_correlations_are_kept(method):
    localizer = started(SHORT, method)
    localizer.set_pose(Pose(3, 3, 0), np.zeros((3, 3)))
    assert np.linalg.eigvalsh(localizer.update(Odometry(0, Pose())).covariance)[0] > 1e-3
    localizer.set_pose(Pose(4, 3, 0), [[0.2, -0.1, 0], [-0.1, 0.2, 0], [0, 0, 0.1]])
    estimate = localizer.update(Odometry(0.1, Pose()))
    assert estimate.pose == Pose(4, 3, 0)
    assert estimate.covariance[0, 1] == pytest.approx(-0.1)


def test_empty_paths_give_no_confidence(method):
    case = quick_case(circle(4)).changed(
        lambda m: m.select([]) if type(m) is Paths and m.time_s > 1 else m
    )
    estimates = case.locate(localizer__method=method).estimates
    assert (np.diff([np.trace(e.covariance) for e in estimates if e.time_s > 1]) > 0).all()
    assert estimates[-1].integrity is Integrity.DEGRADED


def test_reset_forgets_pose_and_time(method):
    localizer = started(SHORT, method)
    for item in SHORT.measurements:
        localizer.update(item)
    localizer.reset()
    assert localizer.update(Odometry(0.0, Pose())) is None
    assert localizer.status().integrity is Integrity.INITIALISING
    assert localizer.views() == []


@on_most_seeds
def test_views_tell_what_became_of_each_ray(method, seed):
    case = quick_case(circle(1), seed=seed)
    values = {**case.values, "field_of_view_deg": 180, "antenna.yaw_deg": 90}
    localizer = started(dataclasses.replace(case, values=values), method)
    for item in case.measurements:
        yaw = localizer.update(item).pose.yaw
    assert [view.rays.anchor for view in localizer.views()] == [1, 2]
    for view in localizer.views():
        leftward = view.rays.arrival[:, :2] @ (-math.sin(yaw), math.cos(yaw))
        clear = np.abs(leftward) > 0.1
        assert np.array_equal(view.in_view[clear], leftward[clear] > 0)
        assert 2 < view.associated.sum() < len(view.rays)


def test_a_site_without_anchors_is_refused(method):
    with pytest.raises(InputError, match="no anchors"):
        create_localizer(Site(), LocalizerSettings.from_values({"localizer.method": method}))

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpc_localization import InputError
from mpc_localization.geometry import AccessPoint, Anchor, Pose, Site, Trajectory, wrap_angle
from mpc_localization.geometry.pose import yaw_of_quaternion

poses = st.builds(Pose, st.floats(-50, 50), st.floats(-50, 50), st.floats(-3.1, 3.1))


@given(poses, poses)
def test_a_step_leads_to_where_it_was_taken_to(start, goal):
    assert start.compose(start.step_to(goal)) == pytest.approx(goal, abs=1e-9)
    assert yaw_of_quaternion(*(3 * q for q in goal.quaternion())) == pytest.approx(goal.yaw)


def test_left_is_counter_clockwise():
    assert Pose(1, 2, math.pi / 2).compose(Pose(1, 3, 0)) == pytest.approx((-2, 3, math.pi / 2))


def test_interpolation_turns_the_short_way():
    track = Trajectory.from_stamped([(0.0, Pose(0, 0, 3.0)), (1.0, Pose(2, 0, -3.0))])
    for x, _, yaw in (track.at(0.5), Pose(0, 0, 3.0).interpolate(Pose(2, 0, -3.0), 0.5)):
        assert (x, wrap_angle(yaw - math.pi)) == pytest.approx((1, 0))


def test_a_bssid_reads_the_same_however_it_is_spelt():
    spellings = ["AA:BB:CC:00:11:22", "aa-bb-cc-00-11-22", " aabb.cc00.1122"]
    assert {AccessPoint(text, (0, 0, 0)).bssid for text in spellings} == {"aa:bb:cc:00:11:22"}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"walls": [[0, 0, 1]]}, "rows of x1 y1 x2 y2"),
        ({"walls": [[0, 0, 1, np.nan]]}, "not finite"),
        ({"floor": 3.0, "ceiling": 0.0}, "not above the floor"),
        ({"anchors": [Anchor(4, (0, 0, 0)), Anchor(4, (1, 0, 0))]}, "anchor 4 is listed twice"),
    ],
)
def test_an_impossible_site_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Site(**fields)

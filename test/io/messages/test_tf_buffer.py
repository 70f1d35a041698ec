import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io.bags.library import bag_message
from mpc_localization.io.messages.mounting import mounted
from mpc_localization.io.messages.tf_buffer import MAX_FRAMES, TransformBuffer, TransformUnavailable
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform


def at(x=0.0, y=0.0, yaw=0.0, z=0.0):
    return Transform.from_pose(Pose(x, y, yaw), z)


def matrix(transform):
    rotation = Rotation.from_quat(transform.rotation).as_matrix()
    return np.vstack([np.column_stack([rotation, transform.translation]), [0, 0, 0, 1]])


@pytest.mark.parametrize("seed", range(5))
def test_transforms_agree_with_matrices_and_slerp(seed):
    rng = np.random.default_rng(seed)
    rotations = Rotation.from_quat(rng.normal(size=(2, 4)))
    one, other = (Transform(tuple(rng.normal(size=3)), tuple(q)) for q in rotations.as_quat())
    np.testing.assert_allclose(
        matrix(one.inverse().compose(other)), np.linalg.inv(matrix(one)) @ matrix(other), atol=1e-12
    )
    between = matrix(one.interpolate(other, 0.3))[:3, :3]
    np.testing.assert_allclose(between, Slerp([0, 1], rotations)(0.3).as_matrix(), atol=1e-12)


@pytest.fixture
def buffer():
    buffer = TransformBuffer(capacity=10)
    buffer.add(2.0, "odom", "base", at(2, 0, -3.0))
    buffer.add(1.0, "/odom", "base", at(0, 0, 3.0))
    buffer.add(None, "base", "mast", at(yaw=math.pi / 2, z=1))
    buffer.add(None, "mast", "antenna", at(0.3, z=0.2))
    buffer.add(None, "base", "laser", at(0.1))
    return buffer


def test_lookups_go_through_the_tree_and_turn_the_short_way(buffer):
    x, y, yaw = buffer.lookup("odom", "base", 1.5).planar()
    assert (x, y, abs(yaw)) == pytest.approx((1, 0, math.pi))
    assert buffer.lookup("laser", "antenna", 99.0).translation == pytest.approx((-0.1, 0.3, 1.2))


@pytest.mark.parametrize(
    ("source", "time_s", "may_come"),
    [("base", 0.5, False), ("base", 2.5, True), ("moon", 1.5, True)],
)
def test_nothing_is_extrapolated(buffer, source, time_s, may_come):
    with pytest.raises(TransformUnavailable) as caught:
        buffer.lookup("odom", source, time_s)
    assert caught.value.may_come is may_come


def test_far_future_stamps_neither_serve_nor_push_out_good_ones(buffer):
    for step in range(50):
        buffer.add(2e9 + step, "odom", "base", at(1e3))
    with pytest.raises(TransformUnavailable):
        buffer.lookup("odom", "base", 2.5)
    for time_s in (3.0, 4.0):
        buffer.add(time_s, "odom", "base", at(time_s))
    assert buffer.lookup("odom", "base", 3.5).planar().x == 3.5
    with pytest.raises(TransformUnavailable):
        buffer.lookup("odom", "base", 4.5)


def test_clearing_keeps_only_static_transforms(buffer):
    buffer.clear()
    assert buffer.lookup("base", "laser").planar().x == 0.1
    with pytest.raises(TransformUnavailable):
        buffer.lookup("odom", "base")


def test_loops_end_and_frames_are_bounded(buffer):
    buffer.add(None, "antenna", "odom", at())
    with pytest.raises(TransformUnavailable):
        buffer.lookup("moon", "base")
    with pytest.raises(InputError, match="more than 512 frames"):
        for number in range(MAX_FRAMES):
            buffer.add(None, "base", f"tag{number}", at())


def test_one_bad_transform_does_not_spoil_its_message(buffer):
    pytest.importorskip("rosbags")
    bad, good = (pack_transform(3.0, "base", name, at(5), bag_message) for name in ("laser", "arm"))
    bad.transform.rotation.w = 0.0
    (refusal,) = buffer.add_message(pack_tf([bad, good], bag_message))
    assert "'laser': the quaternion is zero" in str(refusal)
    assert [buffer.lookup("base", name, 3.0).planar().x for name in ("laser", "arm")] == [0.1, 5]


def test_tf_fills_what_the_parameters_leave_at_zero(buffer):
    antenna = mounted(AntennaSettings(z=2.0), buffer.lookup("base", "antenna"))
    assert antenna == AntennaSettings(x=0.0, y=0.3, z=2.0, yaw_deg=90.0)

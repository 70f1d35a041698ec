import numpy as np
import pytest

pytest.importorskip("geometry_msgs")

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose
from mpc_localization.io.messages import pack_pose
from mpc_localization.io.messages.transforms import Transform, pack_transform
from mpc_localization.ros.refill import refill_pose, refill_transform

POSE, COVARIANCE = Pose(1, -2, 3), np.arange(9.0).reshape(3, 3)


def test_a_refilled_message_equals_a_new_one():
    message = pack_pose(5.0, Pose(7, 8, -1), np.ones((3, 3)), "old")
    refill_pose(message, 1.7e9 + 0.25, "map", POSE, COVARIANCE)
    assert repr(message) == repr(pack_pose(1.7e9 + 0.25, POSE, COVARIANCE))

    stamped, new = pack_transform(5.0, "a", "b", Transform()), Transform.from_pose(POSE, 0.5)
    refill_transform(stamped, 2.5, "map", "odom", new)
    assert stamped == pack_transform(2.5, "map", "odom", new)


def test_what_is_not_finite_is_refused():
    for pose, covariance in ((Pose(yaw=np.inf), COVARIANCE), (POSE, np.nan * COVARIANCE)):
        with pytest.raises(InputError, match="not finite"):
            refill_pose(pack_pose(0.0, Pose()), 1.0, "map", pose, covariance)
    stamped = pack_transform(5.0, "a", "b", Transform())
    with pytest.raises(InputError, match="not finite"):
        refill_transform(stamped, 1.0, "a", "b", Transform((np.nan, 0.0, 0.0)))

import copy
import dataclasses
import math

import numpy as np
import pytest
from support.files import (
    EPOCH_S,
    assert_same,
    full_recording,
    impulse_responses,
    transfer_functions,
)

from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose
from mpc_localization.io import messages
from mpc_localization.io.bags.library import bag_message, deserialized, typestore
from mpc_localization.io.messages.cloud import pack_cloud
from mpc_localization.io.messages.common import pack_header, ros_message, stamp_of
from mpc_localization.io.messages.poses import TwistMeter
from mpc_localization.radio import Eadf, Paths, Range, RssiScan, TransferFunction

ROS_MODULES = ("rclpy", "sensor_msgs.msg", "nav_msgs.msg")
COVARIANCE = np.array([[1.0, -0.5, 0.1], [-0.5, 1.0, 0.0], [0.1, 0.0, 0.2]])


@pytest.fixture(params=["rclpy", "rosbags"])
def make(request):
    for module in ROS_MODULES if request.param == "rclpy" else ["rosbags"]:
        pytest.importorskip(module)
    return ros_message if request.param == "rclpy" else bag_message


def over_the_wire(message):
    if hasattr(message, "__msgtype__"):
        return deserialized(
            typestore().serialize_cdr(message, message.__msgtype__), message.__msgtype__
        )
    from rclpy.serialization import deserialize_message, serialize_message

    return deserialize_message(serialize_message(message), type(message))


def every_kind():
    recording = full_recording()
    snapshots = [
        *impulse_responses(1),
        *transfer_functions(1, (32, 32), 193),
        *transfer_functions(1, (1, 1), 2),
    ]
    return [
        (messages.pack_snapshot, messages.SnapshotUnpacker(), snapshots),
        (messages.pack_paths, messages.unpack_paths, [*recording.paths, Paths(0.0, 2**40, [])]),
        (messages.pack_scan, messages.unpack_scan, [*recording.rssi, RssiScan(1.0, (), [])]),
        (messages.pack_range, messages.unpack_range, [*recording.ranges, Range(1.0, -3, -0.25)]),
        (messages.pack_odometry, messages.unpack_odometry, recording.odometry),
        (messages.pack_heading, messages.unpack_heading, recording.headings),
    ]


def test_every_kind_survives_the_wire(make):
    for pack, unpack, items in every_kind():
        assert_same([unpack(over_the_wire(pack(item, make=make))) for item in items], items, 1e-14)
    pose = messages.pack_pose(EPOCH_S, Pose(1, 2, -3), COVARIANCE, make=make)
    assert_same(messages.unpack_pose(over_the_wire(pose)), (EPOCH_S, Pose(1, 2, -3), COVARIANCE))
    assert pose.pose.covariance[35] == 0.2


def test_what_rclpy_sends_reads_the_same_from_a_bag():
    serialization = pytest.importorskip("rclpy.serialization")
    for module in (*ROS_MODULES, "rosbags"):
        pytest.importorskip(module)
    for pack, unpack, items in every_kind():
        for item in items:
            live, type_name = pack(item), pack(item, make=bag_message).__msgtype__
            replayed = deserialized(serialization.serialize_message(live), type_name)
            assert_same(unpack(replayed), unpack(over_the_wire(live)), tolerance=0)


def test_one_sounder_keeps_one_aperture_with_its_patterns_and_times(make):
    (plain,) = transfer_functions(1, (1, 2))
    beams = Eadf(np.arange(36).reshape(2, 2, 3, 3) * 1j)
    switched = dataclasses.replace(
        plain.aperture, rx_times_s=[1e-6], tx_times_s=[0, 2e-6], tx_pattern=beams
    )
    other = TransferFunction(1.0, 2, plain.response, switched)
    unpack = messages.SnapshotUnpacker()
    found = [
        unpack(over_the_wire(messages.pack_snapshot(each, make=make)))
        for each in (plain, other) * 2
    ]
    assert found[0].aperture is found[2].aperture is not found[1].aperture is found[3].aperture
    assert_same(found[1], other)


@pytest.mark.parametrize(
    "time_s", [0.0, 0.1, 0.9999999999, 86_400.123456789, EPOCH_S, math.nextafter(EPOCH_S, 0)]
)
def test_stamps_keep_every_digit_down_to_the_nanosecond(make, time_s):
    message = make("geometry_msgs/msg/PoseStamped", header=pack_header(time_s, "map", make))
    assert stamp_of(message) == round(time_s, 9)
    assert message.header.stamp.nanosec < 10**9


def test_a_drivers_own_cloud_is_read_whatever_its_types_padding_and_byte_order(make):
    kind = np.dtype(
        {
            "names": ["length_m", "anchor"],
            "formats": [">f4", ">u2"],
            "offsets": [2, 8],
            "itemsize": 11,
        }
    )
    rows = [np.array([point], kind).tobytes() + b"pad" for point in [(1.5, 300), (2.5, 300)]]
    fields = [
        make("sensor_msgs/msg/PointField", name=name, offset=offset, datatype=datatype, count=1)
        for name, offset, datatype in [("length_m", 2, 7), ("anchor", 8, 4)]
    ]
    data = np.frombuffer(b"".join(rows), np.uint8)
    cloud = make(
        messages.topics.POINT_CLOUD,
        height=2,
        width=1,
        fields=fields,
        is_bigendian=True,
        point_step=11,
        row_step=14,
        data=data,
    )
    assert_same(messages.unpack_paths(cloud), Paths(0.0, 300, [1.5, 2.5]))
    cloud.height = 3
    with pytest.raises(InputError, match="too few for its 3 points"):
        messages.unpack_paths(cloud)
    cloud.height, cloud.fields[1].offset = 2, 10
    with pytest.raises(InputError, match="does not fit the point_step"):
        messages.unpack_paths(cloud)


@pytest.mark.parametrize(
    ("frame", "anchor"),
    [
        ("7", 7),
        ("robot2/uwb_anchor_105", 105),
        ("uwb-3_link", 3),
        ("0x1A2B", 0x1A2B),
        ("dw1000_4", 4),
    ],
)
def test_a_range_names_its_anchor_in_its_frame(make, frame, anchor):
    message = make("sensor_msgs/msg/Range", header=pack_header(1.0, frame, make), range=2.5)
    tag = "robot2" if "/" in frame else ""
    assert messages.unpack_range(message) == Range(1.0, anchor, 2.5, tag)


def spoilt(message, path, value):
    *outer, name = path.split(".")
    target = message
    for part in outer:
        target = getattr(target, part)
    setattr(target, name, value)
    return message


def test_what_is_not_finite_or_not_a_rotation_is_refused(make):
    (cir,), (transfer,) = impulse_responses(1), transfer_functions(1)
    snapshot = messages.SnapshotUnpacker()

    def odometry(path, value):
        return spoilt(messages.pack_odometry(Odometry(0, Pose()), make=make), path, value)

    def heading(path, value):
        return spoilt(messages.pack_heading(Heading(0, 0), make=make), path, value)

    def ranging(path, value):
        return spoilt(messages.pack_range(Range(0, 1, 2), make=make), path, value)

    def pose(covariance):
        return spoilt(
            messages.pack_pose(0, Pose(), make=make), "pose.covariance", covariance.ravel()
        )

    def cloud(**columns):
        return pack_cloud({name: np.array(column) for name, column in columns.items()}, 0, "", make)

    cases = [
        (
            snapshot,
            messages.pack_snapshot(dataclasses.replace(cir, first_path_index=np.nan), make=make),
            "not finite",
        ),
        (
            snapshot,
            messages.pack_snapshot(dataclasses.replace(cir, tap_s=1.0), make=make),
            "give seconds",
        ),
        (
            snapshot,
            messages.pack_snapshot(
                dataclasses.replace(transfer, response=transfer.response * np.nan), make=make
            ),
            "not finite",
        ),
        (snapshot, cloud(anchor=[1], x=[1.0]), "not a snapshot"),
        (
            snapshot,
            cloud(anchor=[1], response_iq=[[1.0] * 4], response_shape=[[1, 1, 3]]),
            "do not fill",
        ),
        (snapshot, cloud(anchor=[1], response_iq=[[1.0] * 4]), "frequency_hz is missing"),
        (messages.unpack_paths, cloud(anchor=[1], length_m=[np.nan]), "not finite"),
        (messages.unpack_paths, cloud(anchor=[1], length_m=[1], gain_db=[np.inf]), "not finite"),
        (messages.unpack_paths, cloud(anchor=[np.nan], length_m=[1]), "whole number"),
        (messages.unpack_paths, cloud(anchor=[1, 2], length_m=[1, 1]), "one anchor"),
        (messages.unpack_paths, cloud(anchor=[1], lenght_m=[1]), "misspelt as 'lenght_m'"),
        (
            messages.unpack_scan,
            cloud(bssid=np.ones((1, 6), np.uint8), rssi_dbm=[np.nan]),
            "not finite",
        ),
        (messages.unpack_scan, cloud(bssid=[1], rssi_dbm=[-50]), "six UINT8"),
        (messages.unpack_range, ranging("range", math.inf), "not finite"),
        (messages.unpack_range, ranging("max_range", 1.0), "outside"),
        (messages.unpack_range, ranging("header.frame_id", "robot2/uwb"), "must name its anchor"),
        (messages.unpack_odometry, odometry("pose.pose.position.z", math.nan), "not finite"),
        (messages.unpack_odometry, odometry("pose.pose.position.x", 1e300), "beyond"),
        (messages.unpack_odometry, odometry("pose.pose.orientation.w", 0.0), "quaternion is zero"),
        (messages.unpack_heading, heading("orientation.w", 0.0), "quaternion is zero"),
        (messages.unpack_heading, heading("orientation_covariance", -np.ones(9)), "no orientation"),
        (messages.unpack_pose, pose(np.full(36, np.nan)), "not finite"),
        (messages.unpack_pose, pose(1e30 * np.eye(6)), "absurd"),
        (messages.unpack_pose, pose(-np.eye(6)), "positive"),
    ]
    for unpack, message, cause in cases:
        with pytest.raises(InputError, match=cause):
            unpack(message)
    assert not messages.unpack_pose(pose(np.zeros(36)))[2].any()


@pytest.mark.parametrize(
    ("time_s", "pose"),
    [(-1.0, Pose()), (math.nan, Pose()), (0.0, Pose(math.nan)), (0.0, Pose(yaw=math.inf))],
)
def test_a_bad_pose_is_never_packed(make, time_s, pose):
    with pytest.raises(InputError):
        messages.pack_pose(time_s, pose, make=make)


def test_recorded_odometry_gets_the_twist_of_its_arc(make):
    meter, radius_m = TwistMeter(), 2.0
    for time_s in 1.0, 1.5:
        yaw = 0.4 * time_s
        item = Odometry(time_s, Pose(radius_m * math.sin(yaw), -radius_m * math.cos(yaw), yaw))
        message = messages.pack_odometry(item, make=make)
        message.twist = copy.deepcopy(message.twist)
        meter.fill(message, item)
        assert (message.twist.covariance[0] < 1) == (time_s > 1)  # the first is not known
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    assert (linear.x, linear.y, angular.z) == pytest.approx((0.8, 0, 0.4), abs=0.002)

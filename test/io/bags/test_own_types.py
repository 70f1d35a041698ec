"""Drivers' own message types, and several tags, in bags."""

import contextlib
import sqlite3

import numpy as np
import pytest

from mpc_localization import InputError
from mpc_localization.cli.main import main
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io import messages, read_recording
from mpc_localization.io.bags import BagOptions, BagWriter
from mpc_localization.io.bags.library import bag_message
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.radio import Paths, Range, RssiScan, Tdoa

typesys = pytest.importorskip("rosbags.typesys")
rosbag2 = pytest.importorskip("rosbags.rosbag2")

HEAD = "uint8 role;uint8 id;uint32 local_time;uint32 system_time;float32 voltage;"
MOTION = "float32[3] angle_3d;float32[4] quaternion;float32[3] imu_gyro_3d;float32[3] imu_acc_3d"
PLACE = "float32[3] pos_3d;float32[3] eop_3d;float32[3] vel_3d;"
TYPES = {
    "nlink_parser/LinktrackNode2": "uint8 role;uint8 id;float32 dis;float32 fp;float32 rx",
    "nlink_parser/LinktrackNodeframe2": f"{HEAD}{PLACE}{MOTION};LinktrackNode2[] nodes",
    "nlink_parser/LinktrackNodeframe3": f"{HEAD}LinktrackNode2[] nodes",
    "nlink_parser/LinktrackTagframe0": f"{HEAD}{PLACE}float32[8] dis_arr;{MOTION}",
    "nlink_parser/LinktrackNode4Anchor": "uint8 id;float32 dis",
    "nlink_parser/LinktrackNode4Tag": "uint8 id;float32 voltage;LinktrackNode4Anchor[] anchors",
    "nlink_parser/LinktrackNodeframe4": f"{HEAD}LinktrackNode4Tag[] tags",
    "localizer_dwm1001/Anchor": "string id;float64 x;float64 y;float64 z;float64 distanceFromTag",
    "pozyx_ros_examples/DeviceRange": "uint32 timestamp;uint32 distance;int16 rss",
    "gtec_msgs/Ranging": "int16 anchor_id;int16 tag_id;int32 range;int32 seq;float64 a;float64 b",
    "mine/Round": "uint16 master;uint16[] ids;float32[] cm",
}
STORE = typesys.get_typestore(typesys.Stores.EMPTY)
for name, text in TYPES.items():
    STORE.register(typesys.get_types_from_msg(text.replace(";", "\n"), name.replace("/", "/msg/")))


def make(name, **given):
    (name,) = (each for each in STORE.types if each.endswith(f"/{name}"))
    for field, (kind, detail) in STORE.fielddefs[name][1]:
        given.setdefault(field, np.zeros(detail[1], "f4") if kind.name == "ARRAY" else 0)
    return STORE.types[name](**given)


def record(folder, sent, *, as_humble=False):
    with rosbag2.Writer(folder / "bag", version=8) as writer:
        for topic, message in sent.items():
            link = writer.add_connection(topic, message.__msgtype__, typestore=STORE)
            writer.write(link, 2 * 10**9, STORE.serialize_cdr(message, message.__msgtype__))
    if as_humble:
        with contextlib.closing(sqlite3.connect(folder / "bag" / "bag.db3")) as file, file:
            file.execute("DELETE FROM message_definitions")
    return folder / "bag"


def nodes(name, *links):
    return [make(name, id=anchor, dis=range_m, **more) for anchor, range_m, more in links]


NODES = nodes("LinktrackNode2", (1, 2.5, {"role": 1}), (3, 4, {"role": 1}), (1, 9, {"role": 2}))
ANCHORS = nodes("LinktrackNode4Anchor", (1, 2.5, {}), (3, 4, {}))
SLOTS = np.array([0, 2.5, 0, 4, 0, 0, 0, 0], "f4")
KNOWN = {
    "": {"/a": make("LinktrackNodeframe2", role=2, nodes=NODES)},
    "/b": {"/b": make("LinktrackNodeframe3", role=2, nodes=NODES)},
    "/c": {"/c": make("LinktrackTagframe0", dis_arr=SLOTS)},
    "/d": {"/d": make("LinktrackNodeframe4", tags=[make("LinktrackNode4Tag", anchors=ANCHORS)])},
    "/dwm1001/anchor{anchor}": {
        "/dwm1001/anchor0": make("Anchor", id="0003", distanceFromTag=4),
        "/dwm1001/anchor1": make("Anchor", id="0001", distanceFromTag=2.5),
    },
    "/to_{anchor}": {
        "/to_1": make("DeviceRange", distance=2500),
        "/to_3": make("DeviceRange", distance=4000),
    },
    "/gtec/{anchor}": {
        "/gtec/7": make("Ranging", anchor_id=1, range=2500),
        "/gtec/8": make("Ranging", anchor_id=3, range=4000),
    },
}


@pytest.mark.parametrize("as_humble", [False, True])
@pytest.mark.parametrize("pattern", KNOWN)
def test_known_drivers_need_no_fields(pattern, as_humble, tmp_path):
    bag = record(tmp_path, KNOWN[pattern], as_humble=as_humble)
    options = BagOptions(topics={"ranges": [pattern]} if pattern else {})
    assert list(read_recording(bag, bag=options)) == [Range(2, 1, 2.5), Range(2, 3, 4)]


ROUND = make("Round", master=7, ids=np.array([1, 3], "u2"), cm=np.array([250, -50], "f4"))


def test_named_fields_give_ranges_or_tdoa(tmp_path):
    bag = record(tmp_path, {"/uwb": ROUND})
    ranges = read_recording(bag, columns={"anchor": "ids", "range_cm": "cm"})
    assert list(ranges) == [Range(2, 1, 2.5), Range(2, 3, -0.5)]
    fields = "range_fields:=anchor:=ids reference:=master difference_cm:=cm"
    assert main(["convert", str(bag), "-o", str(tmp_path / "out"), "-p", fields]) == 0
    assert list(read_recording(tmp_path / "out")) == [Tdoa(2, 7, (1, 3), (2.5, -0.5))]


def test_a_type_that_the_bag_does_not_define_is_taken_from_its_package(tmp_path, monkeypatch):
    bag = record(tmp_path, {"/uwb": ROUND}, as_humble=True)
    columns = {"anchor": "ids", "range_cm": "cm"}
    with pytest.raises(InputError, match="does not define mine/msg/Round; source a workspace"):
        read_recording(bag, columns=columns)
    (file := tmp_path / "share/mine/msg/Round.msg").parent.mkdir(parents=True)
    file.write_text(TYPES["mine/Round"].replace(";", "\n"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert len(read_recording(bag, columns=columns)) == 2


@pytest.mark.parametrize(
    ("topics", "columns", "cause"),
    [
        ({}, {}, "try --topic ranges:=/uwb, and if need be --column anchor:=FIELD"),
        ({"ranges": ["/uwb"]}, {}, r"which of its fields \(master, ids, cm\)"),
        ({}, {"anchor": "id", "range_m": "cm"}, "no field 'id' among: master, ids, cm"),
        ({}, {"anchor": "ids", "range_m": "master"}, "'ids' does not have a value for each"),
        ({}, {"range_m": "master"}, "names no anchor"),
        ({}, {"anchor": "ids"}, "name one field as range_m"),
        ({}, {"range": "cm"}, "did you mean 'range_m'"),
    ],
)
def test_what_is_missing_is_named(topics, columns, cause, tmp_path):
    bag = record(tmp_path, {"/uwb": ROUND})
    with pytest.raises(InputError, match=cause):
        read_recording(bag, bag=BagOptions(topics=topics), columns=columns)


def two_tags(folder, frames, on_base):
    """Each tag has a topic for each of two anchors."""
    with BagWriter(folder / "a.mcap") as writer:
        for range_m, (side, frame) in enumerate(zip(("left", "right"), frames, strict=True), 1):
            for anchor in 1, 2:
                message = messages.pack_range(Range(1.0, anchor, range_m), make=bag_message)
                message.header.frame_id = frame
                writer.write_message(f"/{side}/to_{anchor}", message, 1.0)
        for y, frame in enumerate(on_base, 1):
            stamped = pack_transform(0.0, "base_link", frame, Transform((0, y, 1)), bag_message)
            writer.write_message("/tf_static", pack_tf([stamped], bag_message), 0.0)
    return folder / "a.mcap"


BY_NAME, BY_SIDE = ["/{tag}/to_{anchor}"], ["/left/to_{anchor}", "/right/to_{anchor}"]


@pytest.mark.parametrize(
    ("patterns", "frames", "on_base"),
    [
        (BY_NAME, ("", ""), ("tag_left", "right")),
        (BY_NAME, ("uwb_a", "uwb_b"), ("uwb_a", "uwb_b")),
        (BY_SIDE, ("uwb_a", "uwb_b"), ("uwb_a", "uwb_b")),
    ],
)
def test_tf_says_where_each_tag_sits(patterns, frames, on_base, tmp_path):
    bag = two_tags(tmp_path, frames, on_base)
    found = read_recording(bag, bag=BagOptions(topics={"ranges": patterns}))
    assert [(each.range_m, each.mounting) for each in found] == [(1, (0, 1, 1)), (2, (0, 2, 1))] * 2


@pytest.mark.parametrize(
    ("patterns", "frames", "on_base"),
    [(BY_NAME, ("uwb", "uwb"), ("uwb",)), (BY_SIDE, ("", ""), ()), (BY_SIDE, ("a", "b"), ())],
)
def test_tags_that_tf_does_not_place_are_never_merged(patterns, frames, on_base, tmp_path):
    bag = two_tags(tmp_path, frames, on_base)
    with pytest.raises(InputError, match="there are several tags"):
        read_recording(bag, bag=BagOptions(topics={"ranges": patterns}))


@pytest.mark.parametrize(("on_base", "named"), [(("tag_right",), ""), ((), "right")])
def test_one_of_several_tags_can_be_chosen(on_base, named, tmp_path):
    options = BagOptions(topics={"ranges": BY_NAME}, antenna_frame_id=named)
    found = read_recording(two_tags(tmp_path, ("", ""), on_base), bag=options)
    assert [each.range_m for each in found] == [2, 2]


def test_paths_are_placed_by_their_own_antenna_alone(tmp_path, caplog):
    with BagWriter(tmp_path / "a.mcap") as writer:
        frames = {name: Transform((0, 0, z)) for z, name in enumerate(("card", "one", "two"))}
        writer.write_frames(frames, 0.0, "tf_static")
        scan = RssiScan(1.0, ("02:00:00:00:00:01",), [-50.0])
        writer.write_message("rssi", messages.pack_scan(scan, "card", bag_message), 1.0)
        for time_s, frame in (2.0, "one"), (3.0, "two"):
            message = messages.pack_paths(Paths(time_s, 1, [2.0]), frame, bag_message)
            writer.write_message("paths", message, time_s)
    found = read_recording(tmp_path / "a.mcap")
    assert (found.antenna.z, [each.time_s for each in found.paths]) == (1, [2.0])
    assert "a second antenna, 'two'" in caplog.text


def test_the_outside_bags(shared_data):
    columns = {"anchor": "anchor", "range_mm": "millimetres"}
    assert len(read_recording(shared_data / "bags" / "own-message-type", columns=columns)) == 40
    found = read_recording(shared_data / "bags" / "base-link-only")
    assert found.antenna == AntennaSettings(x=0.4, z=1.0)

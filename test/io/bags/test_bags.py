import contextlib
import dataclasses
import math
import shutil
import sqlite3

import numpy as np
import pytest
from support.files import assert_same, full_recording, transfer_functions

from mpc_localization.errors import InputError
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.io import messages, read_recording, write_paths, write_poses, write_recording
from mpc_localization.io.bags import BagOptions, BagWriter, ordering, storage
from mpc_localization.io.bags.library import bag_message, deserialized, typestore
from mpc_localization.io.messages.transforms import Transform, pack_tf, pack_transform
from mpc_localization.localization import Integrity, PoseEstimate
from mpc_localization.radio import Range
from mpc_localization.recording import Recording

rosbag2 = pytest.importorskip("rosbags.rosbag2")


@pytest.fixture
def bag(tmp_path):
    return tmp_path / "a.mcap"


def write_tf(writer, topic, time_s, parent, child, pose, z=0.0):
    stamped = pack_transform(time_s, parent, child, Transform.from_pose(pose, z), bag_message)
    writer.write_message(topic, pack_tf([stamped], bag_message), time_s)


def test_messages_come_by_stamp_without_repeats_or_broken_ones(bag, caplog, monkeypatch):
    monkeypatch.setattr(ordering, "_WAITING_BYTES", 1000)
    snapshots = transfer_functions(8)
    broken = dataclasses.replace(snapshots[0], response=snapshots[0].response * np.nan)
    with BagWriter(bag) as writer:
        for arrival, snapshot in enumerate(
            [broken, *(snapshots[n] for n in (7, 1, 0, 2, 2, 5, 4, 3, 6))]
        ):
            writer.write_message(
                "snapshots", messages.pack_snapshot(snapshot, make=bag_message), arrival
            )
        writer.write_serialized("snapshots", messages.topics.POINT_CLOUD, b"\0\1\0\0torn", 99)
    stream = read_recording(bag).snapshots
    assert_same(stream, snapshots)
    assert len({id(each.aperture) for each in stream}) == 1
    assert (
        "/snapshots message 1: the snapshot's response is empty or not finite; 2 message(s)"
        in caplog.text
    )
    assert "1 'snapshots' message(s) repeat" in caplog.text


def test_a_clock_that_jumps_back_is_pointed_out_but_one_stray_stamp_is_not(bag, caplog):
    for stamps, warns in [([20, 21, 0, 22, 1e9, 23, 24], False), ([20, 21, 22, 1, 2], True)]:
        with BagWriter(bag) as writer:
            for arrival, time_s in enumerate(stamps):
                writer.write_message(
                    "ranges", messages.pack_range(Range(time_s, 1, 2), make=bag_message), arrival
                )
        read_recording(bag)
        assert ("jump back after 22.0 s" in caplog.text) is warns


def test_odometry_and_the_mounting_come_from_tf_first(bag):
    with BagWriter(bag) as writer:
        for time_s in (1.0, 2.0):
            write_tf(writer, "tf", time_s, "odom", "base_link", Pose(time_s, 0, 0.5), 0.1)
            write_tf(writer, "tf", time_s + 0.5, "map", "odom", Pose(9, 9))
        writer.write(raw_wheels := Odometry(1.0, Pose(7)))
        snapshot = messages.pack_snapshot(transfer_functions(1)[0], "uwb", bag_message)
        writer.write_message("snapshots", snapshot, 1.0)
        write_tf(writer, "tf_static", 3.0, "base_link", "base_footprint", Pose(), -0.1)
        write_tf(writer, "tf_static", 3.0, "base_link", "uwb", Pose(0.3, 0, math.pi / 2), 1.1)
    recording = read_recording(bag)
    assert_same(
        recording.odometry, [Odometry(1.0, Pose(1, 0, 0.5)), Odometry(2.0, Pose(2, 0, 0.5))]
    )
    assert list(read_recording(bag, bag=BagOptions(topics={"odom": ["/odom"]})).odometry) == [
        raw_wheels
    ]
    assert recording.antenna == AntennaSettings(0.3, 0.0, 1.2, 90.0)
    assert read_recording(bag, bag=BagOptions(base_frame_id="base_link")).antenna.z == 1.1


def write_topics(bag, *names):
    """One message a topic, whose number is its x or its range."""
    with BagWriter(bag) as writer:
        for number, name in enumerate(names):
            writer.write(
                Odometry(1.0, Pose(number)) if "odom" in name else Range(1.0, number, number), name
            )


def numbers_read(bag, **options):
    recording = read_recording(bag, bag=BagOptions(**options))
    return [each.range_m for each in recording.ranges], [each.pose.x for each in recording.odometry]


def test_a_lone_robot_is_found_in_its_namespace(bag):
    write_topics(bag, "/r1/uwb/ranges", "/r1/odom", "/r2/odom", "/r1/sonar")
    assert numbers_read(bag) == ([0], [1])


def test_two_robots_are_never_mixed(bag):
    write_topics(bag, "/r1/ranges", "/r1/odom", "/r2/ranges", "/r2/odom", "/r3/ranges")
    with pytest.raises(InputError, match=r"several 'ranges' topics \(/r1/ranges, /r2.*--namespace"):
        read_recording(bag)
    assert numbers_read(bag, namespace="r2") == ([2], [3])
    assert numbers_read(bag, namespace="/r3/") == ([4], [])


def test_other_topic_names_are_asked_for_and_then_read(bag, caplog):
    write_topics(bag, "/uwb/a", "/uwb/b", "/wheel/odometry")
    with pytest.raises(InputError, match=r"none of the topics.*it has: /uwb/a, /uwb/b.*--topic"):
        read_recording(bag)
    assert "--topic odom:=/wheel/odometry" in caplog.text
    assert numbers_read(
        bag, topics={"ranges": ["/uwb/a", "uwb/b"], "odom": ["/wheel/odometry"]}
    ) == ([0, 1], [2])
    for topics, message in [
        ({"range": ["/uwb/a"]}, "did you mean 'ranges'"),
        ({"odom": ["/wheel/odom"]}, "did you mean '/wheel/odometry'"),
        ({"paths": ["/uwb/a"]}, "is a sensor_msgs/msg/Range, but"),
    ]:
        with pytest.raises(InputError, match=message):
            numbers_read(bag, topics=topics)


def test_a_humble_range_without_its_variance_is_read(bag):
    message = messages.pack_range(Range(1.0, 3, 2.5), make=bag_message)
    data = bytes(typestore().serialize_cdr(message, message.__msgtype__))
    with BagWriter(bag) as writer:
        writer.write_serialized("ranges", message.__msgtype__, data[:-4], 1.0)
    assert list(read_recording(bag)) == [Range(1.0, 3, 2.5)]


@pytest.mark.parametrize("name", ["a.mcap", "a.db3"])
def test_a_cut_off_file_is_named_as_such(tmp_path, name):
    write_recording(full_recording(), tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for size in (0, 8, len(whole) // 2, len(whole) - 3):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(InputError, match="is cut off"):
            read_recording(tmp_path / name)
    (tmp_path / name).write_bytes(whole[:100] + b"\xff" * (len(whole) - 200) + whole[-100:])
    with pytest.raises(InputError, match="damaged"):
        read_recording(tmp_path / name)


def test_a_folder_without_its_metadata_is_read_file_by_file(tmp_path):
    ranges = [Range(time_s, 1, 2.5) for time_s in (1.0, 2.0)]
    for name, each in zip(("run_9.db3", "run_10.db3"), ranges, strict=True):
        write_recording(Recording(ranges=[each]), tmp_path / name)
    assert list(read_recording(tmp_path)) == ranges


@pytest.mark.parametrize("name", ["killed", "killed/run.db3"])
def test_what_a_killed_recorder_left_in_its_journal_is_read(name, tmp_path):
    ranges = [Range(float(time_s), 1, 2.5) for time_s in range(1, 9)]
    write_recording(Recording(ranges=ranges), live := tmp_path / "live" / "run.db3")
    with contextlib.closing(sqlite3.connect(live, isolation_level=None)) as recorder:
        late = recorder.execute("SELECT * FROM messages WHERE id > 2").fetchall()
        recorder.execute("DELETE FROM messages WHERE id > 2")
        recorder.execute("PRAGMA journal_mode=WAL")
        recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        killed = shutil.copytree(live.parent, tmp_path / "killed")
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert before[killed / "run.db3-wal"]
    assert list(read_recording(tmp_path / name)) == ranges
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def test_a_chunk_past_the_limit_is_refused_unread(bag, monkeypatch):
    write_recording(full_recording(), bag)
    monkeypatch.setattr(storage, "_MAX_CHUNK_BYTES", 1000)
    with pytest.raises(InputError, match="a chunk expands past the limit"):
        read_recording(bag)


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE", "STORAGE"])
def test_compressed_bags_are_read(tmp_path, mode):
    message = messages.pack_range(Range(1.0, 3, 2.5), make=bag_message)
    writer = rosbag2.Writer(tmp_path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/ranges", message.__msgtype__, typestore=typestore())
        writer.write(connection, 1, typestore().serialize_cdr(message, message.__msgtype__))
    assert list(read_recording(tmp_path / "bag")) == [Range(1.0, 3, 2.5)]


@pytest.mark.parametrize("name", ["what? #1 100%25/a.db3", "b?.db3"])
def test_marks_in_a_databases_path_are_only_a_name(tmp_path, name):
    write_recording(full_recording(), tmp_path / name)
    assert len(read_recording(tmp_path / name).snapshots) == 4
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]


def test_outputs_become_bags_by_their_names(bag):
    estimate = PoseEstimate(2.0, Pose(1, 2, 3), np.eye(3), Integrity.TRACKING)
    assert write_poses([(1.0, Pose()), estimate], bag) == 2
    with rosbag2.Reader(bag) as reader:
        found = [deserialized(data, each.msgtype) for each, _, data in reader.messages()]
        poses = [messages.unpack_pose(message)[1] for message in found]
        np.testing.assert_allclose(poses, [[0, 0, 0], [1, 2, 3]])
        assert (
            reader.connections[0].ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
        )
    paths = full_recording().paths
    write_paths(paths, bag, columns=["track"])
    assert list(storage.Bag(bag).types) == ["/tracks"]
    assert_same(read_recording(bag).paths, paths)


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is not a bag"):
        BagWriter(tmp_path)


def test_our_own_output_is_not_offered_as_odometry(bag, caplog):
    write_topics(bag, "/ranges", "/odometry/radio")
    assert numbers_read(bag) == ([0], [])
    assert "odometry" not in caplog.text

import dataclasses
import tracemalloc

import numpy as np
import pytest
from support.files import (
    SITE,
    STREAMS,
    assert_same,
    full_recording,
    impulse_responses,
    transfer_functions,
)

from mpc_localization.errors import InputError
from mpc_localization.geometry import Odometry, Pose, Trajectory
from mpc_localization.io import read_recording, write_recording
from mpc_localization.io.kinds import KINDS
from mpc_localization.recording import LazyStream, Recording, order_key


@pytest.mark.parametrize(
    ("name", "storage"),
    [("folder", None), ("a.mcap", None), ("a.db3", None), ("bag", "mcap"), ("bag", "sqlite3")],
)
def test_everything_survives_in_every_format(tmp_path, name, storage, caplog):
    if name != "folder":
        pytest.importorskip("rosbags")
    recording = full_recording()
    for _ in range(2):
        write_recording(recording, tmp_path / name, storage=storage)
    found = read_recording(tmp_path / name)
    assert_same(found, recording, tolerance=1e-8)
    assert [len(getattr(found, kind)) for kind in STREAMS] == [4, 2, 4, 1, 4, 2]
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not caplog.text


def test_stamps_that_differ_in_the_last_bit_are_one_instant(tmp_path):
    recording = Recording(
        snapshots=transfer_functions(1, start_s=0.1 + 0.2),
        odometry=[Odometry(0.7 - 0.4, Pose())],
        truth=Trajectory.from_stamped([(0.1 + 0.2, Pose())]),
    )
    write_recording(recording, tmp_path)
    found = read_recording(tmp_path)
    assert [item.time_s for item in found] + found.truth.time_s.tolist() == [0.3] * 3


def test_snapshots_of_several_sounders_share_a_folder(tmp_path):
    snapshots = sorted(
        [
            *transfer_functions(),
            *impulse_responses(start_s=5.0),
            *transfer_functions(tones=4, start_s=6.5),
        ],
        key=order_key,
    )
    write_recording(Recording(snapshots=snapshots), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "snapshots.2.npz",
        "snapshots.3.npz",
        "snapshots.npz",
    ]
    assert_same(read_recording(tmp_path).snapshots, snapshots)


def test_a_new_recording_puts_old_paths_aside_and_keeps_other_files(tmp_path):
    write_recording(full_recording(), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    write_recording(Recording(snapshots=transfer_functions()), tmp_path)
    assert len(read_recording(tmp_path)) == 4
    assert {"notes.txt", "site.yaml", "paths.csv.old"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("name", ["folder", "a.mcap", "a.db3"])
def test_an_interrupted_write_leaves_nothing(tmp_path, name):
    if name != "folder":
        pytest.importorskip("rosbags")

    def interrupted():
        yield Odometry(1.0, Pose())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_recording(
            dataclasses.replace(full_recording(), odometry=LazyStream(2, interrupted)),
            tmp_path / name,
        )
    assert not list(tmp_path.iterdir())


def test_a_given_site_replaces_a_broken_one_and_broken_truth_stops_nothing(tmp_path, caplog):
    write_recording(full_recording(), tmp_path)
    (tmp_path / "site.yaml").write_text("wals: []")
    (tmp_path / "truth.tum").write_text("1 2 3")
    with pytest.raises(InputError, match="did you mean 'walls'"):
        read_recording(tmp_path)
    recording = read_recording(tmp_path, site=SITE)
    assert (recording.site, recording.truth) == (SITE, None)
    assert "going on without the truth" in caplog.text


def test_a_misspelt_file_name_is_pointed_out(tmp_path, caplog):
    (tmp_path / "range.csv").write_text("time_s,anchor,range_m\n0,1,2")
    with pytest.raises(InputError, match=r"is not a recording.*did you mean 'ranges\.csv'"):
        read_recording(tmp_path)
    (tmp_path / "Heading.CSV").write_text("time_s,yaw_rad\n0,1")
    assert len(read_recording(tmp_path).headings) == 1
    assert "did you mean 'ranges.csv'" in caplog.text


@pytest.mark.parametrize("name", ["folder", "a.mcap", "a.db3"])
def test_signals_stream_in_flat_memory(tmp_path, name):
    if name != "folder":
        pytest.importorskip("rosbags")
    (first,) = transfer_functions(1, ports=(8, 8), tones=256)

    def peak_bytes(count):
        stream = LazyStream(
            count, lambda: (dataclasses.replace(first, time_s=n) for n in range(count))
        )
        tracemalloc.start()
        write_recording(Recording(snapshots=stream), tmp_path / name)
        assert sum(1 for _ in read_recording(tmp_path / name)) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    write_recording(Recording(snapshots=[first]), tmp_path / name)
    assert peak_bytes(300) < 1.2 * peak_bytes(30)


def test_the_outside_recordings_load_whole_and_in_order(shared_data, caplog):
    for folder in sorted(shared_data.iterdir()):
        if any((folder / kind.file).exists() for kind in KINDS):
            recording = read_recording(folder)
            keys = [order_key(item) for item in recording]
            assert len(keys) == len(recording) > 0
            assert keys == sorted(keys)
    levels = np.concatenate(
        [scan.rssi_dbm for scan in read_recording(shared_data / "ble-straight").rssi]
    )
    assert np.count_nonzero(levels > 0) == 2
    assert sum(map(len, read_recording(shared_data / "nist-l-room").paths)) == 2455
    assert not caplog.text

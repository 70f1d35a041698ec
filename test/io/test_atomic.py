import os
import resource

import numpy as np
import pytest

from mpc_localization import InputError, io
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.io.atomic import atomic_path
from mpc_localization.recording import Recording


def write(target, text="new"):
    with atomic_path(target) as scratch:
        scratch.write_text(text)


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    write(tmp_path / "out.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "out.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link.txt").symlink_to("real.txt")
    write(tmp_path / "link.txt")
    assert (tmp_path / "link.txt").is_symlink()
    assert (tmp_path / "real.txt").read_text() == "new"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe)
    assert os.read(reader, 10) == b"new"
    assert pipe.is_fifo()
    os.close(reader)


def test_a_folder_in_the_way_is_named(tmp_path):
    (tmp_path / "out").mkdir()
    with pytest.raises(InputError, match="/out: cannot be written: Is a directory"):
        write(tmp_path / "out")


@pytest.mark.parametrize("name", ["out.db3", "out.mcap", "folder", "out.tum"])
def test_a_write_that_finds_no_room_names_its_file(name, tmp_path):
    pytest.importorskip("rosbags")
    times = np.arange(3000.0)
    recording = Recording(truth=Trajectory(times, np.ones((len(times), 3))))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(InputError, match=f"{name}: cannot be written: ."):
            if name == "out.tum":
                io.write_poses(((t, Pose()) for t in times), tmp_path / name)
            else:
                io.write_recording(recording, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())

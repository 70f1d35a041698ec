import math
import struct
import zlib

import numpy as np
import pytest
from support.files import drawn_room, run_capped, save_map

from mpc_localization.errors import InputError
from mpc_localization.io.maps import read_map

GREY = np.array([[0, 100, 205], [254, 255, 50]], np.uint8)


def states(grid):
    """Top row first, as in the image."""
    return [
        "".join(row) for row in np.where(grid.occupied, "#", np.where(grid.free, ".", "?"))[::-1]
    ]


@pytest.mark.parametrize(
    ("grey", "keys", "wanted"),
    [
        (GREY, {}, ["#??", "..#"]),
        (GREY, {"free_thresh": 0.25, "mode": "Trinary", "image": "map.bmp"}, ["#??", "..#"]),
        (GREY, {"occupied_thresh": 0.6, "mode": "SCALE"}, ["##?", "..#"]),
        (GREY, {"negate": 1}, [".?#", "##?"]),
        (GREY, {"negate": "true"}, [".?#", "##?"]),
        (GREY, {"mode": "raw", "negate": "false"}, [".#?", "???"]),
        (GREY.astype(np.uint16) * 257, {"image": "map.png"}, ["#??", "..#"]),
        (np.dstack([GREY] * 3), {"image": "map.png"}, ["#??", "..#"]),
        (np.array([[[0, 255, 0], [255, 255, 0]]], np.uint8), {"image": "map.png"}, ["#?"]),
        (
            np.dstack([GREY] * 3 + [np.uint8([[0, 255, 255], [9, 255, 255]])]),
            {"image": "map.png"},
            ["???", "?.#"],
        ),
    ],
)
def test_pixels_mean_what_they_do_to_nav2(tmp_path, grey, keys, wanted):
    assert states(read_map(save_map(tmp_path, grey, **keys))) == wanted


def test_the_origins_yaw_is_honoured_with_a_warning(tmp_path, caplog):
    grid = read_map(save_map(tmp_path, GREY, resolution=1, origin=[10, 20, math.pi / 2]))
    assert grid.to_map(np.array([2.0, 0.0])) == pytest.approx([9.5, 22.5])
    assert (grid.is_free((9.5, 20.5)), grid.is_free((9.5, 22.5)), grid.is_free((11, 21))) == (
        True,
        False,
        False,
    )
    assert "line 3: the origin's yaw" in caplog.text


def test_faint_walls_get_a_threshold_that_finds_them(tmp_path, caplog):
    grey = drawn_room()
    read_map(save_map(tmp_path, grey))
    assert not caplog.text
    grey[grey == 0] = 140
    assert not read_map(save_map(tmp_path, grey)).occupied.any()
    assert "too faint for occupied_thresh 0.65; lower it to 0.45" in caplog.text
    assert read_map(tmp_path / "map.yaml", 0.45).occupied.sum() == np.sum(grey == 140)


def test_an_image_path_of_another_machine_is_looked_for_beside_the_map(tmp_path, caplog):
    file = save_map(tmp_path, GREY)
    file.write_text(file.read_text().replace("map.pgm", "/home/robot/maps/map.pgm"))
    assert states(read_map(file)) == ["#??", "..#"]
    assert "is read instead" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resolution", "resolutoin", "line 2: .*did you mean 'resolution'"),
        ("0.05", "50", "line 2: the resolution must be"),
        ("0.05", "0", "line 2: the resolution must be"),
        ("[0, 0, 0]", "[0, 0]", "line 3: origin needs 3 numbers"),
        ("map.pgm", "other.pgm", "line 1: the image .* is not there"),
        ("map.pgm", "map.yaml", "is not a PGM"),
        ("origin", "mode: trinery\norigin", "did you mean 'trinary'"),
        ("origin", "occupied_thresh: 65\norigin", "must be 0 to 1"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    file = save_map(tmp_path, GREY)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_map(file)


@pytest.mark.parametrize("image", ["map.pgm", "map.png"])
def test_a_cut_off_image_is_named_as_such(tmp_path, image):
    file = save_map(tmp_path, np.random.default_rng(0).integers(0, 255, (50, 50), np.uint8), image)
    (tmp_path / image).write_bytes((tmp_path / image).read_bytes()[:1000])
    with pytest.raises(InputError, match="cut off"):
        read_map(file)


@pytest.mark.parametrize("side", [9_000, 60_000])
def test_an_oversized_image_is_refused_under_a_memory_cap(tmp_path, side):
    file = save_map(tmp_path, GREY, "map.png")
    data = bytearray((tmp_path / "map.png").read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "map.png").write_bytes(data)
    result = run_capped("walls", file, "-o", tmp_path / "site.yaml", megabytes=400)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "64,000,000" in result.stderr

from dataclasses import replace

import pytest

from mpc_localization import io
from mpc_localization.errors import InputError
from mpc_localization.geometry import Anchor, Site
from mpc_localization.geometry.anchor_ids import hex_id
from mpc_localization.io import kinds
from mpc_localization.radio import Paths, Range, Tdoa
from mpc_localization.recording import STREAM_TYPES, Recording, order_key

RANGES = "time_s,anchor,range_m,tag\n1,2,3.5,right\n1,2,4.5,left\n1,1,2.5,right\n"
TAGS = "tag,x_m,y_m,z_m\nright,0,-0.5,1\nleft,0,0.5,1\n"
LEFT, RIGHT = (0, 0.5, 1), (0, -0.5, 1)


def read(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return io.read_recording(folder)


def test_each_stream_has_one_row():
    assert sorted(kind.stream for kind in kinds.KINDS) == sorted(STREAM_TYPES)


def test_tdoa_is_read_with_all_its_ids_matched_and_written_back(tmp_path):
    site = Site(anchors=[Anchor(hex_id(name), (0, 0, 0)) for name in ("0CA8", "1151")])
    (file := tmp_path / "a.csv").write_text("time_s,reference,anchor,difference_cm\n1,1151,0CA8,50")
    recording = io.read_recording(file, site=site)
    assert list(recording) == [Tdoa(1.0, 0x1151, (0x0CA8,), (0.5,))]
    io.write_recording(recording, tmp_path / "out")
    written = (tmp_path / "out" / "tdoa.csv").read_text()
    assert written == "time_s,anchor,reference,difference_m\n1.0,0x0CA8,0x1151,0.5\n"


def test_a_round_of_tdoa_has_one_stamp_reference_and_tag(tmp_path):
    rows = "1,3,1,0.3,left\n1,2,1,0.5,right\n1,4,2,0.4,left\n1,2,1,0.2,left\n2,2,1,0.1,left\n"
    tdoa = read(tmp_path, tdoa="time_s,anchor,reference,difference_m,tag\n" + rows, tags=TAGS).tdoa
    assert len(tdoa) == 4
    assert list(tdoa) == [
        Tdoa(1, 1, (2, 3), (0.2, 0.3), "left", LEFT),
        Tdoa(1, 1, (2,), (0.5,), "right", RIGHT),
        Tdoa(1, 2, (4,), (0.4,), "left", LEFT),
        Tdoa(2, 1, (2,), (0.1,), "left", LEFT),
    ]


def test_tdoa_travels_as_a_cloud():
    pytest.importorskip("rosbags")
    from mpc_localization.io.bags.library import bag_message

    kind, item = kinds.TDOA, Tdoa(1.5, 2**40, (7, 8), (-0.25, 3.0))
    for each in item, replace(item, tag="left"):
        assert kind.unpack(kind.pack(each, make=bag_message)) == each
    with pytest.raises(InputError, match="difference_m is not finite"):
        kind.unpack(kind.pack(Tdoa(1.5, 7, (8,), (float("nan"),)), make=bag_message))


@pytest.mark.parametrize(
    "tags", [TAGS, "Tags\n\nTag ID;X (mm);Y (mm);Z (mm)\nRight;0;-500;1000\n;;;\nLEFT;0;500;1000\n"]
)
def test_each_range_has_its_tag_and_mounting(tags, tmp_path):
    ranges = list(read(tmp_path, ranges=RANGES, tags=tags))
    assert ranges == [
        Range(1, 1, 2.5, "right", RIGHT),
        Range(1, 2, 4.5, "left", LEFT),
        Range(1, 2, 3.5, "right", RIGHT),
    ]
    assert (
        ranges == sorted(ranges, key=order_key) == list(io.read_recording(tmp_path / "ranges.csv"))
    )


def test_tags_of_unknown_place_are_never_merged(tmp_path, caplog):
    with pytest.raises(InputError, match=r"the tags 'left', 'right'.*tags\.csv"):
        read(tmp_path, ranges=RANGES)
    recording = read(tmp_path, tags="tag,x_m,y_m,z_m\nleft,0,0.5,1\n")
    assert (len(recording), list(recording)) == (1, [Range(1, 2, 4.5, "left", LEFT)])
    assert "does not list 'right'" in caplog.text


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ranges": "time_s,anchor,range_m\n1,1,2\n"}, "no column 'tag'"),
        ({"ranges": RANGES.replace("left", "=1+1")}, "line 3: a tag's name"),
        ({"tags": TAGS + "left,0,0.6,1\n"}, "listed twice"),
        ({"tags": TAGS.replace("0.5", "500")}, "x_mm"),
    ],
)
def test_faults_of_tags_are_named(files, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **{"ranges": RANGES, "tags": TAGS, **files})


def test_numbered_tags_may_be_saved_as_floats(tmp_path):
    ranges = "time_s,anchor,range_m,tag\n1,1,2,1.000000000000000000e+01\n2,1,2,2.0\n"
    recording = read(tmp_path, ranges=ranges, tags="tag,x_m,y_m,z_m\n10,1,0,0\n02,2,0,0\n")
    assert [(each.tag, each.mounting[0]) for each in recording] == [("10", 1), ("2", 2)]


@pytest.mark.parametrize("name", ["folder", "bag.mcap"])
def test_fixed_and_moving_tags_are_written_and_read_back(name, tmp_path):
    pytest.importorskip("rosbags")
    heights = [1.0, 1.0, 1.0, 1.5, 2.5, 2.5, 2.5]
    mast = [Range(t, 1, 3.0, "0", (0.1, 0.0, z)) for t, z in enumerate(heights, 1)]
    tdoa = [Tdoa(2.0, 1, (2, 3), (0.5, -1.0), "left", LEFT)]
    recording = Recording(ranges=mast, tdoa=tdoa)
    io.write_recording(recording, tmp_path / name)
    assert list(io.read_recording(tmp_path / name)) == list(recording)


@pytest.mark.parametrize("name", ["folder", "bag.mcap"])
def test_an_antenna_on_a_mast_is_written_and_read_back(name, tmp_path):
    pytest.importorskip("rosbags")
    arms = [(0.1, 0.0, z) for z in (1.0, 1.5, 2.5)]
    paths = [Paths(t, 1, [3.0], mounting=arm) for t, arm in enumerate(arms, 1)]
    ranges = [Range(1.5, 1, 3.0, mounting=(0.1, 0.0, 1.25))]
    io.write_recording(Recording(paths=paths, ranges=ranges), tmp_path / name)
    found = io.read_recording(tmp_path / name)
    assert ([each.mounting for each in found.paths], list(found.ranges)) == (arms, ranges)

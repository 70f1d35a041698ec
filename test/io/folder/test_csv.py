import math

import numpy as np
import pytest
from support.files import assert_same

from mpc_localization.errors import InputError
from mpc_localization.io import read_recording, write_paths
from mpc_localization.radio import SPEED_OF_LIGHT, Paths

HEADER = "time_s,anchor,length_m,gain_db"
ROWS = ["0.5,1,2.25,-60.5", "0.5,1,3.5,-70", "0.5,2,4.125,-61", "1.5,1,2.5,-62"]
CLEAN = "\n".join([HEADER, *ROWS, ""])
WANTED = [
    Paths(0.5, 1, [2.25, 3.5], gain_db=[-60.5, -70]),
    Paths(0.5, 2, [4.125], gain_db=[-61]),
    Paths(1.5, 1, [2.5], gain_db=[-62]),
]
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": "\n".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"' for line in CLEAN.split()
    ),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "upper case": CLEAN.upper(),
    "units in brackets": CLEAN.replace(HEADER, "Time (s),Anchor,Length [m],Gain (dB)"),
    "units row": CLEAN.replace(HEADER, HEADER + "\n[s],-,[m],dB"),
    "numpy's header": "# " + CLEAN.replace(",", "  "),
    "title": "Messung Büro, 2. Etage,,,\n\n".encode("cp1252") + CLEAN.encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "unsorted": "\n".join([HEADER, *ROWS[::-1]]),
    "joined files": "\n".join([HEADER, *ROWS[2:], "# second part", HEADER, *ROWS[:2]]),
    "pandas index": "\n".join(f"{n or ''},{line}," for n, line in enumerate(CLEAN.split())),
    "padded": CLEAN.replace(",", " , ").replace("-", "\u2212"),
}


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="data.csv"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_recording(tmp_path / name)

    return read_text


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in np.column_stack(columns))])


@pytest.mark.parametrize("name", SAVED_AS)
def test_files_as_people_save_them_give_the_clean_result(read, name, caplog):
    paths = read(SAVED_AS[name]).paths
    assert_same(paths, WANTED, tolerance=0)
    assert len(paths) == 3
    assert not caplog.text


def test_other_units_are_converted(read):
    (paths,) = read("aoa_az_deg,delay_ns,anchor,time_s,delay_sigma_s\n90,10,1,0,1e-10").paths
    assert paths.aoa_az_rad == pytest.approx([math.pi / 2])
    assert paths.length_m == pytest.approx([1e-8 * SPEED_OF_LIGHT])
    assert paths.length_sigma_m == pytest.approx([1e-10 * SPEED_OF_LIGHT])


def test_thousands_marks_are_read_where_they_are_plain(read):
    text = "time_s;anchor;range_m\n1.000,5;1;2,5\n1.797.000.000;1;3\n"
    assert [each.time_s for each in read(text).ranges] == [1000.5, 1.797e9]


def test_a_file_is_told_by_its_header(read):
    assert len(read("time_s,yaw_rad\n0,1").headings) == 1
    assert len(read("time_s,yaw_rad,x_m,y_m\n0,1,0,0").odometry) == 1


def test_levels_of_one_stamp_are_one_scan_and_impossible_ones_pass(read):
    (scan,) = read("time_s,bssid,rssi_dbm\n1,AA:00:00:00:00:02,42\n1,02-00-00-00-00-01,-50").rssi
    assert scan.bssids == ("02:00:00:00:00:01", "aa:00:00:00:00:02")
    assert scan.rssi_dbm.tolist() == [-50, 42]


def test_a_few_rows_without_numbers_are_left_out_with_one_warning(read, caplog):
    ranges = read("time_s,anchor,range_m\n0,1,2\n1,1,nan\n2,1,\n3,1,inf\n4,1,#N/A\n5,1,3").ranges
    assert [each.time_s for each in ranges] == [0, 5]
    assert len(caplog.records) == 1
    assert "line 3: 4 row(s)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,anchor,lenght_m\n0,1,2", "line 1: .*did you mean 'length_m' by 'lenght_m'"),
        ("time_s,anchor,range_m\n0,1,2\n1,1,far", "line 3: range_m must be a number, not 'far'"),
        ("time_s,anchor,range_m\n0,1,2\n1,1", "line 3: 2 value.*cut off"),
        ("time_s,anchor,range_m\n0,1,2,5", "line 2: .*decimal commas need another delimiter"),
        ("time_s,anchor,range_m\n0,1.5,2", "line 2: anchor must be a whole number"),
        ("time_s,anchor,range_m,range_m\n0,1,2,3", "'range_m' is there twice"),
        ("time_s,anchor,range_m\n0,1,nan", "1 row.* lack a finite value"),
        ("time_s,anchor,range_m\n0,1,2955", "looks like millimetres"),
        ("time_s,anchor,range_m\n1797000000123,1,2", "looks like milliseconds"),
        (
            "time_s;anchor;range_m\n999,5;1;2\n1.000;1;2",
            "line 3: time_s mixes decimal points and commas",
        ),
        ('time_s,anchor,range_m\n"1,234",1,2', "decimal comma or a thousands mark"),
        ("time_s,bssid,rssi_dbm\n0,2E+10,-50", "line 2: '2E\\+10' is not a BSSID"),
        ("time_s,anchor,length_m,aoa_az_rad\n0,1,2,135", "aoa_az_rad reaches 135.*aoa_az_deg"),
        ("time_s,anchor,range_m\nms,,mm\n0,1,2", "line 2: time_s must be a number, not 'ms'"),
        ("0,1,2\n1,1,2", "no header line"),
        ("\n\n", "is empty"),
        pytest.param("time_s,anchor,range_m\n" + "1" * 70_000, "line 2: longer than", id="long"),
        pytest.param(
            "time_s,anchor,range_m\n" + "0,1,2\n" * 99 + "\0" * 9,
            "line 101: holds zero bytes",
            id="zeros",
        ),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_misspelt_column_of_odometry_does_not_make_it_a_heading(read):
    for name in ("odometry.csv", "wheels.csv"):
        with pytest.raises(InputError, match="did you mean 'x_m' by 'x'"):
            read("time_s,x,y,yaw_rad\n0,0,0,0", name)


def test_a_misspelt_optional_column_is_pointed_out(read, caplog):
    read("time_s,anchor,length_m,aoa_azim_rad,comment\n0,1,2,1,fine")
    assert [record.getMessage().partition(": ")[2] for record in caplog.records] == [
        "the column 'aoa_azim_rad' is not read (did you mean 'aoa_az_rad'?)"
    ]


@pytest.mark.parametrize("turn_rad_s", [0.05, 1.0])
def test_unwrapped_radians_pass_but_degrees_do_not(read, turn_rad_s):
    time_s = np.arange(2000) / 10
    yaw = turn_rad_s * time_s
    columns = time_s, np.sin(yaw), -np.cos(yaw)
    assert len(read(table("time_s,x_m,y_m,yaw_rad", *columns, yaw)).odometry) == 2000
    with pytest.raises(InputError, match="looks like degrees: name the column yaw_deg"):
        read(table("time_s,x_m,y_m,yaw_rad", *columns, np.degrees(yaw)))


def test_a_steady_heading_in_degrees_is_caught(read):
    noisy = np.random.default_rng(0).normal(90, 2, 100)
    with pytest.raises(InputError, match="looks like degrees"):
        read(table("time_s,yaw_rad", np.arange(100) / 10, noisy))


def test_written_paths_keep_empty_snapshots_late_columns_and_empty_tracks(tmp_path):
    stream = [Paths(0.0, 1, []), Paths(1.0, 1, [2.0, 3.0], snr_db=[9, 8], track=[-1, 5])]
    assert write_paths(iter(stream), tmp_path / "tracks.csv") == 2
    assert (tmp_path / "tracks.csv").read_text().split() == [
        "time_s,anchor,length_m,snr_db,track",
        "0.0,1,,,",
        "1.0,1,2.0,9.0,",
        "1.0,1,3.0,8.0,5",
    ]
    write_paths([], tmp_path / "tracks.csv", columns=["track"])
    assert (tmp_path / "tracks.csv").read_text() == "time_s,anchor,length_m,track\n"

import numpy as np
import pytest
from support.files import assert_same, full_recording

from mpc_localization.cli.main import main
from mpc_localization.io import read_recording, read_scenario, read_tum, write_recording
from mpc_localization.sim import simulate


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def test_a_folder_goes_to_a_bag_and_back(capsys, caplog):
    pytest.importorskip("rosbags")
    write_recording(full_recording(), "first")
    assert run("convert first -o bag --storage sqlite3 -p antenna.z:=1.3") == 0
    assert run("convert bag -o second") == 0
    assert_same(read_recording("second"), full_recording(), tolerance=1e-8)
    assert "4 snapshots, 2 paths" in capsys.readouterr().out
    assert "run with -p antenna.z:=1.3" in caplog.text
    assert run("convert bag -o third --topic odom:= --topic snapshots:=") == 0
    assert (len(read_recording("third").odometry), len(read_recording("third").ranges)) == (0, 4)


@pytest.mark.parametrize("line", ["convert first -o first/", "convert first/ranges.csv -o first"])
def test_the_input_is_never_replaced(capsys, line):
    write_recording(full_recording(), "first")
    assert run(line) == 1
    assert "holds the input" in capsys.readouterr().err


@pytest.fixture
def clean_poses():
    scenario = read_scenario("one_anchor_2ghz").with_values(
        {"duration_s": 2, "antenna.x": 0.0, "antenna.z": 1.2}
    )
    recording = simulate(scenario)
    write_recording(recording, "run")
    start = " ".join(f"{value:.4f}" for value in recording.truth.poses[0])

    def locate(arguments):
        assert run(f"locate {arguments} --initial-pose {start} -o poses.tum") == 0
        return read_tum("poses.tum").poses

    return locate("run -p antenna.z:=1.2"), locate


def test_a_bag_with_the_mounting_in_tf_gives_the_folders_poses(clean_poses):
    pytest.importorskip("rosbags")
    wanted, locate = clean_poses
    assert run("convert run -o run.mcap -p antenna.z:=1.2") == 0
    np.testing.assert_allclose(locate("run.mcap"), wanted, atol=1e-6)


def test_files_from_a_spreadsheet_and_an_editor_give_the_clean_poses(clean_poses, tmp_path):
    wanted, locate = clean_poses
    assert run("estimate run -o run/paths.csv") == 0
    for file in (tmp_path / "run").glob("*.csv"):
        header, *rows = file.read_text().replace(",", ";").replace(".", ",").splitlines()
        np.random.default_rng(0).shuffle(rows)
        file.write_bytes("\r\n".join(["Lauf 1", "", header.upper(), *rows, ";;"]).encode("utf-16"))
    site = tmp_path / "run" / "site.yaml"
    site.write_bytes(site.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    np.testing.assert_array_equal(locate("run -p antenna.z:=1.2"), wanted)

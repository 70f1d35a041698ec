import re
import shutil

import numpy as np
import pytest

from mpc_localization import io
from mpc_localization.cli.main import COMMANDS, main
from mpc_localization.scoring import score


def run(*words):
    return main([str(word) for word in words])


def start_of(folder):
    return [
        "--initial-pose",
        *(f"{value:f}" for value in io.read_tum(folder / "truth.tum").poses[0]),
    ]


def figure(name, text):
    return float(re.search(rf"{name} ([\d.]+) m", text)[1])


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive") / "run"
    assert run("simulate", "two_anchors_2ghz", "--duration", 4, "-o", folder) == 0
    return folder


def locate(folder, output, *more):
    return run("locate", folder, "--params", folder / "params.yaml", "-o", output, *more)


def test_evo_reads_our_poses_and_agrees_with_our_summary(drive, tmp_path, capsys):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.sync import associate_trajectories
    from evo.tools.file_interface import read_tum_trajectory_file

    poses = tmp_path / "poses.tum"
    assert locate(drive, poses, *start_of(drive), "--plot", tmp_path / "poses.png") == 0
    summary = capsys.readouterr().out
    ours, truth = (read_tum_trajectory_file(str(path)) for path in (poses, drive / "truth.tum"))
    assert ours.check()[0]
    assert ours.num_poses == truth.num_poses
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(associate_trajectories(truth, ours))
    theirs = error.get_all_statistics()
    for our_name, their_name in (("median", "median"), ("worst", "max"), ("RMS", "rmse")):
        assert figure(our_name, summary) == pytest.approx(theirs[their_name], abs=6e-4)
    assert (tmp_path / "poses.png").read_bytes().startswith(b"\x89PNG")


def test_poses_depend_on_neither_the_truth_nor_the_future(drive, tmp_path):
    cut = shutil.copytree(drive, tmp_path / "cut")
    (cut / "truth.tum").unlink()
    lines = (cut / "odometry.csv").read_text().splitlines(keepends=True)
    (cut / "odometry.csv").write_text("".join(lines[:42]))
    assert locate(drive, tmp_path / "a.tum", *start_of(drive)) == 0
    assert locate(cut, tmp_path / "b.tum", *start_of(drive)) == 0
    whole, part = ((tmp_path / name).read_text().splitlines() for name in ("a.tum", "b.tum"))
    assert whole[:41] == part[:41]
    assert whole != part


def test_smoothing_gives_a_cold_start_its_first_poses(drive, tmp_path):
    assert locate(drive, tmp_path / "poses.tum", "--smooth") == 0
    result = score(io.read_tum(tmp_path / "poses.tum"), io.read_tum(drive / "truth.tum"))
    assert result.time_s[0] == 0
    assert result.percentile(100) < 0.1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "antena.z:=1"], "did you mean 'antenna.z'"),
        (["-p", "antenna.z=1"], "write it as name:=value"),
        (["-p", "field_of_view_deg:=400"], "must be 1 to 360"),
        (["--initial-pose", 1, 2, 90], "looks like degrees"),
        (["--initial-pose", 1, "nan", 0], "finite"),
        (["--site", "missing.yaml"], "missing.yaml"),
        (["--method", "wildling"], "did you mean 'wilding'"),
    ],
)
def test_a_mistake_gets_a_message_and_spares_the_old_output(drive, tmp_path, capsys, words, cause):
    (output := tmp_path / "poses.tum").write_text("old")
    assert locate(drive, output, *words) == 1
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_an_anchor_that_the_site_lacks_is_named(drive, tmp_path, capsys, caplog, smooth):
    site, output = tmp_path / "site.yaml", tmp_path / "poses.tum"
    site.write_text((drive / "site.yaml").read_text().replace("id: 2", "id: 8"))
    assert locate(drive, output, "--site", site, *start_of(drive), *smooth) == 0
    assert "anchor 2 is not in the site" in caplog.text
    site.write_text(site.read_text().replace("id: 1", "id: 7"))
    assert locate(drive, output, "--site", site, *start_of(drive), *smooth) == 1
    assert "anchor 1 is not in the site" in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        run(command, "--help")
    assert stop.value.code == 0
    assert f"mpc-localization {command}" in capsys.readouterr().out


def test_calibrating_on_the_first_half_beats_the_published_figure_on_the_second(
    shared_data, tmp_path
):
    from benchmarks.sites.calibration import halves

    first, second = halves(io.read_recording(shared_data / "sim-one-anchor-2ghz"))
    for name, half in (("first", first), ("second", second)):
        io.write_recording(half, tmp_path / name)
    site, poses, height = (
        tmp_path / "refined.yaml",
        tmp_path / "poses.tum",
        ["-p", "antenna.z:=1.3"],
    )
    first, second = tmp_path / "first", tmp_path / "second"
    assert run("calibrate", first, "-o", site, *height, *start_of(first)) == 0
    assert run("locate", second, "--site", site, "-o", poses, *height, *start_of(second)) == 0
    error_m = score(io.read_tum(poses), io.read_tum(second / "truth.tum")).error_m
    assert np.percentile(error_m, 90) < 0.025
    assert "wall 1: its ends moved" in site.read_text()


def test_a_start_pose_may_be_written_with_exponents(drive, tmp_path):
    assert locate(drive, tmp_path / "poses.tum", "--initial-pose", 2.5, 2.5, "-4.1e-01") == 0
    assert io.read_tum(tmp_path / "poses.tum").poses[0, 2] == pytest.approx(-0.41, abs=0.02)


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_ranges_in_another_unit_are_an_error(shared_data, tmp_path, capsys, smooth):
    poses = tmp_path / "poses.tum"
    assert run("locate", shared_data / "mistakes/centimetres", "-o", poses, *smooth) != 0
    assert "seem to be in centimetres" in capsys.readouterr().err
    assert not poses.exists()


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_a_mistake_in_the_site_is_named(shared_data, tmp_path, caplog, smooth):
    folder = shared_data / "mistakes/swapped-ids"
    assert run("locate", folder, "-p", "antenna.z:=0.3", "-o", tmp_path / "p.tum", *smooth) == 0
    assert "anchors 2 and 3 seem swapped" in caplog.text

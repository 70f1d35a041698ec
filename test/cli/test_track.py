import csv

import pytest

from benchmarks.tracks.tracking_cases import converging_paths
from mpc_localization.cli.main import main
from mpc_localization.io import read_recording, write_recording
from mpc_localization.recording import Recording


def track(*words):
    return main(["track", *map(str, words)])


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_untracked_paths_have_an_empty_cell_and_the_output_reads_back(tmp_path, capsys):
    lines = [f"{step / 10},1,{5 + step / 100}" for step in range(10)] + ["0.4,1,17"]
    (tmp_path / "paths.csv").write_text("\n".join(["time_s,anchor,length_m", *lines]))
    output, plot = tmp_path / "out" / "tracks.csv", tmp_path / "tracks.png"
    assert track(tmp_path / "paths.csv", "-o", output, "--plot", plot) == 0
    assert [row["track"] for row in rows_of(output)] == ["0"] * 5 + [""] + ["0"] * 5
    assert "1 tracks hold 90.9%" in capsys.readouterr().out and plot.stat().st_size
    assert len(read_recording(output).paths) == 10


def test_snapshots_give_doppler_shifts_from_their_own_carrier(tmp_path):
    snapshots, length_m = converging_paths(snr_db=35, seed=0, count=30)
    write_recording(Recording(snapshots=snapshots), tmp_path / "run")
    assert track(tmp_path / "run", "-o", tmp_path / "tracks.csv", "--method", "mahler") == 0
    rate_mps = (length_m[1, 0] - length_m[0, 0]) / snapshots[1].time_s
    first = next(row for row in rows_of(tmp_path / "tracks.csv") if row["track"])
    assert float(first["doppler_hz"]) == pytest.approx(-rate_mps * 5.7e9 / 3e8, rel=0.01)


def test_a_recording_without_paths_and_a_misspelt_method_are_explained(tmp_path, capsys):
    (tmp_path / "ranges.csv").write_text("time_s,anchor,range_m\n0,1,3\n")
    assert track(tmp_path, "-o", tmp_path / "tracks.csv") == 1
    assert track(tmp_path, "-o", tmp_path / "tracks.csv", "--method", "maler") == 1
    errors = capsys.readouterr().err
    assert "holds no snapshots or paths" in errors and "did you mean 'mahler'" in errors
    assert not (tmp_path / "tracks.csv").exists()

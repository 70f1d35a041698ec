import dataclasses
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.delay import band, frame, random_room, transfer

from mpc_localization.cli.main import main
from mpc_localization.estimation import EstimatorSettings, create_estimator, parallel
from mpc_localization.io import read_recording, write_paths, write_recording
from mpc_localization.radio import Paths
from mpc_localization.recording import Recording


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    """A ringing chip, with one frozen and one broken snapshot, and its paths from one process."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("chip")
    snapshots = [random_room(rng, ringing=0.6, time_s=step / 10) for step in range(40)]
    snapshots[16] = dataclasses.replace(snapshots[15], time_s=1.6)
    snapshots[20].cir[3] = np.nan
    write_recording(Recording(snapshots=snapshots), folder / "in")
    assert run("estimate", folder / "in", "-o", folder / "paths.csv", "-j", 1) == 0
    return folder / "in", (folder / "paths.csv").read_text()


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(parallel, "_BATCH_SNAPSHOTS", 4)


def test_the_summary_scores_against_true_paths(tmp_path, capsys):
    rng, aperture = np.random.default_rng(1), band()
    snapshots = [transfer(rng, aperture, [5, 9, 20], [1, 1, 1], 40, time_s=t) for t in range(4)]
    write_recording(Recording(snapshots=snapshots), tmp_path)
    truth = [Paths(t, 1, np.array([5.05, 9.05, 14, 30])) for t in (1, 3)]
    write_paths(truth, tmp_path / "true_paths.csv")
    plot = tmp_path / "out" / "$x^$.png"
    assert run("estimate", tmp_path, "-o", tmp_path / "out" / "p.csv", "--plot", plot) == 0
    text = capsys.readouterr().out
    assert "wrote 12 paths" in text and "found 4 of 8 paths (50.0%), and 1.00 others" in text
    assert float(text.split("RMS error: length ")[1].split()[0]) == pytest.approx(50, abs=4)
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_file_holds_what_the_library_gives(chip, tmp_path):
    (file := tmp_path / "paths.csv").write_text(chip[1])
    written, estimator = list(read_recording(file).paths), create_estimator()
    for snapshot, paths in zip(list(read_recording(chip[0]).snapshots)[:20], written, strict=False):
        assert paths.length_m == pytest.approx(estimator.estimate(snapshot).length_m)
    assert len(written) == 39 and not len(written[16])


@pytest.mark.usefixtures("small_batches")
def test_processes_give_the_same_file(chip, tmp_path, caplog):
    assert run("estimate", chip[0], "-o", tmp_path / "p.csv", "--jobs", 2) == 0
    assert (tmp_path / "p.csv").read_text() == chip[1]
    assert "1 snapshots were left out" in caplog.text


@pytest.mark.usefixtures("small_batches")
def test_a_dask_cluster_gives_the_same_file(chip, tmp_path):
    distributed = pytest.importorskip("distributed")
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **place
    ) as ours:
        output = tmp_path / "p.csv"
        assert run("estimate", chip[0], "-o", output, "--cluster", ours.scheduler_address) == 0
    assert output.read_text() == chip[1]


def test_without_dask_the_extra_is_named(chip, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("estimate", chip[0], "-o", tmp_path / "p.csv", "--cluster", "unused") == 1
    assert "pip install 'dask[distributed]'" in capsys.readouterr().err


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("method", ["sparse_ml", "ekf"])
def test_reading_ahead_is_bounded_and_keeps_a_methods_memory(method):
    rng, aperture, read = np.random.default_rng(2), band(), []
    settings = EstimatorSettings(method=method)

    def snapshots():
        for step in range(30):
            read.append(transfer(rng, aperture, [5 + step / 50], [1], 25, time_s=step / 10))
            yield read[-1]

    with ThreadPoolExecutor(1) as pool:
        spread = parallel.ParallelEstimator(settings, parallel.Workers(pool, 1))
        plain = create_estimator(settings)
        for done, snapshot in enumerate(spread.read_ahead(snapshots())):
            assert len(read) - done <= 12
            assert np.array_equal(
                spread.estimate(snapshot).length_m, plain.estimate(snapshot).length_m
            )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--method", "wildin"], "did you mean 'wilding'"),
        (["--jobs", "0"], "--jobs must be 1 to"),
        (["-p", "estimator.pulse_file:=absent.json"], "absent.json: cannot be read"),
    ],
)
def test_bad_arguments_leave_no_file(chip, tmp_path, capsys, words, cause):
    assert run("estimate", chip[0], "-o", tmp_path / "p.csv", *words) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["estimate", "pulse"])
def test_a_recording_without_signals_is_named(tmp_path, capsys, command):
    (tmp_path / "ranges.csv").write_text("time_s,anchor,range_m\n0,1,2.5\n")
    assert run(command, tmp_path, "-o", tmp_path / "out") == 1
    assert "holds no snapshots" in capsys.readouterr().err


def test_a_pulse_file_takes_the_ringing_out_from_the_start(chip, tmp_path, capsys):
    file, output = tmp_path / "pulse.json", tmp_path / "p.csv"
    assert run("pulse", chip[0], "-o", file, "--plot", tmp_path / "pulse.svg") == 0
    assert "strongest ringing" in capsys.readouterr().out and json.loads(file.read_text())

    def ringing(*words):
        assert run("estimate", chip[0], "-o", output, *words) == 0
        return [
            np.any((abs(p.length_m - p.length_m[0] - 0.8) < 0.25) & (p.gain_db > p.gain_db[0] - 9))
            for p in list(read_recording(output).paths)[:5]
        ]

    assert all(ringing())
    assert not any(ringing("-p", f"estimator.pulse_file:={file}"))


def test_a_serial_log_is_a_recording(tmp_path, capsys):
    rng = np.random.default_rng(3)
    lines = [frame(random_room(rng, time_s=step), first_tap=710, taps=192) for step in range(3)]
    (file := tmp_path / "uwb.log").write_bytes(b"".join(lines))
    assert run("estimate", file, "-o", tmp_path / "p.csv") == 0
    assert "3 snapshots" in capsys.readouterr().out

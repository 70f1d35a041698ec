"""Touchstone and MATLAB files, as laboratories save them."""

import csv
import pickle
import sys

import numpy as np
import pytest
from scipy.io import savemat
from support.laboratory import (
    GAINS,
    LENGTHS_M,
    TONES_HZ,
    channel,
    noise,
    save_version_7_3,
    strong_lengths,
    touchstone_text,
)
from support.seeds import on_most_seeds

from mpc_localization import InputError
from mpc_localization.cli.main import main
from mpc_localization.estimation import create_estimator
from mpc_localization.io import read_recording
from mpc_localization.radio import SPEED_OF_LIGHT

H = channel()
RUN = np.array([channel(lengths_m=LENGTHS_M + 0.13 * step) for step in range(12)])


def snapshots(path, **columns):
    return list(read_recording(path, columns=columns).snapshots)


def saved(path, text, encoding="utf-8"):
    path.write_text(text, encoding)
    return path


def holds(snapshot, response, tones_hz=TONES_HZ):
    assert snapshot.aperture.frequency_hz == pytest.approx(tones_hz, rel=1e-11)
    assert np.allclose(snapshot.response.squeeze(), response, atol=1e-6)
    return True


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (touchstone_text(H, unit="Hz", form="DB"), "cp1252"),
        (touchstone_text(H, unit="MHz", form="MA").replace(" ", "\t").lower(), "utf-16"),
        (touchstone_text(H).replace(".", ",").replace("\n", "\r\n\r\n"), "utf-8-sig"),
    ],
    ids=["decibels", "tabs", "decimal commas"],
)
def test_a_two_port_sweep_is_its_s21(text, encoding, tmp_path):
    (snapshot,) = snapshots(saved(tmp_path / "SWEEP.S2P", text, encoding))
    assert holds(snapshot, H) and (snapshot.time_s, snapshot.anchor) == (0, 1)


def test_segments_may_overlap_and_begin_at_zero(tmp_path):
    tones_hz = np.r_[0, TONES_HZ[:120], TONES_HZ[110:150], TONES_HZ[149:]]
    text = touchstone_text(channel(tones_hz), tones_hz)
    assert holds(*snapshots(saved(tmp_path / "a.s2p", text)), H)


def test_any_ports_can_be_named_and_a_guess_is_stated(tmp_path, caplog):
    s = H[:, None, None] * np.arange(1, 17).reshape(4, 4)
    file = saved(tmp_path / "a.s4p", touchstone_text(s))
    assert holds(*snapshots(file, response="S31,S41,S32,S42"), s[:, 2:, :2].transpose(1, 2, 0))
    assert not caplog.text
    assert holds(*snapshots(file), s[:, 1:, 0].T) and "S21,S31,S41" in caplog.text
    assert holds(*snapshots(saved(tmp_path / "a.s1p", touchstone_text(s[:, :1, :1]))), H)
    only_s12 = s[:, :2, :2] * [[0, 0.5], [0, 0]]
    assert holds(*snapshots(saved(tmp_path / "a.s2p", touchstone_text(only_s12))), H)
    with pytest.raises(InputError, match=r"a\.s4p: response 'S51' is no list"):
        snapshots(file, response="S51")


def test_a_folder_goes_by_the_numbers_in_its_names_and_may_hold_the_output(tmp_path):
    for number, response in enumerate(RUN):
        saved(tmp_path / f"Pos {number}.s2p", touchstone_text(response))
    saved(tmp_path / "._Pos 1.s2p", "\0")
    assert main(["estimate", str(tmp_path), "-o", str(tmp_path / "paths.csv"), "--rate", "4"]) == 0
    recording = read_recording(tmp_path)
    assert [paths.time_s for paths in recording.paths] == [step / 4 for step in range(12)]
    first_m = [strong_lengths(paths)[0] for paths in recording.paths]
    assert first_m == pytest.approx(3 + 0.13 * np.arange(12), abs=0.005)
    assert holds(list(recording.snapshots)[10], RUN[10])


def test_sweeps_at_known_places_are_one_array(tmp_path):
    (folder := tmp_path / "grid").mkdir()
    for number, response in enumerate(RUN[:4]):
        saved(folder / f"{number}.s2p", touchstone_text(response))
    places = saved(tmp_path / "places.csv", "x;y\n0;0\n0;2\n2;0\n2;2\n")
    (snapshot,) = snapshots(folder, rx_positions_mm=str(places))
    assert holds(snapshot, RUN[:4]) and snapshot.aperture.rx_positions_m[1].tolist() == [
        0,
        0.002,
        0,
    ]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.s2p", pickle.dumps(Trap(), 0), "has no option line"),
        ("a.s2p", pickle.dumps(Trap(), 0) + b"\n# GHz S RI R 50\n", "not a Touchstone file"),
        ("a.s2p", touchstone_text(H)[:-40].encode(), "is cut off"),
        ("a.s2p", touchstone_text(H).replace("GHz", "Hz").encode(), "is their unit right"),
        ("a.s2p", b"# GHz S RI R 50\n", "holds no measurement"),
        ("a.mat", b"MATLAB 5.0" * 30, "no MATLAB file"),
        ("a.pcapng", b"\n\r\r\n" * 20, "editcap"),
        ("a.bin", b"\0\1\2" * 99, "Nor is it Touchstone .* MATLAB .* Intel 5300"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"(?s){name}: .*{cause}"):
        snapshots(tmp_path / name)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match=r"pip install .*scikit-rf"):
        snapshots(saved(tmp_path / "a.s2p", touchstone_text(H)))


def save_version_5(path, variables):
    def converted(value):
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        for index, item in enumerate(value):
            cells[index] = item
        return cells

    savemat(path, {name: converted(value) for name, value in variables.items()})


@pytest.fixture(params=[save_version_5, save_version_7_3])
def mat(request, tmp_path):
    def read(variables, **columns):
        request.param(tmp_path / "run.mat", variables)
        return snapshots(tmp_path / "run.mat", **columns)

    return read


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"H": RUN, "f": TONES_HZ}, {"response": "H", "frequency_hz": "f"}),
        ({"X": RUN.T, "Freq": TONES_HZ[:, None] / 1e9}, {}),
        ({"meas": {"S21": RUN.T, "S11": 2 * RUN.T, "f_MHz": TONES_HZ / 1e6}}, {}),
        ({"H_re": RUN.real, "H_im": RUN.imag, "f": TONES_HZ - 60e9, "fc": 60e9}, {}),
        (
            {"a": RUN.real, "b": RUN.imag},
            {"response_real": "a", "response_imag": "b", "frequency_ghz": "59:61"},
        ),
        (
            {"m": 20 * np.log10(abs(RUN)), "p": np.degrees(np.angle(RUN)), "x": TONES_HZ / 1e9},
            {"response_db": "m", "phase_deg": "p", "frequency_ghz": "x"},
        ),
        ({"runs": [{"H": response, "f": TONES_HZ} for response in RUN]}, {"response": "H"}),
        (
            {"S": np.array([[0 * RUN, 0 * RUN], [RUN, 0 * RUN]]), "f": TONES_HZ},
            {"response": "S(2,1,:,:)"},
        ),
        ({"H": RUN[::-1, ::-1], "f": TONES_HZ[::-1], "time_s": -np.arange(12.0)}, {}),
    ],
    ids=[
        "named",
        "transposed",
        "struct",
        "baseband",
        "parts",
        "polar",
        "cells",
        "index",
        "falling",
    ],
)
def test_a_run_of_responses_however_it_is_saved(mat, variables, columns):
    found = mat(variables, **columns)
    assert len(found) == len(RUN) and all(map(holds, found, RUN))


def test_axes_go_by_their_lengths_or_by_the_user(mat, caplog):
    ports = np.arange(1, 7).reshape(2, 3, 1, 1) * RUN
    found = mat({"H": ports.transpose(3, 0, 1, 2), "f": TONES_HZ})
    assert holds(found[5], ports[:, :, 5]) and "read as tone,rx,tx,snapshot" in caplog.text
    found = mat({"H": ports, "f": TONES_HZ}, axes="tx,rx,snapshot,tone")
    assert holds(found[5], ports[:, :, 5].transpose(1, 0, 2))
    (grid,) = mat({"H": ports[:, :, 0], "f": TONES_HZ, "rx_positions_m": np.eye(3, 6) / 500})
    assert holds(grid, np.outer([1, 4, 2, 5, 3, 6], H))
    square = np.array([channel(lengths_m=LENGTHS_M + step**2 / 9999) for step in range(201)])
    assert all(holds(mat({"H": x, "f": TONES_HZ})[7], square[7]) for x in (square, square.T))


def taps(kind, rng):
    """The variables of an impulse response, made in one of the usual ways."""
    tones_hz = TONES_HZ[:200]
    response = channel(tones_hz) + noise(rng, 200)
    if kind == "centred":
        return {
            "h": np.fft.ifft(np.fft.ifftshift(response)),
            "tau_ns": np.arange(200) / 2,
            "fc": 6e10,
        }
    if kind == "padded":
        return {"h": np.fft.ifft(response, 512), "tau": np.arange(512) / 5.12e9}
    if kind in ("hamming", "blackman"):
        return {"h": np.fft.ifft(response * getattr(np, kind)(200), 256), "fs": 2.56e9}
    if kind == "oversampled":
        pulses = np.sinc(np.arange(400)[:, None] / 2 - LENGTHS_M / SPEED_OF_LIGHT * 2e9)
        return {"h": pulses @ GAINS + noise(rng, 400, 0.02), "fs": 4e9}
    if kind == "real":
        return {"cir": np.fft.irfft(np.r_[np.zeros(300), response], 2048), "fs": 20.48e9}
    if kind == "gated":
        return {"h": np.fft.ifft(response)[12:62], "delay_ns": np.arange(12, 62) / 2}
    return {"h": np.fft.ifft(response), "f": tones_hz}


@pytest.mark.parametrize(
    "kind", ["centred", "padded", "real", "gated", "plain", "hamming", "blackman", "oversampled"]
)
@on_most_seeds
def test_an_impulse_response_gives_the_true_lengths(kind, tmp_path, rng):
    savemat(tmp_path / "a.mat", taps(kind, rng))
    paths = create_estimator().estimate(*snapshots(tmp_path / "a.mat"))
    assert strong_lengths(paths) == pytest.approx(LENGTHS_M, abs=0.01)


@pytest.mark.parametrize(
    ("variables", "columns", "cause"),
    [
        ({"A": H, "B": H, "f": TONES_HZ}, {}, r"response:=NAME .* has A \(1x201\), B"),
        ({"H": H, "f": TONES_HZ}, {"response": "HH"}, "'HH' is no variable"),
        ({"H": H, "f": TONES_HZ[:50]}, {}, "has 201 tones"),
        ({"H": abs(H), "f": TONES_HZ}, {"response": "H"}, "no phase"),
        ({"cir": H, "tau": np.arange(201.0)}, {}, "delay_ns:=NAME"),
        ({"H": H, "f": TONES_HZ}, {"response": "H(2,:)"}, "not within"),
        ({"H": H, "f": TONES_HZ}, {"respons": "H"}, "did you mean 'response'"),
    ],
)
def test_what_cannot_be_told_is_asked_for(mat, variables, columns, cause):
    with pytest.raises(InputError, match=cause):
        mat(variables, **columns)


def test_one_command_takes_a_sweep_and_its_calibration_to_paths(tmp_path):
    fine_hz = np.linspace(58e9, 62e9, 333)
    cables = [channel(tones_hz, [11.0, 11.4], [0.1, 0.04]) for tones_hz in (TONES_HZ, fine_hz)]
    measured = (H + noise(np.random.default_rng(0), 201)) * cables[0]
    sweep = saved(tmp_path / "sweep.s2p", touchstone_text(measured))
    savemat(tmp_path / "run.mat", {"X": measured, "Y": cables[0], "v": TONES_HZ})
    savemat(tmp_path / "b2b.mat", {"X": cables[1], "Y": 0 * cables[1], "v": fine_hz})
    thru = saved(tmp_path / "thru.s2p", touchstone_text(cables[1], fine_hz))
    named = ["--column", "response:=X", "--column", "frequency_hz:=v"]
    for words, file in ([sweep], thru), ([tmp_path / "run.mat", *named], tmp_path / "b2b.mat"):
        words += ["-o", tmp_path / "paths.csv", "-p", f"estimator.calibration_file:={file}"]
        assert main(["estimate", *map(str, words)]) == 0
        (paths,) = read_recording(tmp_path / "paths.csv").paths
        paths = paths.select(paths.gain_db > -25)
        assert paths.length_m == pytest.approx(LENGTHS_M, abs=0.005)
        assert paths.gain_db == pytest.approx(20 * np.log10(abs(GAINS)), abs=0.3)


def test_a_calibration_of_another_band_is_refused(tmp_path, capsys):
    sweep = saved(tmp_path / "sweep.s2p", touchstone_text(H))
    thru = saved(tmp_path / "thru.s2p", touchstone_text(H, TONES_HZ / 2))
    words = [sweep, "-o", tmp_path / "paths.csv", "-p", f"estimator.calibration_file:={thru}"]
    assert main(["estimate", *map(str, words)]) == 1
    assert "thru.s2p: covers 29.5 to 30.5 GHz" in capsys.readouterr().err


def test_one_command_takes_a_sweep_to_statistics(tmp_path):
    sweep = saved(tmp_path / "a.s2p", touchstone_text(H + noise(np.random.default_rng(0), 201)))
    table, profile, plot = (tmp_path / name for name in ("s.csv", "p.csv", "s.png"))
    words = [sweep, "-o", table, "--profile", profile, "--plot", plot]
    assert main(["statistics", *map(str, words)]) == 0
    (row,) = csv.DictReader(table.read_text().splitlines())
    spread_ns = np.cov(LENGTHS_M, aweights=abs(GAINS) ** 2, ddof=0) ** 0.5 / SPEED_OF_LIGHT * 1e9
    assert float(row["delay_spread_ns"]) == pytest.approx(spread_ns, rel=0.02)
    delay_ns, power_db = np.loadtxt(profile, delimiter=",", skiprows=1)[:, 2:].T
    assert delay_ns[power_db.argmax()] == pytest.approx(10, abs=0.2) and plot.stat().st_size
    assert main(["statistics", str(sweep), "-o", str(sweep)]) == 1


@pytest.mark.parametrize(
    "segments",
    [[(55, 58, 1501), (58.01, 65, 700)], [(2.4, 2.5, 101), (5.15, 5.85, 701)]],
    ids=["two steps", "two bands"],
)
def test_a_sweep_in_segments_gives_its_paths(segments, tmp_path):
    tones_hz = 1e9 * np.concatenate([np.linspace(*segment) for segment in segments])
    response = channel(tones_hz) + noise(np.random.default_rng(0), len(tones_hz))
    (snapshot,) = snapshots(saved(tmp_path / "a.s2p", touchstone_text(response, tones_hz)))
    paths = create_estimator().estimate(snapshot)
    assert strong_lengths(paths) == pytest.approx(LENGTHS_M, abs=0.01)


def test_the_arrays_of_our_own_format_keep_their_anchors(mat):
    stamps = {"time_s": [[0.5, 0.5, 0.0]], "anchor": [[7, 2, 7]]}
    variables = {name: np.array(values) for name, values in stamps.items()}
    found = mat({"response": RUN[:3, None, None], "frequency_hz": TONES_HZ, **variables})
    assert [(each.time_s, each.anchor) for each in found] == [(0, 7), (0.5, 2), (0.5, 7)]
    assert all(map(holds, found, RUN[2::-1]))

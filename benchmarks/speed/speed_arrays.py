"""Processor time on one core, with default settings. In the first table, the first release and this
one take turns on the same snapshots, twice each, and the quicker turn counts. The lecture room is
5 s of the scenario `lecture_room_60ghz`, with its clusters. The six snapshots of `sim-array-60ghz`
are unrelated, so the default starts afresh on each. The first snapshot also builds the tables.

The second table has 20 moving paths in dense multipath (simulated). An EKF step is
the whole of `estimate`: prediction, update, the search for births, the tests, and in some steps
a new background, so its mean lies above its median. Cold RIMAX has its tables built already.
The baseline is one plain NumPy Gauss-Newton step that forms the full Jacobian in double precision
and assumes white noise. Memory is the peak that NumPy and Python allocate, for the cold start and
the steps together.
"""

import functools
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, data_folder, first_release, median_ms, table
from benchmarks.paths.array_scenes import (
    dense_background,
    moved,
    random_paths,
    ring_aperture,
    sound,
)
from benchmarks.paths.arrays_lecture_room import lecture_room
from mpc_localization.estimation.array.ekf import PathEkf
from mpc_localization.estimation.array.rimax import Rimax
from mpc_localization.io import read_recording
from mpc_localization.radio import TransferFunction
from mpc_localization.sim import simulate
from mpc_localization.sim.switched.presets import PRESETS

TITLE = "Speed of the array estimators"
PATHS, STEPS = 20, 49
# Runs in either release. The first imports SciPy at its first snapshot, which is left out.
_TIME_EACH = """
import sys, time, numpy, scipy.linalg
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.radio import Aperture, TransferFunction
fields = dict(numpy.load(sys.argv[1]))
aperture = Aperture.from_fields(fields)
estimator = create_estimator(EstimatorSettings(method=sys.argv[2]))
for time_s, response in zip(fields["time_s"].tolist(), fields["response"]):
    start = time.process_time()
    estimator.estimate(TransferFunction(time_s, 1, response, aperture))
    print(1e3 * (time.process_time() - start))
"""


def against_first_release(old: Path, snapshots: list[TransferFunction], method: str) -> list[float]:
    """Milliseconds then and now, and their ratio: for a later snapshot, and for the first."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "snapshots.npz")
        stamps, responses = zip(*((one.time_s, one.response) for one in snapshots), strict=True)
        np.savez(file, time_s=stamps, response=responses, **snapshots[0].aperture.to_fields())
        command = [sys.executable, "-c", _TIME_EACH, str(file), method]
        turns = [subprocess.check_output(command, cwd=where).split() for where in 2 * [old, ROOT]]
    times_ms = np.array(turns, float).reshape(2, 2, -1)
    pairs = times_ms[..., 1:].mean(axis=2).min(axis=0), times_ms[..., 0].min(axis=0)
    return [float(value) for then, now in pairs for value in (then, now, then / now)]


def release_table(room: list[TransferFunction]) -> str:
    outside = list(read_recording(data_folder() / "sim-array-60ghz" / "snapshots.npz").snapshots)
    cases = [("lecture room", room, "auto"), ("`sim-array-60ghz`", outside, "auto")]
    cases += [("lecture room, 4 snapshots", room[:4], "rimax"), (cases[1][0], outside, "sage")]
    with first_release() as old:
        rows = [[name, case[1], *against_first_release(old, *case)] for name, *case in cases]
    header = ["", "method", "a snapshot: first release (ms)", "now", "times as fast"]
    return table([*header, "the first snapshot: first release (ms)", "now", "times as fast"], rows)


@functools.cache
def plain_step_ms(shape: tuple[int, ...]) -> float:
    """Only the work counts, so the factors are arbitrary: 7 real parameters for each path."""
    rng = np.random.default_rng(0)
    factors = [np.exp(2j * np.pi * rng.random((size, 7 * PATHS))) for size in shape]
    left = np.ones(np.prod(shape), complex)

    def step() -> None:
        jacobian = np.einsum("rp,tp,fp->rtfp", *factors).reshape(len(left), -1)
        adjoint = jacobian.conj().T
        np.linalg.solve((adjoint @ jacobian).real, (adjoint @ left).real)

    return median_ms(step, 1)


def ekf_steps_ms(snapshots: Iterable[TransferFunction]) -> list[float]:
    ekf, times = PathEkf(), []
    for snapshot in snapshots:
        start = time.process_time()
        ekf.estimate(snapshot)
        times.append(1e3 * (time.process_time() - start))
    return times[1:]


def row(name: str, snapshots: list[TransferFunction]) -> list[object]:
    steps, rimax = ekf_steps_ms(snapshots), Rimax()
    cold = median_ms(lambda: rimax.estimate(snapshots[0]), 3)
    tracemalloc.start()
    ekf_steps_ms(snapshots[:3])
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    mean, plain = float(np.mean(steps)), plain_step_ms(snapshots[0].response.shape)
    return [name, float(np.median(steps)), mean, max(steps), cold, cold / mean, plain, peak_mb]


def run() -> str:
    salmi, rows = PRESETS["salmi"].aperture(), []
    for name, aperture, step_s in (
        ("16 x 8 x 256", ring_aperture(), 0.1),
        ("32 x 32 x 193", ring_aperture(32, 32, 193, 5.3e9, 120e6), 0.04),
        ("the same, dual-polarised, switched, in coloured multipath", salmi, 0.04),
    ):
        rng, background = (
            np.random.default_rng(0),
            dense_background(aperture, 2.0 if aperture is salmi else None),
        )
        start = random_paths(aperture, rng, PATHS, polarised=aperture is salmi)
        truths = (moved(start, aperture, step * step_s) for step in range(STEPS))
        rows.append(row(name, [sound(truth, aperture, background, rng) for truth in truths]))
    start_s = time.process_time()
    snapshots = list(simulate(lecture_room(clusters=True, duration_s=5.0)).snapshots)
    sounder_ms = 1e3 * (time.process_time() - start_s) / len(snapshots)
    rows.append(row("lecture room, up to 40 paths", snapshots))
    header = ["", "EKF step: median (ms)", "mean", "worst", "cold RIMAX", "over the EKF's mean"]
    figures = table([*header, "plain step", "memory (MB)"], rows)
    sounder = f"Simulating a snapshot of the lecture room takes {sounder_ms:.0f} ms."
    return "\n\n".join([release_table(snapshots), figures, sounder])

"""Processor time on one core, with default settings. The first table has each method on the six
snapshots of `sim-array-60ghz`, which are unrelated, so the EKF starts afresh on each. The first
snapshot also builds the tables.

The second table has 20 moving paths in dense multipath (simulated), and 5 s of the scenario
`lecture_room_60ghz` with its clusters. An EKF step is the whole of `estimate`: prediction, update,
the search for births, the tests, and in some steps a new background, so its mean lies above its
median. Cold RIMAX has its tables built already. The baseline is one plain NumPy Gauss-Newton step
for 20 paths that forms the full Jacobian in double precision and assumes white noise. Memory is the
peak that NumPy and Python allocate, for the cold start and the steps together.
"""

import functools
import time
import tracemalloc
from collections.abc import Iterable

import numpy as np

from benchmarks.harness import data_folder, median_ms, table
from benchmarks.paths.array_scenes import (
    dense_background,
    moved,
    random_paths,
    ring_aperture,
    sound,
)
from benchmarks.paths.arrays_lecture_room import lecture_room
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.array.rimax import Rimax
from mpc_localization.io import read_recording
from mpc_localization.radio import TransferFunction
from mpc_localization.sim import simulate
from mpc_localization.sim.switched.presets import PRESETS

TITLE = "Speed of the array estimators"
PATHS, STEPS = 20, 49


def snapshot_times_ms(snapshots: Iterable[TransferFunction], method: str) -> list[float]:
    estimator, times = create_estimator(EstimatorSettings(method=method)), []
    for snapshot in snapshots:
        start = time.process_time()
        estimator.estimate(snapshot)
        times.append(1e3 * (time.process_time() - start))
    return times


def methods_table() -> str:
    outside = list(read_recording(data_folder() / "sim-array-60ghz" / "snapshots.npz").snapshots)
    plain, rows = plain_step_ms(outside[0].response.shape), []
    for method in ("ekf", "rimax", "sage"):
        first, *later = np.min([snapshot_times_ms(outside, method) for _ in range(2)], axis=0)
        rows.append([method, float(first), float(np.mean(later)), plain])
    return table(["method", "first snapshot (ms)", "a later one", "plain step"], rows)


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


def row(name: str, snapshots: list[TransferFunction]) -> list[object]:
    steps, rimax = snapshot_times_ms(snapshots, "ekf")[1:], Rimax()
    cold = median_ms(lambda: rimax.estimate(snapshots[0]), 3)
    tracemalloc.start()
    snapshot_times_ms(snapshots[:3], "ekf")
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
    rows.append(row("lecture room", snapshots))
    header = ["", "EKF step: median (ms)", "mean", "worst", "cold RIMAX", "over the EKF's mean"]
    figures = table([*header, "plain step", "memory (MB)"], rows)
    sounder = f"Simulating a snapshot of the lecture room takes {sounder_ms:.0f} ms."
    return "\n\n".join([methods_table(), figures, sounder])

"""Simulated paths at 20 to 40 dB SNR in Kronecker dense multipath and noise, with default settings.

*Over the bound* is the RMS of each error over its Cramer-Rao bound under the true background.
*Honesty* is the RMS of each error over the deviation that the estimator stated; 1 is right.
The whitened residual is under the estimated background; Salmi (2009) measured 1.001.
The moving channel has a receiver that surges at 0.5 m/s and turns to and fro. The last table
drives 16 x 16 ports at a steady speed through a sweep of 3.3 ms at 5.3 GHz, as long as Salmi's,
with `estimator.speed` set to match.
"""

import dataclasses

import numpy as np

from benchmarks.harness import table
from benchmarks.paths.array_scenes import (
    ANGLES,
    Tally,
    dense_background,
    moved,
    random_paths,
    ring_aperture,
    sound,
)
from mpc_localization.estimation.array.bound import cramer_rao_bound
from mpc_localization.estimation.array.ekf import PathEkf
from mpc_localization.estimation.array.model import Model
from mpc_localization.estimation.array.rimax import Rimax, as_paths, normalised, solve
from mpc_localization.estimation.array.sage import cycle
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import refine
from mpc_localization.sim.switched.presets import PRESETS

TITLE = "Array estimators against the Cramer-Rao bound"
NAMES = ("length_m", *ANGLES)
HEADINGS = ("length", "AoA az", "AoA el", "AoD az", "AoD el")


def against_bound() -> str:
    rings, salmi = ring_aperture(), PRESETS["salmi"].aperture()
    rows = []
    for name, aperture, concentration, refiner, trials in (
        ("RIMAX, 16 x 8 x 256, white", rings, None, refine, 60),
        ("SAGE, the same", rings, None, cycle, 25),
        ("RIMAX, 16 x 8 x 256, coloured", rings, 2.0, refine, 50),
        ("RIMAX, Salmi's preset, coloured", salmi, 2.0, refine, 25),
    ):
        rng, tally, deviations = np.random.default_rng(0), Tally(), []
        model, background = (
            Model(aperture, ArraySettings()),
            dense_background(aperture, concentration),
        )
        for _ in range(trials):
            truth = random_paths(aperture, rng, 12, polarised=aperture is salmi)
            snapshot = sound(truth, aperture, background, rng)
            solution = solve(model, normalised(snapshot.response, 1.0), refiner)
            found = as_paths(snapshot, model, solution.columns(1.0))
            tally.add(found, cramer_rao_bound(truth, aperture, background))
            deviations.append(np.sqrt(solution.fit.cost / snapshot.response.size))
        ratios = [f"{tally.over_bound(key):.2f} / {tally.honesty(key):.2f}" for key in NAMES]
        counts = f"{tally.found} of {tally.true}", tally.false / trials
        rows.append([name, *counts, *ratios, f"{np.mean(deviations):.4f}"])
    header = ["", "found", "false a snapshot", "length: over the bound / honesty", *HEADINGS[1:]]
    return table([*header, "whitened residual"], rows)


def moving_channel() -> str:
    rows = []
    for name, aperture, step_s in (
        ("60 GHz, 2 GHz wide, 10 Hz", ring_aperture(), 0.1),
        ("5.3 GHz, 120 MHz wide, 25 Hz", ring_aperture(16, 8, 193, 5.3e9, 120e6), 0.04),
    ):
        rng, background = np.random.default_rng(1), dense_background(aperture)
        start = random_paths(aperture, rng, 12)
        methods = {"RIMAX": (Rimax(), Tally()), "EKF": (PathEkf(), Tally())}
        for step in range(60):
            truth = moved(start, aperture, step * step_s)
            snapshot = sound(truth, aperture, background, rng)
            for estimator, tally in methods.values():
                tally.add(estimator.estimate(snapshot), truth)
        for method, (_, tally) in methods.items():
            errors = [1e3 * tally.rms(NAMES[0]), *(np.degrees(tally.rms(key)) for key in ANGLES)]
            honesty = np.mean([tally.honesty(key) for key in NAMES])
            rows.append(
                [name, method, f"{tally.found} of {tally.true}", tally.false, *errors, honesty]
            )
    header = ["moving channel", "", "found", "false", "length RMS (mm)", "AoA az (deg)"]
    return table([*header, *HEADINGS[2:], "honesty"], rows)


def switching_times() -> str:
    aperture = ring_aperture(16, 16, 64, 5.3e9, 120e6, dwell_s=3.3e-3 / 256)
    background, rows = dense_background(aperture), []
    for speed in (0.0, 1.0, 3.0, 10.0):
        rows.append([speed])
        for use_port_times in (False, True):
            rng, tally = np.random.default_rng(2), Tally()
            rimax = Rimax(ArraySettings(use_port_times=use_port_times, speed=max(speed, 2.0)))
            for _ in range(8):
                truth = random_paths(aperture, rng, 6, snr_db=(30, 40))
                doppler_hz = moved(truth, aperture, np.pi / 2, speed).doppler_hz
                truth = dataclasses.replace(truth, doppler_hz=doppler_hz)
                tally.add(rimax.estimate(sound(truth, aperture, background, rng)), truth)
            errors = np.degrees(
                [np.abs(tally.errors(key)).mean() for key in ("aod_az_rad", "aod_el_rad")]
            )
            rows[-1] += [*errors, tally.false / tally.snapshots]
    columns = ("mean AoD az error (deg)", "AoD el", "false a snapshot")
    header = [
        f"times {how}: {columns[0]}" if k == 0 else columns[k]
        for how in ("ignored", "modelled")
        for k in range(3)
    ]
    return table(["speed (m/s)", *header], rows)


def run() -> str:
    return "\n\n".join([against_bound(), moving_channel(), switching_times()])

"""Simulated paths in white noise, on 80 tones over 500 MHz. SNR is a path's energy over the noise
density, so after the matched filter. The bound is `c / sqrt(8 pi^2 beta^2 SNR)`; each figure
beside it is from 400 trials at random lengths, and so is good to about 4%.
"""

import numpy as np

from benchmarks.harness import table
from mpc_localization.estimation import Estimator, EstimatorSettings, create_estimator
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Paths, TransferFunction

TITLE = "Delay estimation against the Cramer-Rao bound"
APERTURE = Aperture(6.25e9 + 6.25e6 * np.arange(80))
BIN_M = SPEED_OF_LIGHT / APERTURE.bandwidth_hz


def run() -> str:
    rng = np.random.default_rng(1)
    ours, published = create_estimator(), create_estimator(EstimatorSettings(method="wilding"))
    lone = []
    for snr_db in (15, 20, 30, 45, 60):
        bound_m = BIN_M / np.sqrt(8 * np.pi**2 / 12 * 10 ** (snr_db / 10))
        error_m, stated_m = _lone_path(rng, ours, snr_db)
        ratios = (
            error_m / bound_m,
            stated_m / error_m,
            _lone_path(rng, published, snr_db)[0] / bound_m,
        )
        lone.append([snr_db, 1e3 * bound_m, *ratios])
    false = []
    for rate in (0.01, 0.05, 0.5):
        settings = EstimatorSettings.from_values({"estimator.delay.false_paths": rate})
        trials = round(200 / rate)
        false.append(
            [f"`sparse_ml`, {rate}", trials, _false(rng, create_estimator(settings), trials)]
        )
    false.append(["`wilding`, 8 dB", 400, _false(rng, published, 400)])
    ratios_header = ["`sparse_ml` / bound", "stated / actual", "`wilding` / bound"]
    return "\n\n".join(
        [
            table(["SNR (dB)", "bound (mm)", *ratios_header], lone),
            table(["method and setting", "snapshots of noise", "false paths a snapshot"], false),
        ]
    )


def _estimate(
    rng: np.random.Generator, estimator: Estimator, length_m: list[float], snr_db: float
) -> Paths:
    count = len(APERTURE.frequency_hz)
    turns = np.outer(APERTURE.frequency_hz, length_m) / SPEED_OF_LIGHT + rng.random(len(length_m))
    signal = 10 ** (snr_db / 20) * np.exp(-2j * np.pi * turns).sum(axis=1)
    noise = rng.normal(0, np.sqrt(count / 2), (1, 1, count, 2)) @ [1, 1j]
    return estimator.estimate(TransferFunction(0.0, 1, signal + noise, APERTURE))


def _lone_path(
    rng: np.random.Generator, estimator: Estimator, snr_db: float
) -> tuple[float, float]:
    rows = []
    for length_m in rng.uniform(1, 45, 400):
        paths = _estimate(rng, estimator, [length_m], snr_db)
        if len(paths):
            best = paths.gain_db.argmax()
            rows.append([paths.length_m[best] - length_m, paths.length_sigma_m[best]])
    return tuple(np.sqrt(np.mean(np.square(rows), axis=0)))


def _false(rng: np.random.Generator, estimator: Estimator, trials: int) -> float:
    return sum(len(_estimate(rng, estimator, [], 0)) for _ in range(trials)) / trials

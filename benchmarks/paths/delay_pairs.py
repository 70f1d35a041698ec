"""Two equal paths of random phases in white noise, on 64 tones over 500 MHz; 300 trials a row, so a
share is good to about 2 points. SNR is each path's, after the matched filter. A pair is resolved if
the two strongest estimates each lie within half the pair's distance of their truth.

ESPRIT is told that there are two paths, and NOMP the noise power; both are written for this
benchmark (`benchmarks/paths/line_spectra.py`). *From the truth* is maximum likelihood for two paths,
started at their true lengths. The last column is for the pairs that `sparse_ml` reports as two.
"""  # noqa: E501

import numpy as np

from benchmarks.harness import table
from benchmarks.paths import line_spectra
from benchmarks.paths.sounder_scenes import PAIR_BAND, pair
from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation import create_estimator
from mpc_localization.radio import SPEED_OF_LIGHT

TITLE = "Two close paths, beside ESPRIT and NOMP"
BIN_M = SPEED_OF_LIGHT / PAIR_BAND.bandwidth_hz


def is_resolved(found: FloatArray, truth: FloatArray) -> bool:
    return len(found) == 2 and bool(np.abs(found - truth).max() < np.ptp(truth) / 2)


def shares(
    rng: np.random.Generator, apart: float, snr_db: float, trials: int, peers: bool = True
) -> list[float]:
    """Resolved by ours, and by the peers; then of our errors, those within two deviations."""
    estimator, rows, scores = create_estimator(), [], []
    for _ in range(trials):
        snapshot, truth = pair(rng, apart, snr_db)
        paths = estimator.estimate(snapshot)
        best = paths.select(np.sort(np.argsort(-paths.gain_db)[:2]))
        if len(paths) == 2:
            scores += list((paths.length_m - truth.length_m) / paths.length_sigma_m)
        tones, delays = snapshot.response[0, 0], truth.length_m / BIN_M
        answers = [best.length_m / BIN_M]
        if peers:
            greedy = line_spectra.nomp(tones, len(tones) * 10 ** (-snr_db / 10))
            nearest = np.sort(greedy[np.argsort(np.abs(greedy - delays.mean()))[:2]])
            answers += [
                line_spectra.esprit(tones, 2),
                nearest,
                line_spectra.from_truth(tones, delays),
            ]
        rows.append([is_resolved(answer, delays) for answer in answers])
    return [*np.mean(rows, axis=0), np.mean(np.abs(scores) < 2)]


def run() -> str:
    rng = np.random.default_rng(11)
    rows = [
        [f"{apart:g}", snr_db, *(f"{share:.0%}" for share in shares(rng, apart, snr_db, 300))]
        for apart, snr_db in ((1, 20), (0.5, 20), (0.5, 30), (0.3, 30), (0.3, 40), (0.2, 40))
    ]
    methods = "`sparse_ml`", "ESPRIT", "NOMP", "from the truth"
    return table(["distance (c / B)", "SNR (dB)", *methods, "within two deviations"], rows)

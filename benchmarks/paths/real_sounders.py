"""Simulated channels with what real sounders add, under default settings
(`benchmarks/paths/sounder_scenes.py`). Unless a row says otherwise there are three paths of 0, -6 and
-12 dB, the first 40 or 50 dB over the noise after the matched filter. A trial is *right* if every
path is found within a third of c / B, with at most one false path and no gain 3 dB too high.
*Honesty* is the RMS of each length's error over its stated deviation; 1 is right.
"""  # noqa: E501

import functools
import time
from collections.abc import Callable

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.paths import sounder_scenes as scenes
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording

TITLE = "What real sounders add"
_PANEL, _LINE = (
    functools.partial(scenes.on_array, aperture=one) for one in (scenes.PANEL, scenes.LONG_LINE)
)
CASES = (
    ("gains as 1 / f over 3.1 to 10.6 GHz", scenes.falling, "auto", 100),
    ("802.11ac, guard and centre tones at zero", scenes.with_guards, "auto", 100),
    ("the same at NaN", functools.partial(scenes.with_guards, blank=np.nan), "auto", 100),
    ("tones up to 0.1 spacings off", scenes.uneven, "auto", 100),
    ("7 x 7 ports over 27 to 29 GHz, true delays", _PANEL, "auto", 60),
    ("a source 3 m from a line of 64 ports", _LINE, "auto", 60),
    *(("two equal paths c / B apart", scenes.pair, name, 100) for name in ("rimax", "sage", "ekf")),
    ("15 dB over dense multipath, one antenna", scenes.in_dense, "rimax", 100),
)


def score(
    rng: np.random.Generator, scene: Callable[..., scenes.Scene], method: str, trials: int
) -> tuple[float, float, float]:
    """The share that is right, the honesty, and milliseconds for a snapshot."""
    estimator, right, scores, spent_s = (
        create_estimator(EstimatorSettings(method=method)),
        0,
        [],
        0.0,
    )
    for _ in range(trials):
        snapshot, truth = scene(rng)
        start_s = time.process_time()
        is_right, errors = scenes.judged(estimator.estimate(snapshot), truth)
        spent_s += time.process_time() - start_s
        right += is_right
        scores += list(errors)
    return right / trials, float(np.sqrt(np.mean(np.square(scores)))), 1e3 * spent_s / trials


def _crowds(rng: np.random.Generator) -> str:
    found = [
        (create_estimator().estimate(one), truth)
        for one, truth in (scenes.crowd(rng) for _ in range(20))
    ]
    count = np.mean([len(paths) for paths, _ in found])
    ratios = [scenes.spread_m(paths) / scenes.spread_m(truth) for paths, truth in found]
    return (
        f"In 20 channels of 200 paths over 55 to 65 GHz, {count:.0f} "
        f"paths come out on average, and their delay spread is {min(ratios):.2f} to "
        f"{max(ratios):.2f} of the truth."
    )


def _wifi() -> str:
    estimator = create_estimator()
    found = map(estimator.estimate, read_recording(data_folder() / "wifi-csi").snapshots)
    best = [paths.select([paths.gain_db.argmax()]) for paths in found]
    angles = np.degrees([[one.aoa_az_rad[0], one.aod_az_rad[0]] for one in best])
    low, high = angles.min(axis=0), angles.max(axis=0)
    return (
        f"In the {len(best)} measured packets of `wifi-csi`, the strongest path arrives from "
        f"{low[0]:.1f} to {high[0]:.1f} degrees and leaves at {low[1]:.1f} to {high[1]:.1f}."
    )


def run() -> str:
    rng, rows = np.random.default_rng(21), []
    for name, scene, method, trials in CASES:
        right, honesty, milliseconds = score(rng, scene, method, trials)
        rows.append([name, f"`{method}`", trials, f"{right:.0%}", honesty, milliseconds])
    header = ["case", "method", "trials", "right", "honesty", "time (ms)"]
    return "\n\n".join([table(header, rows), _crowds(rng), _wifi()])

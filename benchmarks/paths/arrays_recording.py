"""Six unrelated snapshots of 16 x 8 ports and 256 tones, each with 12 paths in dense multipath,
from a simulator that shares no code with ours (`sim-array-60ghz`). Settings are the defaults.
A path counts as found within 5 cm and 5 degrees of AoA azimuth; any other estimate is false.
Each snapshot has a pair of paths 6 cm apart, where the bandwidth resolves 15 cm.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.paths.array_scenes import Tally
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.io import read_recording
from mpc_localization.radio import Paths

TITLE = "Array estimators on an outside recording"


class Result(NamedTuple):
    tally: Tally
    pairs: int
    pairs_found: int


def score_recording(folder: Path, method: str) -> Result:
    rows = np.genfromtxt(folder / "true_paths.csv", delimiter=",", names=True)
    estimator = create_estimator(EstimatorSettings(method=method))
    tally, pairs = Tally(np.radians(5)), []
    for snapshot in read_recording(folder / "snapshots.npz").snapshots:
        now = rows[rows["time_s"] == snapshot.time_s]
        truth = Paths(snapshot.time_s, 1, **{name: now[name] for name in rows.dtype.names[2:]})
        _, found = tally.add(estimator.estimate(snapshot), truth)
        apart = np.subtract.outer(truth.length_m, truth.length_m)
        pairs += [np.isin(pair, found).all() for pair in np.argwhere(np.abs(apart - 0.06) < 1e-6)]
    return Result(tally, len(pairs), sum(pairs))


def run() -> str:
    rows = []
    for method in ("auto", "rimax", "sage"):
        tally, pairs, pairs_found = score_recording(data_folder() / "sim-array-60ghz", method)
        angles = [
            np.degrees(tally.rms(name)) for name in ("aoa_az_rad", "aoa_el_rad", "aod_az_rad")
        ]
        counts = f"{tally.found} of {tally.true}", f"{pairs_found} of {pairs}"
        rows.append(
            [method, *counts, tally.false / tally.snapshots, 1e3 * tally.rms("length_m"), *angles]
        )
    header = ["method", "found", "close pairs", "false a snapshot", "length RMS (mm)"]
    return table([*header, "AoA az (deg)", "AoA el (deg)", "AoD az (deg)"], rows)

"""The simulated outside recordings, against rays traced from the true pose through the site file,
which is about 2 cm off. Every seventh snapshot is used. Rays that the wearer's body hides are left
out. "Stated" is the median of error over deviation for the direct path, scaled so that an honest
method has 1. A first-order echo is matched by a path within c / 6B + 2 cm. A method that reports
more paths matches more by luck, so chance, the same count with the echoes moved by 0.7 and
1.4 c / B either way, stands beside it.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.paths.greedy_search import GreedySearch
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.geometry import RayTracer, wrap_angle
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.io import read_recording
from mpc_localization.radio import SPEED_OF_LIGHT, Paths, Snapshot
from mpc_localization.recording import Recording

TITLE = "Delay estimation in rooms"
RECORDINGS = ("sim-one-anchor-500mhz", "sim-body-500mhz", "sim-one-anchor-2ghz", "sim-body-2ghz")
ANTENNA_Z = 1.3
MEDIAN_OF_NORMAL = 0.6745


def run() -> str:
    rows = []
    for name in RECORDINGS:
        cases = list(_cases(read_recording(data_folder() / name), worn="body" in name))
        for method in ("sparse_ml", "wilding", "search_subtract", "greedy"):
            ours = method != "greedy"
            estimator = (
                create_estimator(EstimatorSettings(method=method)) if ours else GreedySearch()
            )
            found = [(estimator.estimate(snapshot), *truth) for snapshot, *truth in cases]
            rows.append([name, f"`{method}`" if ours else "plain greedy search", *_figures(found)])
    header = ["paths", "direct path, median (cm)", "90% (cm)", "stated", "echoes matched", "chance"]
    return table(["recording", "method", *header], rows)


def _cases(recording: Recording, worn: bool) -> Iterator[tuple[Snapshot, np.ndarray, np.ndarray]]:
    tracer = RayTracer(recording.site, max_order=1)
    for snapshot in itertools.islice(recording.snapshots, 0, None, 7):
        x, y, yaw = recording.truth.at(snapshot.time_s)
        rays = tracer.trace(snapshot.anchor, np.array([x, y, ANTENNA_Z]))
        bearing = wrap_angle(azimuth_elevation(rays.arrival)[0] - yaw)
        seen = np.abs(bearing) < np.radians(120 if worn else 181)
        yield snapshot, *(rays.length_m[seen & (rays.order == order)] for order in (0, 1))


def _figures(found: list[tuple[Paths, np.ndarray, np.ndarray]]) -> list[object]:
    direct, matched = [], []
    for paths, direct_m, echoes_m in found:
        length_m, bin_m = np.append(paths.length_m, np.inf), SPEED_OF_LIGHT / paths.bandwidth_hz
        for true_m in direct_m:
            best = np.abs(length_m - true_m).argmin()
            error_m = abs(length_m[best] - true_m)
            direct.append([error_m, error_m / np.append(paths.length_sigma_m, 1)[best]])
        moved_m = echoes_m[:, None] + bin_m * np.array([0, -1.4, -0.7, 0.7, 1.4])
        matched.extend(np.abs(moved_m[..., None] - length_m).min(axis=-1) < bin_m / 6 + 0.02)
    errors_m, scores = np.transpose(direct)
    shares = np.mean(matched, axis=0)
    return [
        float(np.mean([len(paths) for paths, *_ in found])),
        *(100 * np.quantile(errors_m, [0.5, 0.9])),
        np.median(scores) / MEDIAN_OF_NORMAL,
        f"{shares[0]:.0%}",
        f"{shares[1:].mean():.0%}",
    ]

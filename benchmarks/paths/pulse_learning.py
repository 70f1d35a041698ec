"""The measured DW1000 recording dw1000-apartment: 16 static links of 20 snapshots, 4 of them with
a line of sight. "Other links" learns each link's pulse from the other 15. "While running" is the
default, which starts with the nominal pulse and so has not learnt anything by the first links.

The second peak is the power of all paths 0.4 to 1.1 m behind the first, against the first, as a
median on each line-of-sight link; floor and ceiling echoes lie there too. A wall echo is a ray of
one or two bounces on the plan, at least 1.1 m behind the first path. It is matched by a path
within 0.15 m, after the ranges' known bias of 0.22 m is taken off. For chance, each link's echoes
are moved together by a random 0.3 to 1.5 m either way, 2,000 times; p is the share of those draws
that match as well as the plan does. A chip's range has a bias of its own on each link, so the last
column measures echoes behind each snapshot's first path instead.
"""

import csv
import dataclasses
import itertools

import numpy as np

from benchmarks.harness import PICTURES, data_folder, table
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.accumulator import cut_window
from mpc_localization.estimation.delay.sparse_ml import SparseMl
from mpc_localization.geometry import RayTracer
from mpc_localization.io import read_recording
from mpc_localization.io.pictures import save_figure
from mpc_localization.plots.pulse import pulse_figure
from mpc_localization.radio import ImpulseResponse, Paths
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.pulse_learning import PulseLearner

TITLE = "Learning a DW1000's pulse"
BIAS_M, GATE_M, NEAR_M = 0.22, 0.15, (0.4, 1.1)
SHIFTS_M = np.append(0, np.outer([-1, 1], np.linspace(0.3, 1.5, 25)))


def run() -> str:
    folder = data_folder() / "dw1000-apartment"
    recording = read_recording(folder)
    snapshots, tracer = list(recording.snapshots), RayTracer(recording.site, max_order=2)
    with (folder / "links.csv").open() as file:
        links = {int(row["anchor"]): row for row in csv.DictReader(file)}
    clear = [anchor for anchor, row in links.items() if row["condition"] == "LOS"]
    echoes_m, direct_m = {}, {a: float(row["true_distance_m"]) + BIAS_M for a, row in links.items()}
    for anchor, row in links.items():
        rays = tracer.trace(anchor, np.array([float(row["tag_x_m"]), float(row["tag_y_m"]), 0]))
        echoes_m[anchor] = rays.length_m[rays.order > 0] + BIAS_M

    nominal, running = create_estimator(EstimatorSettings(learn_pulse=False)), create_estimator()
    method = SparseMl(EstimatorSettings().delay)
    pulses = {anchor: _learn([s for s in snapshots if s.anchor != anchor]) for anchor in links}
    windows = [cut_window(snapshot, pulses[snapshot.anchor]) for snapshot in snapshots]
    results = {
        "nominal": [nominal.estimate(snapshot) for snapshot in snapshots],
        "while running": [running.estimate(snapshot) for snapshot in snapshots],
        "other links": [w.to_true_lengths(method.estimate(w.transfer)) for w in windows],
    }
    rows = []
    for name, found in results.items():
        by_link = {a: list(group) for a, group in itertools.groupby(found, lambda p: p.anchor)}
        second = ", ".join(_second_peak_db(by_link[anchor]) for anchor in clear)
        rows.append(
            [
                name,
                float(np.mean([len(paths) for paths in found])),
                second,
                _match([(by_link[anchor], echoes_m[anchor]) for anchor in clear]),
                _match([(by_link[anchor], echoes_m[anchor]) for anchor in links]),
                _match([(_behind_first(by_link[a], direct_m[a]), echoes_m[a]) for a in links]),
            ]
        )
    figure = pulse_figure(_learn(snapshots), snapshots[0].bandwidth_hz)
    save_figure(figure, PICTURES / "dw1000_pulse.png", dpi=80)
    header = [
        "pulse",
        "paths",
        "second peak (dB)",
        "wall echoes matched, line of sight",
        "all links",
        "the same, behind the first path",
    ]
    return f"{table(header, rows)}\n\n![The learnt pulse](pictures/dw1000_pulse.png)"


def _learn(snapshots: list[ImpulseResponse]) -> Pulse:
    learner = PulseLearner()
    for snapshot in snapshots:
        learner.add(snapshot)
    return learner.pulse()


def _behind_first(found: list[Paths], direct_m: float) -> list[Paths]:
    return [dataclasses.replace(p, length_m=p.length_m - p.length_m[0] + direct_m) for p in found]


def _second_peak_db(found: list[Paths]) -> str:
    shares = []
    for paths in found:
        behind_m = paths.length_m - paths.length_m[0]
        near = (behind_m > NEAR_M[0]) & (behind_m < NEAR_M[1])
        shares.append(np.sum(10 ** ((paths.gain_db[near] - paths.gain_db[0]) / 10)))
    return f"{10 * np.log10(share):+.0f}" if (share := np.median(shares)) else "none"


def _match(links: list[tuple[list[Paths], np.ndarray]]) -> str:
    hits, count = [], 0
    for found, echoes_m in links:
        late_m = echoes_m[echoes_m > np.median([paths.length_m[0] for paths in found]) + NEAR_M[1]]
        moved_m = (SHIFTS_M[:, None] + late_m)[..., None]
        near = [
            np.abs(moved_m - p.length_m[1:]).min(axis=-1, initial=np.inf) < GATE_M for p in found
        ]
        hits.append(np.mean(near, axis=0).sum(axis=1))
        count += len(late_m)
    rng = np.random.default_rng(0)
    actual = sum(link[0] for link in hits) / count
    chance = sum(rng.choice(link[1:], 2000) for link in hits) / count
    p_value = np.mean(chance >= actual)
    return f"{actual:.0%} of {count} (chance {chance.mean():.0%}, p = {p_value:.2f})"

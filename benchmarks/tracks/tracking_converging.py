"""Two equal paths close from 10 to 2.5 ns apart over 100 snapshots, 0.717 ms apart, at 5.7 GHz
with 256 tones over 1 GHz (simulated, after section IV.A of Mahler et al. 2017). The SNR is one
path's after the matched filter: its gain squared, times the number of tones, over the noise power
of a tone. The paper's SNR is read from its plots and need not be the same.

"Default" is the default estimator and tracker; "Mahler" is search and subtract with the paper's
tracker. Stone Soup's GM-PHD gets the default estimator's detections and their median deviation,
with the best of three process noises for each SNR. Errors are RMS over tracked paths, against the
nearer true path. A tracker's smoothed lengths draw on earlier snapshots, so they can pass the
bound, which holds for one. OSPA has order 2 and a cut-off of 1 ns. Our labels come up to 12
snapshots late, as `track` gives them; "live" ones come at once, as the GM-PHD's do.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.harness import PICTURES, table
from benchmarks.tracks import tracking_cases as cases
from benchmarks.tracks.tracking_peer import ACCELERATIONS, gm_phd
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.tracking import Tracker, TrackerSettings, track_paths

TITLE = "Tracking two converging paths"
SNRS_DB = (12, 14, 17, 20, 25, 30)
SEEDS = 10
PEER_SEEDS = 2
CUT_OFF_NS = 1.0
PICTURE = "tracking_converging.png"

# For each run, its tracked snapshots and its true lengths.
Runs = list[tuple[list[Paths], np.ndarray]]


def tracked_lengths(paths: Paths, column: str) -> np.ndarray:
    return getattr(paths, column)[paths.track != NO_TRACK]


def rms_ns(runs: Runs, column: str) -> float:
    errors = [
        np.abs(tracked_lengths(paths, column)[:, None] - truth).min(axis=1)
        for tracked, truths in runs
        for paths, truth in zip(tracked, truths, strict=True)
    ]
    near = np.concatenate(errors) / cases.METRES_PER_NS
    return float(np.sqrt(np.mean(near[near < CUT_OFF_NS] ** 2)))


def ospa_ns(runs: Runs) -> float:
    from scipy.optimize import linear_sum_assignment

    distances = []
    for tracked, truths in runs:
        for paths, truth in zip(tracked, truths, strict=True):
            found = tracked_lengths(paths, "smoothed_length_m")
            cost = np.minimum(np.abs(found[:, None] - truth) / cases.METRES_PER_NS, CUT_OFF_NS) ** 2
            unmatched = abs(len(found) - len(truth)) * CUT_OFF_NS**2
            total = cost[linear_sum_assignment(cost)].sum() + unmatched
            distances.append(np.sqrt(total / max(cost.shape)))
    return float(np.mean(distances))


def mean_count(runs: Runs) -> float:
    return float(np.mean([cases.track_count(tracked) for tracked, _ in runs]))


def live(detections: Sequence[Paths]) -> list[Paths]:
    tracker = Tracker(live=True)
    return [done for paths in detections for done in tracker.update(paths)]


def measure(snr_db: float) -> dict[str, Runs]:
    runs: dict[str, Runs] = {"default": [], "Mahler": [], "live": []}
    peers: dict[float, Runs] = {acceleration: [] for acceleration in ACCELERATIONS}
    for seed in range(SEEDS):
        snapshots, truth = cases.converging_paths(snr_db, seed)
        detections = list(map(create_estimator().estimate, snapshots))
        peaks = map(
            create_estimator(EstimatorSettings(method="search_subtract")).estimate, snapshots
        )
        runs["default"].append((list(track_paths(detections)), truth))
        runs["Mahler"].append((list(track_paths(peaks, TrackerSettings(method="mahler"))), truth))
        if seed < PEER_SEEDS:
            runs["live"].append((live(detections), truth))
            for acceleration, own in peers.items():
                own.append((gm_phd(detections, acceleration), truth))
    return {**runs, "GM-PHD": min(peers.values(), key=ospa_ns)}


def draw(results: list[dict[str, Runs]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), constrained_layout=True)
    counts, errors = figure.subplots(1, 2)
    for name, style in (("default", "C0o-"), ("Mahler", "C1o-"), ("GM-PHD", "C2+:")):
        counts.plot(SNRS_DB, [mean_count(each[name]) for each in results], style, label=name)
        smoothed = [rms_ns(each[name], "smoothed_length_m") for each in results]
        errors.semilogy(SNRS_DB, smoothed, style, label=name)
    measured = [rms_ns(each["default"], "length_m") for each in results]
    errors.semilogy(SNRS_DB, measured, "x", c="C0", label="default, unsmoothed")
    errors.semilogy(
        SNRS_DB, list(map(cases.delay_bound_ns, SNRS_DB)), "k--", label="Cramer-Rao bound"
    )
    errors.plot(14, 0.07, "*", c="C3", markersize=12, label="the paper (mean error)")
    counts.set(xlabel="SNR after the matched filter (dB)", ylabel="tracks in a run", ylim=(0, None))
    errors.set(xlabel="SNR after the matched filter (dB)", ylabel="RMS delay error (ns)")
    for axes in (counts, errors):
        axes.grid(alpha=0.3, which="both")
        axes.legend(fontsize="small")
    PICTURES.mkdir(exist_ok=True)
    figure.savefig(PICTURES / PICTURE, dpi=90)


def run() -> str:
    results = [measure(snr_db) for snr_db in SNRS_DB]
    draw(results)
    accuracy, comparison = [], []
    for snr_db, each in zip(SNRS_DB, results, strict=True):
        exact = [
            f"{sum(cases.track_count(tracked) == 2 for tracked, _ in each[name])} of {SEEDS}"
            for name in ("default", "Mahler")
        ]
        errors = [rms_ns(each["default"], column) for column in ("length_m", "smoothed_length_m")]
        errors += [rms_ns(each["Mahler"], "length_m"), cases.delay_bound_ns(snr_db)]
        accuracy.append([snr_db, *exact, *errors])
        same_seeds = each["default"][:PEER_SEEDS], each["live"], each["GM-PHD"]
        comparison.append([snr_db, *map(ospa_ns, same_seeds), mean_count(each["GM-PHD"])])
    first = ["SNR (dB)", "runs with exactly two tracks: default", "Mahler", "error (ns): default"]
    second = ["SNR (dB)", f"OSPA (ns) over {PEER_SEEDS} runs: default", "live", "GM-PHD"]
    return "\n\n".join(
        [
            f"![Track count and delay error against SNR](pictures/{PICTURE})",
            table([*first, "smoothed", "Mahler", "bound"], accuracy),
            table([*second, "GM-PHD's tracks in a run"], comparison),
        ]
    )

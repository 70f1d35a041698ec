"""`nist-l-room` is ray traced by NIST's tool. A link joins two paths of consecutive steps that have
one track id; it is right if both come from one virtual anchor. Point errors are the distances of
first-order reflection points from their surfaces. The power budget is as in the report: each
stage's share of the signal's power above the noise. The tunnel is the first 0.3 s of the scenario
`tunnel_convoy` (simulated); Mahler et al. (2017) lose 2.4 dB in all on their measured one.
`dw1000-apartment` is measured: its shares say how much of a signal the paths account for, and not
that they are echoes of walls.
"""

import dataclasses

import numpy as np

from benchmarks.harness import data_folder, table
from benchmarks.tracks import tracking_cases as cases
from mpc_localization import tracking
from mpc_localization.geometry import RayTracer
from mpc_localization.io import read_recording, read_scenario
from mpc_localization.recording import Recording
from mpc_localization.report.analysis import ReportSettings, analyse
from mpc_localization.report.links import Link
from mpc_localization.sim import simulate

TITLE = "Tracking on recordings, and the power budget"
NIST_HEIGHT_M = 1.2
PUBLISHED = {"estimator.method": "search_subtract", "tracker.method": "mahler"}


def nist_row(method: str) -> list[object]:
    recording = read_recording(data_folder() / "nist-l-room")
    tracked = list(tracking.track_paths(recording.paths, tracking.TrackerSettings(method=method)))
    tracer = RayTracer(recording.site)
    matched = (cases.true_rays(recording, paths, tracer, NIST_HEIGHT_M) for paths in tracked)
    identities = [rays.ids[rows] for rays, rows in matched]
    antennas = cases.antennas_of(recording, tracked, NIST_HEIGHT_M)
    surfaces = tracking.map_reflectors(tracked, recording.site, antennas).surfaces
    errors = np.concatenate([cases.distances_to_reflector(s, recording.site) for s in surfaces])
    return [
        method,
        f"{cases.track_count(tracked)} of {len(np.unique(np.concatenate(identities)))}",
        *(f"{share:.1%}" for share in cases.link_scores(tracked, identities)),
        len(errors),
        f"{np.mean(errors < 0.05):.1%}",
        f"{1e3 * errors.max():.3f}",
    ]


def links_of(recording: Recording, values: dict[str, str]) -> list[Link]:
    return analyse(
        dataclasses.replace(recording, site=None), ReportSettings.from_values(values)
    ).links


def budget_row(name: str, link: Link) -> list[object]:
    found = link.statistics
    later = np.array([1, found.tracked_share, found.lasting_share, found.linked_share])
    shares = link.captured_share * later
    percentages = (f"{share:.1%}" for share in shares)
    return [name, float(found.count.mean()), *percentages, f"{-10 * np.log10(shares[-1]):.2f}"]


def run() -> str:
    nist = [nist_row(method) for method in ("kalman", "lai", "mahler")]
    tunnel = simulate(read_scenario("tunnel_convoy").with_values({"duration_s": 0.3}))
    tunnel = dataclasses.replace(tunnel, snapshots=list(tunnel.snapshots))
    apartment = links_of(read_recording(data_folder() / "dw1000-apartment"), {})
    apartment.sort(key=lambda link: link.captured_share)
    picks = {"worst": 0, "middle": len(apartment) // 2, "best": -1}
    budget = [
        budget_row("tunnel, as published", *links_of(tunnel, PUBLISHED)),
        budget_row("tunnel, default", *links_of(tunnel, {})),
        *(budget_row(f"apartment, {name} link", apartment[index]) for name, index in picks.items()),
    ]
    first = [
        "tracker",
        "tracks",
        "links that are right",
        "true links made",
        "points",
        "within 5 cm",
    ]
    second = ["link", "tracks at a time", "in paths", "on tracks", "lasting a set", "linked onward"]
    return f"{table([*first, 'worst (mm)'], nist)}\n\n{table([*second, 'loss (dB)'], budget)}"

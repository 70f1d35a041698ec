"""The scenario `lecture_room_clusters` (simulated): 61 acquisitions of Lai's 60 GHz sounder, 40 cm
apart, among surfaces with the parameters of Table I in Lai et al. (2019). Paths come from the raw
signals with default settings, and are placed by the true poses. The scenario's paths bounce once,
as in that table; a second run adds double bounces, and to save time fits only the strongest 40
paths, a third of the rays. "True paths" skips the estimator. A point's error is its
distance from the true surface that it is named after. The paper has 30 to 50 cm, measured.
A fitted mean is bold where it misses: by over 1 dB for the loss, else by over the stated deviation.
The ceiling's precursors are left out: hardly a ray fits between the direct path and its own.
"""

import numpy as np

from benchmarks.harness import table
from benchmarks.tracks import tracking_cases as cases
from mpc_localization import tracking
from mpc_localization.estimation import EstimatorSettings, create_estimator
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.geometry import RayTracer
from mpc_localization.io import read_scenario
from mpc_localization.radio import Paths
from mpc_localization.radio.cluster_model import Material, Spread
from mpc_localization.sim.materials import MATERIALS
from mpc_localization.sim.run import Run
from mpc_localization.tracking.history import Track

TITLE = "Reflectors and their parameters in the lecture room"
SCENARIO = "lecture_room_clusters"
# The wall behind the transmitter is outside its field of view.
SURFACES = {"wall 2": 1, "wall 3": 2, "wall 4": 3, "ceiling": "ceiling"}
UNKNOWN = Spread(np.nan, np.nan)
NOT_FOUND = Material(UNKNOWN, UNKNOWN, UNKNOWN, None, None)


def analyse(paths: list[Paths], method: str = "kalman") -> tuple[list, dict[str, Material]]:
    scenario = read_scenario(SCENARIO)
    recording, height_m = Run(scenario).recording(), scenario.settings.antenna.z
    settings = tracking.TrackerSettings(method=method)
    tracked = list(tracking.track_paths(paths, settings))
    antennas = cases.antennas_of(recording, tracked, height_m)
    found = tracking.map_reflectors(tracked, recording.site, antennas)
    room = scenario.world.site
    errors = np.concatenate([cases.distances_to_reflector(each, room) for each in found.surfaces])
    tracer = RayTracer(room, 1)

    def bounces(tracks: list[Track]) -> np.ndarray:
        """The true number of ceiling bounces at each sighting."""
        counts = []
        for track in tracks:
            for snapshot, row in zip(track.snapshots, track.rows, strict=True):
                rays, rows = cases.true_rays(recording, tracked[snapshot], tracer, height_m)
                counts.append(rays.vertical[rows[row]])
        return np.array(counts)

    direct = bounces(found.direct)
    ceiling = bounces([t for each in found.surfaces if each.name == "ceiling" for t in each.tracks])
    mixed = int(np.sum(direct == 1) + np.sum(ceiling == 0))
    figures = [len(errors), f"{np.mean(errors < 0.3):.1%}", len(direct), len(ceiling), mixed]
    return figures, tracking.fit_materials(tracked, found, antennas, settings)


def parameter_rows(fits: list[dict[str, Material]]) -> list[list[str]]:
    presets = read_scenario(SCENARIO).world.materials
    rows, hits = [], []
    for surface, key in SURFACES.items():
        preset = MATERIALS[presets[key]]
        columns = [cases.parameter_pairs(fit.get(surface, NOT_FOUND), preset) for fit in fits]
        for pairs in zip(*columns, strict=True):
            name, _, stated = pairs[0]
            if surface == "ceiling" and name.startswith("pre"):
                continue
            allowed = 1.0 if name == "loss_db" else stated.sigma
            means = [ours.mean for _, ours, _ in pairs]
            hits.append([abs(mean - stated.mean) <= allowed for mean in means])
            cells = ["none" if np.isnan(mean) else f"{mean:.2f}" for mean in means]
            cells = [c if hit else f"**{c}**" for c, hit in zip(cells, hits[-1], strict=True)]
            rows.append([surface, f"`{name}`", f"{stated.mean:.2f} ± {stated.sigma:.2f}", *cells])
    return [
        *rows,
        ["all", "met", "", *(f"{sum(met)} of {len(met)}" for met in zip(*hits, strict=True))],
    ]


def run() -> str:
    scenario = read_scenario(SCENARIO)
    capped = EstimatorSettings(array=ArraySettings(max_array_paths=40))
    once, twice = (
        list(map(create_estimator(settings).estimate, Run(each).recording().snapshots))
        for each, settings in (
            (scenario, None),
            (scenario.with_values({"channel.max_order": 2}), capped),
        )
    )
    results = {
        "true paths": analyse(list(map(cases.true_paths, Run(scenario).channels()))),
        "signals": analyse(once),
        "signals, double bounces": analyse(twice),
    }
    rows = [[name, *figures] for name, (figures, _) in results.items()]
    rows.append(["signals, Lai's tracker", *analyse(once, "lai")[0]])
    header = ["from", "points", "within 30 cm", "direct sightings", "ceiling sightings", "mixed up"]
    parameters = parameter_rows([fit for _, fit in results.values()])
    fitted = table(["surface", "parameter", "stated", *results], parameters)
    return f"{table(header, rows)}\n\n{fitted}"

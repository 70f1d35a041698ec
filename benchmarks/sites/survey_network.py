"""Simulated factories with 30 anchors some 12 m apart, which range to each other. An eighth of the
links in reach are missing, and a share of the others read long by 0.1 m plus 1 m on average. Each
anchor has an antenna delay of its own. The baseline is multidimensional scaling of the shortest
paths, followed by SciPy's robust least squares. Errors are after a rigid alignment, mirrored if
need be; each row pools six factories.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse.csgraph import shortest_path

from benchmarks.harness import table
from benchmarks.sites.survey_drives import alignment, anchor_places, factory
from mpc_localization.localization.survey import survey
from mpc_localization.localization.survey.adjustment.links import Links

TITLE = "Surveying anchors that range to each other"


def shape_errors(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """As ``x + iy``, in the frame of those that were ``found``."""
    errors = (found - alignment(side, found)(side) for side in (true, true.conj()))
    return min(errors, key=np.linalg.norm)


def by_scaling(rows: list[tuple[int, int, float]]) -> np.ndarray:
    """The baseline's places, for anchors 1 to A at one height."""
    links = Links.of(rows)
    (one, other), graph = links.ends - 1, np.zeros((links.ends.max(),) * 2)
    graph[one, other] = links.range_m
    squares = shortest_path(graph, directed=False) ** 2
    squares -= squares.mean(axis=0)
    sizes, axes = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)

    def misfit_m(values: np.ndarray) -> np.ndarray:
        spots = values[::2] + 1j * values[1::2]
        return np.abs(spots[one] - spots[other]) - links.range_m

    start = (axes[:, -2:] * np.sqrt(sizes[-2:])).ravel()
    return least_squares(misfit_m, start, loss="soft_l1", f_scale=0.1).x.view(complex)


def _row(reach_m: float, blocked: float) -> list[object]:
    ours, theirs, sigmas = [], [], []
    for seed in range(100, 106):
        site, rows = factory(seed, 30, reach_m, blocked)
        result = survey([], anchor_ranges=rows, anchor_height_m=4.0)
        ours += [*shape_errors(*(anchor_places(one, result.site) for one in (result.site, site)))]
        theirs += [*shape_errors(by_scaling(rows), anchor_places(site, site))]
        sigmas += [one.sigmas_m[:2] for one in result.anchors.values()]
    scores = np.abs(np.column_stack([np.real(ours), np.imag(ours)])) / sigmas
    errors_m = [float(np.mean(np.abs(one))) for one in (ours, theirs)]
    within = [f"{np.mean(scores < limit):.1%}" for limit in (2, 4)]
    return [reach_m, f"{blocked:.0%}", *errors_m, float(np.median(sigmas)), *within]


def run() -> str:
    header = ["reach (m)", "blocked", "mean error (m)", "baseline", "median deviation"]
    rows = [_row(45, 0.33), _row(30, 0.2), _row(24, 0.25)]
    return table([*header, "within 2 deviations", "within 4"], rows)

"""Mirror images of an anchor that its unexplained paths point to, by a vote on a grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.landmarks import Landmarks
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.plan.evidence import Link, links_of
from mpc_localization.localization.survey.plan.runs import best_run, peaks_of, run_sums, vote

LEAST_NATS = 25.0  # of an image, over the best stretch of the route
_GRID_WIDTHS = 2.0  # its spacing, in widths of a match
_REACH_M = 25.0  # from the route
_MOST_CELLS, _MOST_SOUNDINGS = 400_000, 250
_PEAKS, _PASSES, _MOST_A_PASS = 150, 2, 12
_NEAREST_M = 0.5  # to the anchor; a nearer image does not say which way its mirror faces
_STEPS, _DAMPING = 6, 0.01
_MATCHINGS, _LANDMARK_STEPS = 3, 2
_LANDMARK_WIDTHS = 0.6  # a landmark's deviation, in widths of a match
_TABLE_SLACK = 1.2  # by which evidence may exceed that of the nearest bins


class Image(NamedTuple):
    """A ``place``, the evidence for it, and the ``run`` of the link's soundings that gives that."""

    place: complex
    nats: float
    run: slice


Images = dict[int, list[Image]]  # by anchor


def find_images(link: Link, is_taken: BoolArray) -> list[Image]:
    """Each is the best for the paths that those before it leave."""
    is_taken = is_taken.copy()
    found: list[Image] = []
    for _ in range(_PASSES):  # strong echoes have many false peaks, which hide weaker ones
        table, count = link.table(is_taken), len(found)
        peaks = _grid_peaks(link, table)
        bounds = run_sums(link.look_up(table, link.lengths(peaks))) * _TABLE_SLACK
        for _ in range(_MOST_A_PASS):
            if (image := _best(link, peaks, bounds, is_taken)) is None:
                break
            found.append(image)
            is_taken[link.path[link.near(link.lengths(image.place), image.run)]] = True
        if len(found) == count:
            break
    return found


def settle_on(
    images: Images, by_distances: Adjustment, echoes: Echoes, is_taken: BoolArray
) -> Images:
    """Adjust the route with the images as landmarks, and give those as they then stand."""
    state = by_distances.state
    heard = [(key, one) for key, some in images.items() for one in some]
    for _ in range(_MATCHINGS):
        landmarks = _landmarks(heard, links_of(state, echoes), echoes, is_taken) if heard else None
        Adjustment(state, by_distances.ranges, landmarks=landmarks).settle(0.0, _LANDMARK_STEPS)
        moved = landmarks.images.tolist() if landmarks else []
        heard = [(key, one._replace(place=p)) for (key, one), p in zip(heard, moved, strict=True)]
    return {key: [one for own, one in heard if own == key] for key in images}


def _landmarks(
    images: list[tuple[int, Image]], links: Mapping[int, Link], echoes: Echoes, is_taken: BoolArray
) -> Landmarks:
    rows, paths, shares = [], [], []
    for row, (key, image) in enumerate(images):
        link = links[key]
        expected_m = link.lengths(image.place)
        run = best_run(link.match(expected_m, is_taken).log_ratio)[1]
        near = np.flatnonzero(link.near(expected_m, run) & ~is_taken[link.path])
        share = link.shares(expected_m, run, is_taken) * link.weight[link.sounding]
        rows.append(np.full(len(near), row))
        paths.append(link.path[near])
        shares.append(share[near])
    path = np.concatenate(paths)
    sounding = echoes.measured.sounding[path]
    return Landmarks(
        np.array([image.place for _, image in images]),
        np.concatenate(rows),
        echoes.anchor[sounding],
        echoes.stations.select(sounding),
        echoes.measured.length_m[path],
        np.concatenate(shares),
        _LANDMARK_WIDTHS * max(link.width_m for link in links.values()),
    )


def _best(link: Link, peaks: ComplexArray, bounds: FloatArray, is_taken: BoolArray) -> Image | None:
    """Evidence only falls as paths are taken, so what a peak last had ``bounds`` it."""
    is_fresh = np.zeros(len(peaks), bool)
    while len(peaks) and bounds[row := int(bounds.argmax())] > LEAST_NATS:
        if is_fresh[row]:
            bounds[row] = 0.0
            return _refined(link, peaks[row], is_taken)
        ratios = link.match(link.lengths(peaks[row]), is_taken).log_ratio
        bounds[row], is_fresh[row] = best_run(ratios)[0], True
    return None


def _refined(link: Link, place: complex, is_taken: BoolArray) -> Image:
    """By expectation and maximisation, over the stretch on which it is heard."""
    for _ in range(_STEPS):
        expected_m = link.lengths(place)
        ratios, share, residual_m = link.match(expected_m, is_taken)
        run = best_run(ratios)[1]
        away = ((place - link.antenna) / expected_m)[run]
        equations = Equations(2)
        equations.add(np.zeros(2), _DAMPING, (np.arange(2), 1.0))
        equations.add(residual_m[run], share[run], (0, away.real), (1, away.imag))
        place += complex(*equations.solve())
    return Image(place, *best_run(link.match(link.lengths(place), is_taken).log_ratio))


def _grid_peaks(link: Link, table: FloatArray) -> ComplexArray:
    """The places whose best stretch of the route speaks most for them."""
    reach_m = min(float(np.quantile(link.length_m, 0.95)), _REACH_M)
    track = np.column_stack([link.antenna.real, link.antenna.imag])
    low, high = track.min(axis=0) - reach_m, track.max(axis=0) + reach_m
    spacing_m = max(_GRID_WIDTHS * link.width_m, float(np.sqrt(np.prod(high - low) / _MOST_CELLS)))
    x, y = (np.arange(start, stop, spacing_m) for start, stop in zip(low, high, strict=True))
    worth = np.cumsum(link.weight)
    rows = np.unique(worth // max(worth[-1] / _MOST_SOUNDINGS, 1.0), return_index=True)[1]
    best = vote(table[rows], link.bin_m, track[rows], (x, y), link.rise_m)
    row, column = peaks_of(best, _PEAKS * 2)
    peaks = x[column] + 1j * y[row]
    return peaks[np.abs(peaks - link.source) > _NEAREST_M][:_PEAKS]

"""Salmi's path-tracking extended Kalman filter: section 3.4 of Salmi (2009)."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.estimation.array.intake import Intake
from mpc_localization.estimation.array.model import Model
from mpc_localization.estimation.array.reliability import assess, detection_threshold, reliable
from mpc_localization.estimation.array.rimax import (
    Solution,
    as_paths,
    normalised,
    room_for,
    scale_of,
    solve,
    with_new_background,
)
from mpc_localization.estimation.array.search import QUICK, search
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit, refine
from mpc_localization.estimation.array.tracks import Tracks
from mpc_localization.radio import NO_TRACK, Paths, Snapshot

_ITERATIONS = 4
_LONGEST_STEP_S = 1.0  # rates say nothing beyond this
_WITNESSES = 4  # the strongest paths, half of which must be found again
_STILL_THERE = 0.15  # the share of its power that a path must show where it was predicted
_LEVEL_JUMP = 10.0  # in amplitude, after which nothing known about the weights holds
_ON_GRID = 0.75  # the share of the threshold that a candidate needs before it is refined
_TO_SURVIVE = 0.5  # a known path was not picked from a whole grid, so it needs less evidence
_BIRTH_ROUNDS = 3
_STRONG_BIRTH = 10.0  # times the threshold; such a path may have hidden others
_BACKGROUND_STEPS = 8
_BACKGROUND_DRIFT = 0.01
_KEPT_ANCHORS = 64


@dataclass
class _Link:
    """What is remembered of one anchor. ``age`` counts the steps under this background."""

    time_s: float
    scale: float
    solution: Solution
    tracks: Tracks
    age: int = 0


class PathEkf:
    """Follows each anchor's paths from snapshot to snapshot, and gives them lasting ids.

    The update is in information form, ``P^-1 + J``, and is iterated where one step leaves
    something to gain. A snapshot in which the predicted paths are absent goes to RIMAX.
    """

    def __init__(self, settings: ArraySettings | None = None) -> None:
        self._intake = Intake(settings or ArraySettings())
        self._links: dict[int, _Link] = {}
        self._ids = itertools.count()

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first, with their ids in ``track``."""
        model, response = self._intake.take(snapshot)
        link = self._links.pop(snapshot.anchor, None)
        if link is None or not _follow(link, model, response, snapshot.time_s):
            link = _start(model, response, snapshot.time_s)
        ids = [next(self._ids) if known == NO_TRACK else known for known in link.tracks.ids]
        link.tracks = dataclasses.replace(link.tracks, ids=np.array(ids, np.int64))
        self._links[snapshot.anchor] = link
        if len(self._links) > _KEPT_ANCHORS:
            del self._links[next(iter(self._links))]
        return as_paths(snapshot, model, {**link.solution.columns(link.scale), "track": ids})

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        self._links.clear()
        self._ids = itertools.count()


def _start(model: Model, response: ComplexArray, time_s: float) -> _Link:
    scale = scale_of(response)
    solution = solve(model, normalised(response, scale))
    paths = solution.fit.paths
    tracks = Tracks.newborn(model, paths).updated(paths, solution.assessment.covariance)
    return _Link(time_s, scale, solution, tracks)


def _follow(link: _Link, model: Model, response: ComplexArray, time_s: float) -> bool:
    """One step of the filter; false, with nothing changed, if the snapshot is unrelated."""
    step_s = min(time_s - link.time_s, _LONGEST_STEP_S)
    if model is not link.tracks.model or not step_s > 0 or not len(link.tracks):
        return False
    if not 1 / _LEVEL_JUMP < scale_of(response) / link.scale < _LEVEL_JUMP:
        return False
    response = normalised(response, link.scale)
    tracks, whitener = link.tracks.predicted(step_s), link.solution.fit.whitener
    fit = Fit.of_geometry(whitener, whitener.turn_data(response), tracks.paths.geometry)
    witnesses = np.argsort(-link.solution.assessment.snr)[:_WITNESSES]
    if (fit.paths.power > _STILL_THERE * tracks.paths.power)[witnesses].mean() < 0.5:
        return False

    fit = refine(fit, tracks.prior(fit.paths), _ITERATIONS)
    if loosened := tracks.loosened(fit.paths, step_s):
        tracks = loosened
        fit = refine(fit, tracks.prior(fit.paths), _ITERATIONS)
    link.age += 1
    solution, tracks = _births_and_deaths(link, response, fit, tracks)
    link.time_s, link.solution = time_s, solution
    link.tracks = tracks.updated(solution.fit.paths, solution.assessment.covariance)
    return True


def _births_and_deaths(
    link: _Link, response: ComplexArray, fit: Fit, tracks: Tracks
) -> tuple[Solution, Tracks]:
    """Section 3.4.3. The background is refitted if old, ill-fitting, or able to fake a birth."""
    model = tracks.model
    threshold = detection_threshold(model)
    for _ in range(_BIRTH_ROUNDS):
        candidates = room_for(fit, search(fit, _ON_GRID * threshold, QUICK))
        known = len(tracks)
        if len(candidates):
            geometry = (fit.paths + candidates).geometry
            fit = Fit.of_geometry(fit.whitener, fit.data, geometry)
            tracks += Tracks.newborn(model, fit.paths[known:])
        if link.age and (len(candidates) or _is_stale(link, fit)):
            fit = with_new_background(model, response, fit.paths, fit.whitener.background)
            link.age = 0
        if len(candidates):
            fit = refine(fit, tracks.prior(fit.paths), _ITERATIONS)
        solution, tracks, keep = _prune(fit, tracks, threshold)
        fit = solution.fit
        if not (solution.assessment.evidence[keep >= known] > _STRONG_BIRTH * threshold).any():
            break
    return solution, tracks


def _is_stale(link: _Link, fit: Fit) -> bool:
    allowed = _BACKGROUND_DRIFT + 3 / math.sqrt(fit.data.size)
    return link.age >= _BACKGROUND_STEPS or abs(fit.cost / fit.data.size - 1) > allowed


def _prune(fit: Fit, tracks: Tracks, threshold: float) -> tuple[Solution, Tracks, np.ndarray]:
    """Drop paths until all pass the Wald test; also gives the survivors' former rows."""
    rows = np.arange(len(tracks))
    while True:
        assessment = assess(fit, tracks.prior(fit.paths))
        needed = threshold * np.where(tracks.ids == NO_TRACK, 1.0, _TO_SURVIVE)
        keep = reliable(tracks.model, fit.paths, assessment, needed)
        if keep.all():
            return Solution(fit, assessment), tracks, rows
        tracks, rows = tracks[keep], rows[keep]
        fit = fit.only(keep)
        if assessment.coupled[np.ix_(keep, ~keep)].any():
            fit = Fit.of_geometry(fit.whitener, fit.data, fit.paths.geometry)
            fit = refine(fit, tracks.prior(fit.paths), _ITERATIONS)

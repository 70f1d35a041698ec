"""Salmi's path-tracking extended Kalman filter: section 3.4 of Salmi (2009)."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.choice import best_model
from mpc_localization.estimation.array.dense import is_brief
from mpc_localization.estimation.array.growth import (
    extended,
    with_masked_paths,
    with_new_background,
    within_limit,
)
from mpc_localization.estimation.array.intake import Intake
from mpc_localization.estimation.array.model import LENGTH, Model
from mpc_localization.estimation.array.reliability import assess, detection_threshold, reliable
from mpc_localization.estimation.array.rimax import Solution, as_paths, normalised, scale_of, solve
from mpc_localization.estimation.array.search import QUICK, search
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.side_lobes import on_best_lobes
from mpc_localization.estimation.array.solver import Fit, refine
from mpc_localization.estimation.array.tracks import Tracks
from mpc_localization.radio import NO_TRACK, Paths, Snapshot

_ITERATIONS, _TOLERANCE_GROWTH = 6, 6.0  # the work of a step is bounded, for live use
_LONGEST_STEP_S = 1.0  # rates say nothing beyond this
_CHECKED_PATHS = 4
_LEAST_POWER_KEPT = 0.15  # the share of its power that a path must show where it was predicted
_POOR_FIT = 3.0  # times the cost that the background would give
_STEADY_CELLS, _STEADY_LOG = 0.1, 0.25
_LEVEL_JUMP = 10.0  # in amplitude, after which nothing known about the weights holds
_ON_GRID = 0.75  # the share of the threshold that a candidate needs before it is refined
_TO_SURVIVE = 0.5  # a known path was not picked from a whole grid, so it needs less evidence
_VANISHED = 0.15  # of the threshold
_BIRTH_ROUNDS = 3
_STRONG_BIRTH = 0.1  # of the best path's SNR; such a newcomer may have hidden others
_BACKGROUND_STEPS = 16
_LOBE_STEPS = 4
_MODEL_STEPS = 32  # a source that comes nearer may call for a richer model
_BACKGROUND_DRIFT = 0.01
_LARGE = 100_000  # values in a snapshot from which a step never searches the whole grid
_KEPT_ANCHORS = 64


@dataclass
class _Link:
    """What is remembered of one anchor. ``age`` counts the steps under this background."""

    time_s: float
    scale: float
    solution: Solution
    tracks: Tracks
    age: int = 0
    steps: int = 0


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
        self._intake.note_count(len(ids))
        return as_paths(snapshot, model, {**link.solution.columns(link.scale), "track": ids})

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        self._links.clear()
        self._ids = itertools.count()


def _start(model: Model, response: ComplexArray, time_s: float) -> _Link:
    scale = scale_of(response)
    solution = solve(model, normalised(response, scale))
    paths = solution.fit.paths
    tracks = Tracks.newborn(solution.fit.whitener.model, paths).updated(
        paths, solution.assessment.covariance
    )
    return _Link(time_s, scale, solution, tracks)


def _follow(link: _Link, model: Model, response: ComplexArray, time_s: float) -> bool:
    """One step of the filter; false if the snapshot is unrelated."""
    step_s = min(time_s - link.time_s, _LONGEST_STEP_S)
    if model is not link.tracks.model.plain or not step_s > 0 or not len(link.tracks):
        return False
    if not 1 / _LEVEL_JUMP < scale_of(response) / link.scale < _LEVEL_JUMP:
        return False
    response = normalised(response, link.scale)
    tracks, whitener = link.tracks.predicted(step_s), link.solution.fit.whitener
    fit = Fit.of_geometry(whitener, whitener.turn_data(response), tracks.paths.geometry)
    if not _is_related(fit.paths.power / tracks.paths.power, link.solution.assessment.snr):
        return False
    link.steps += 1
    if not link.steps % _MODEL_STEPS and best_model(fit, response) is not whitener.model:
        return False

    link.age += 1
    threshold = detection_threshold(whitener)
    fit, tracks = _without_vanished(fit, tracks, threshold)
    fit = _update(fit, tracks)
    inflated = tracks.inflated(fit.paths, step_s)
    tracks, unsettled = inflated or tracks, inflated is not None
    for done in range(_BIRTH_ROUNDS):
        known, before = len(tracks), fit
        fit = _with_births(link, fit, response, threshold)
        # A newcomer may be no more than what a path on a side lobe leaves over.
        if not done and (len(fit.paths) > known or not link.steps % _LOBE_STEPS):
            better, moved = on_best_lobes(before)
            if moved.any():
                tracks, unsettled = tracks.restarted(moved, better.paths), True
                fit = _with_births(link, better, response, threshold)
        if born := fit.paths[known:]:
            tracks += Tracks.newborn(tracks.model, born)
        if born or unsettled:
            fit, unsettled = _update(fit, tracks), False
        solution, tracks = _prune(fit, tracks, detection_threshold(fit.whitener))
        fit, snr = solution.fit, solution.assessment.snr
        if not born or not (snr[tracks.ids == NO_TRACK] > _STRONG_BIRTH * snr.max(initial=0)).any():
            break
    if not _has_held(link.solution.fit, fit):
        return False
    link.time_s, link.solution = time_s, solution
    link.tracks = tracks.updated(fit.paths, solution.assessment.covariance)
    return True


def _is_related(power_kept: FloatArray, snr: FloatArray) -> bool:
    """Whether half of the best paths, by number or by SNR, are where they were predicted."""
    strongest = np.argsort(-snr)[:_CHECKED_PATHS]
    kept = power_kept[strongest]
    # One dominant path can carry the second vote, so it must match closely to rule out chance.
    unchanged = (kept > 0.5) & (kept < 2)
    return bool(
        max((kept > _LEAST_POWER_KEPT).mean(), unchanged @ snr[strongest] / snr[strongest].sum())
        >= 0.5
    )


def _has_held(before: Fit, after: Fit) -> bool:
    """Whether a step has kept the paths, and the old background still describes what they leave."""
    if not len(after.paths) or after.cost > _POOR_FIT * after.data.size:
        return False
    model = before.whitener.model
    if not is_brief(model, before.whitener.background):
        return bool(
            _LEAST_POWER_KEPT
            < after.paths.power.sum() / before.paths.power.sum()
            < 1 / _LEAST_POWER_KEPT
        )
    # Such a background is tied to the strongest path, and misleads once that has moved off it.
    old_m, new_m = (one.paths.geometry[one.paths.power.argmax(), LENGTH] for one in (before, after))
    change = after.paths.power.max() / before.paths.power.max()
    return bool(
        abs(new_m - old_m) < _STEADY_CELLS * model.tones.cell_m
        and abs(math.log(change)) < _STEADY_LOG
    )


def _update(fit: Fit, tracks: Tracks, iterations: int = _ITERATIONS) -> Fit:
    return refine(fit, tracks.prior(fit.paths), iterations, _TOLERANCE_GROWTH)


def _without_vanished(fit: Fit, tracks: Tracks, threshold: float) -> tuple[Fit, Tracks]:
    """Spares the update those paths of which there is no trace left."""
    keep = fit.snr() > _VANISHED * threshold
    return (fit, tracks) if keep.all() else (fit.only(keep), tracks[keep])


def _with_births(link: _Link, fit: Fit, response: ComplexArray, threshold: float) -> Fit:
    """Add candidates. A background that no longer fits would let false ones pass: refit it."""
    # While nothing is being born, every other length will do, in turn.
    part = slice(link.age % 2, None, 2) if link.age > 1 or response.size > _LARGE else slice(None)
    if candidates := within_limit(fit, search(fit, _ON_GRID * threshold, QUICK, part=part)):
        fit = extended(fit, candidates)
    if link.age and (candidates or _is_stale(link, fit)):
        link.age = 0
        fit = with_new_background(fit, response)
        if not candidates:
            fit = with_masked_paths(fit, response)
    return fit


def _is_stale(link: _Link, fit: Fit) -> bool:
    allowed = _BACKGROUND_DRIFT + 3 / math.sqrt(fit.data.size)
    return link.age >= _BACKGROUND_STEPS or abs(fit.cost / fit.data.size - 1) > allowed


def _prune(fit: Fit, tracks: Tracks, threshold: float) -> tuple[Solution, Tracks]:
    """Drop paths until all pass the Wald test."""
    while True:
        assessment = assess(fit, tracks.prior(fit.paths))
        needed = threshold * np.where(tracks.ids == NO_TRACK, 1.0, _TO_SURVIVE)
        keep = reliable(fit, assessment, needed)
        if keep.all():
            return Solution(fit, assessment), tracks
        fit, tracks = fit.only(keep), tracks[keep]
        if assessment.cancelled.any():
            fit = _update(Fit.of_geometry(fit.whitener, fit.data, fit.paths.geometry), tracks)
        elif assessment.coupled[np.ix_(keep, ~keep)].any():
            fit = _update(fit, tracks, 1)

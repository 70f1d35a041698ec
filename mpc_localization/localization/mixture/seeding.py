"""New hypotheses: from a given pose, from a search, and for an anchor heard for the first time."""

import math
from collections.abc import Callable

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Pose, Site
from mpc_localization.localization.mixture.channel import Channel, Hearing
from mpc_localization.localization.mixture.hypotheses import (
    UNKNOWN_YAW_VARIANCE,
    YAW,
    Hypotheses,
)
from mpc_localization.localization.mixture.integrity import VAGUE_M
from mpc_localization.localization.mixture.motion import ODOMETRY_SIGMA
from mpc_localization.localization.mixture.parameters import Parameters, PerAnchor, Shared
from mpc_localization.localization.mixture.place_scores import (
    OFFSET_RANGE_M,
    PathScores,
    RangeScores,
)
from mpc_localization.localization.mixture.platform import Platform
from mpc_localization.localization.mixture.ray_table import RayTable
from mpc_localization.localization.mixture.search import OFFSET_DOUBT, Scores, Search
from mpc_localization.radio import Range

_PATHS_LAST_S, _RANGES_LAST_S = 0.35, 1.0
_MOST_SOURCES = {Hearing: 3, Range: 6}
_PLACES, _PLACES_WITH_ANGLES = 32, 80
_SPACING_M, _SPACING_WITH_ANGLES_M, _SPACING_OF_RANGES_M = 0.25, 0.6, 0.5
_HOPELESS_SCORE = -6.0  # for each anchor
_WALL_MARGIN_M = 0.5
_GATHER_S = 0.6
_LOG_SHARE_OF_SITE = math.log(1 / 200)  # that one place stands for
_UNCALIBRATED_SHARE = 0.1
_OFFSET_STEP_M = 0.13
_SCALE_SIGMA, _TIGHT_SCALE = 0.03, 0.001
_SCORE_TO_CHALLENGE = 1.0  # a place must come this near to the score of a pose that fits well


class Seeder:
    """Remembers each anchor's last measurement, and makes hypotheses."""

    def __init__(
        self,
        table: RayTable,
        parameters: Parameters,
        channel: Channel,
        platform: Platform,
        height_m: float,
    ) -> None:
        self._site, self._table, self._parameters = table.tracer.site, table, parameters
        self._channel, self._platform, self._height_m = channel, platform, height_m
        self._recent: dict[tuple[type, int], tuple[float, float, Hearing | Range]] = {}
        self._offsets_m: dict[int, float] = {}
        self._searches = 0
        self._bounds = _walled_bounds(self._site)
        self._first_s: float | None = None

    def at(self, poses: FloatArray, covariances: FloatArray) -> Hypotheses:
        """Hypotheses at (B, 3) poses with (B, 3, 3) covariances, that know nothing else."""
        means, variances = self._parameters.prior()
        sigmas = [0.0, 0.0, 0.0, *self._platform.rate_sigmas(), *ODOMETRY_SIGMA]
        mean = np.tile(np.concatenate([np.zeros(len(sigmas)), means]), (len(poses), 1))
        covariance = np.diag(np.concatenate([np.square(sigmas), variances]))
        covariance = np.tile(covariance, (len(poses), 1, 1))
        mean[:, :3], covariance[:, :3, :3] = poses, covariances
        return Hypotheses.born(mean, covariance)

    def anywhere_near(self, points: FloatArray, covariance: FloatArray) -> Hypotheses:
        """Hypotheses at (B, 2) points with one (2, 2) covariance, facing any way."""
        full = np.zeros((3, 3))
        full[:2, :2], full[YAW, YAW] = covariance, UNKNOWN_YAW_VARIANCE
        return self.at(np.column_stack([points, np.zeros(len(points))]), full)

    def given(self, pose: Pose, covariance: FloatArray) -> Hypotheses:
        """The user's word for the antenna's pose; a vague one only guides the search."""
        hypotheses = self.at(np.array([pose]), covariance)
        if np.linalg.eigvalsh(covariance[:2, :2])[-1] <= VAGUE_M**2:
            hypotheses.confirmed[:], hypotheses.age[:] = True, math.inf
        self._offsets_m.clear()
        return hypotheses

    def remember(self, hypotheses: Hypotheses, heard: Hearing | Range) -> None:
        """Keep a measurement for the next search, and doubt a new anchor's calibration."""
        if isinstance(heard, Range):
            self._recent[Range, heard.anchor] = heard.time_s, heard.range_m, heard
            return
        sounding = heard.sounding
        self._recent[Hearing, sounding.anchor] = sounding.time_s, sounding.length_m[0], heard
        if sounding.anchor not in self._offsets_m and len(hypotheses):
            self._guess_offset(hypotheses, sounding.anchor, heard.resolution_m)
        if len(hypotheses) and hypotheses.confirmed[0]:
            number = self._parameters.of_anchor(sounding.anchor, PerAnchor.PATH_OFFSET)
            self._offsets_m[sounding.anchor] = self._parameters.value(hypotheses, number)

    def can_start(self, time_s: float) -> bool:
        """Whether enough anchors have been heard for a first search, or waiting is of no use."""
        if self._first_s is None:
            self._first_s = time_s
        heard = self._fresh(time_s)
        enough = 2 if any(isinstance(item, Hearing) for item in heard) else 4
        return (
            len(heard) >= min(enough, len(self._site.anchors))
            or time_s - self._first_s >= _GATHER_S
        )

    def search(
        self,
        hypotheses: Hypotheses,
        time_s: float,
        prior: Callable[[FloatArray], FloatArray],
        fits_well: bool,
    ) -> Hypotheses:
        """Hypotheses at the best places, weighted by their share of the site.

        If the best hypothesis so far ``fits_well``, only places that rival it are returned.
        """
        heard = self._fresh(time_s)
        search = Search(
            [self._scores(item) for item in heard],
            [self._known_offset(hypotheses, item) for item in heard],
            prior,
        )
        spacing_m, count = _spacing(heard)
        self._searches += 1
        places = search.run(self._bounds, self._searches, spacing_m, count)
        if len(hypotheses):
            fit = (places.scores - prior(places.points)) / len(heard)
            places = places.take(np.flatnonzero(fit > _HOPELESS_SCORE))
        if fits_well:
            bar = (
                search.score(hypotheses.mean[:1, :2], spacing_m / 3).scores[0] - _SCORE_TO_CHALLENGE
            )
            apart_m = np.linalg.norm(places.points[:, None] - hypotheses.mean[:, :2], axis=2)
            recalibrated = np.isfinite(places.guesses_m).any(axis=0)
            new = recalibrated | (apart_m.min(axis=1) > spacing_m)
            places = places.take(np.flatnonzero(new & (places.scores > bar)))

        self._parameters.slot(hypotheses, Shared.PATH_SCALE)
        slots = {
            row: self._offset_slot(hypotheses, item.sounding.anchor)
            for row, item in enumerate(heard)
            if isinstance(item, Hearing)
        }
        seeds = self.anywhere_near(places.points, np.eye(2) * (spacing_m / 2) ** 2)
        seeds.log_weight += _LOG_SHARE_OF_SITE + prior(places.points)
        for anchor_id, offset_m in self._offsets_m.items():
            number = self._parameters.of_anchor(anchor_id, PerAnchor.PATH_OFFSET)
            if (slot := self._parameters.held_slot(number)) is not None:
                seeds.mean[:, slot] = offset_m
        for row, slot in slots.items():
            guessed = np.isfinite(places.guesses_m[row])
            seeds.restart(slot, places.guesses_m[row, guessed], (spacing_m / 2) ** 2, guessed)
            self._doubt_scale(seeds, guessed)
            self._offsets_m.setdefault(search.sources[row].anchor.id, 0.0)
        seeds.log_weight -= OFFSET_DOUBT * np.isfinite(places.guesses_m).any(axis=0)
        return seeds

    def _fresh(self, time_s: float) -> list[Hearing | Range]:
        """The nearest anchors among those heard of late."""
        fresh: list[Hearing | Range] = []
        for kind, lasts_s in ((Hearing, _PATHS_LAST_S), (Range, _RANGES_LAST_S)):
            found = [
                (length_m, item)
                for key, (heard_s, length_m, item) in self._recent.items()
                if key[0] is kind and time_s - heard_s <= lasts_s
            ]
            nearest = sorted(found, key=lambda entry: entry[0])[: _MOST_SOURCES[kind]]
            fresh += [item for _, item in nearest]
        return fresh

    def _scores(self, heard: Hearing | Range) -> Scores:
        if isinstance(heard, Range):
            anchor = self._site.anchor(heard.anchor)
            return RangeScores(heard.time_s, anchor, heard.range_m, self._height_m)
        images = self._table.tracer.virtual_anchors(heard.sounding.anchor)
        return PathScores(heard, self._channel, images, self._height_m)

    def _known_offset(self, hypotheses: Hypotheses, heard: Hearing | Range) -> float:
        if isinstance(heard, Range):
            return self._parameters.value(hypotheses, Shared.RANGE_OFFSET)
        return self._offsets_m.get(heard.sounding.anchor, 0.0)

    def _offset_slot(self, hypotheses: Hypotheses, anchor_id: int) -> int:
        number = self._parameters.of_anchor(anchor_id, PerAnchor.PATH_OFFSET)
        return self._parameters.slot(hypotheses, number)

    def _doubt_scale(self, hypotheses: Hypotheses, uncalibrated: BoolArray) -> None:
        """A radio whose offset was never calibrated may have the wrong scale as well."""
        slot = self._parameters.slot(hypotheses, Shared.PATH_SCALE)
        is_tight = hypotheses.covariance[:, slot, slot] < _TIGHT_SCALE**2
        untouched = is_tight & (np.abs(hypotheses.mean[:, slot]) < _TIGHT_SCALE)
        hypotheses.restart(slot, 0.0, _SCALE_SIGMA**2, uncalibrated & untouched)

    def _guess_offset(self, hypotheses: Hypotheses, anchor_id: int, resolution_m: float) -> None:
        """Branch: the site's offset is right, or it is the other anchors', or it is anything."""
        step_m = max(_OFFSET_STEP_M, resolution_m / 3)
        guesses = np.arange(OFFSET_RANGE_M[0], OFFSET_RANGE_M[1], step_m)
        options = [(guess, step_m / 2, _UNCALIBRATED_SHARE / len(guesses)) for guess in guesses]
        slot = self._offset_slot(hypotheses, anchor_id)
        sigma_m = math.sqrt(hypotheses.covariance[0, slot, slot])
        options.append((hypotheses.mean[0, slot], sigma_m, 1.0))
        usual_m = float(np.median(list(self._offsets_m.values()) or [0.0]))
        if abs(usual_m) > 3 * sigma_m:
            options.append((usual_m, step_m / 2, 1.0))
        best = np.arange(len(hypotheses)) < 8
        hypotheses.branch(best & (hypotheses.log_weight > -7), slot, *np.array(options).T)
        self._doubt_scale(hypotheses, hypotheses.covariance[:, slot, slot] == (step_m / 2) ** 2)
        hypotheses.prune(-math.inf, len(hypotheses))
        self._offsets_m[anchor_id] = 0.0


def _spacing(heard: list[Hearing | Range]) -> tuple[float, int]:
    """How far apart places should lie for the filter to close the gap, and how many to take."""
    hearings = [item for item in heard if isinstance(item, Hearing)]
    if not hearings:
        return max(
            _SPACING_OF_RANGES_M, min(r.range_m for r in heard if isinstance(r, Range)) / 4
        ), _PLACES
    if any(len(hearing.sounding.quantities) > 1 for hearing in hearings):
        return _SPACING_WITH_ANGLES_M, _PLACES_WITH_ANGLES
    return max(_SPACING_M, 0.6 * min(hearing.resolution_m for hearing in hearings)), _PLACES


def _walled_bounds(site: Site) -> FloatArray | None:
    """The box about the walls, if they surround the anchors; a few loose walls bound nothing."""
    corners = site.walls.reshape(-1, 2)
    if len(site.walls) < 4:
        return None
    box = np.array([corners.min(axis=0) - _WALL_MARGIN_M, corners.max(axis=0) + _WALL_MARGIN_M])
    anchors = np.array([anchor.position[:2] for anchor in site.anchors])
    return box if ((anchors > box[0]) & (anchors < box[1])).all() else None

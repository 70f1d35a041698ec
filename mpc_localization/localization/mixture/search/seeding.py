"""New hypotheses, from a given pose or from a search."""

import math
from collections.abc import Callable

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, Site
from mpc_localization.localization.mixture.channel.model import Channel, Hearing
from mpc_localization.localization.mixture.hypotheses import (
    UNKNOWN_YAW_VARIANCE,
    YAW,
    Hypotheses,
)
from mpc_localization.localization.mixture.integrity import VAGUE_M
from mpc_localization.localization.mixture.motion import ODOMETRY_SIGMA
from mpc_localization.localization.mixture.parameters import Parameters, Shared
from mpc_localization.localization.mixture.platform import Platform
from mpc_localization.localization.mixture.search.delays import Delays
from mpc_localization.localization.mixture.search.grid import OFFSET_DOUBT, Places, Scores, Search
from mpc_localization.localization.mixture.search.place_scores import (
    PathScores,
    RangeScores,
)
from mpc_localization.localization.mixture.updates.ray_table import RayTable
from mpc_localization.radio import Range

_PATHS_LAST_S, _RANGES_LAST_S = 0.35, 1.0
_ENOUGH_SOURCES, _MOST_SOURCES = {Hearing: 2, Range: 4}, {Hearing: 3, Range: 6}
_PLACES, _PLACES_WITH_ANGLES = 32, 80
_SPACING_M, _SPACING_WITH_ANGLES_M, _SPACING_OF_RANGES_M = 0.25, 0.6, 0.5
_SPACING_RESOLUTIONS, _SPACING_PER_RANGE = 0.6, 0.25
_HOPELESS_SCORE = -6.0  # for each anchor
_WALL_MARGIN_M = 0.5
_GATHER_S = 0.6
_ROUTINE_EFFORT = 0.4  # a mere check must not hold up the next pose
_LOG_SHARE_OF_SITE = math.log(1 / 200)  # that one place stands for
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
        self._delays = Delays(parameters)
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
        self._delays.forget()
        return hypotheses

    def remember(self, hypotheses: Hypotheses, heard: Hearing | Range) -> None:
        """Keep a measurement for the next search, and doubt a new anchor's calibration."""
        if isinstance(heard, Range):
            self._recent[Range, heard.anchor] = heard.time_s, heard.range_m, heard
            return
        sounding = heard.sounding
        self._recent[Hearing, sounding.anchor] = sounding.time_s, sounding.length_m[0], heard
        self._delays.hear(hypotheses, sounding.anchor, heard.resolution_m)

    def can_start(self, time_s: float) -> bool:
        """Whether enough anchors have been heard for a first search, or waiting is of no use."""
        if self._first_s is None:
            self._first_s = time_s
        heard = self._fresh(time_s)
        enough = min(_ENOUGH_SOURCES[type(heard[0])], len(self._site.anchors))
        return len(heard) >= enough or time_s - self._first_s >= _GATHER_S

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
            _ROUTINE_EFFORT if fits_well else 1.0,
        )
        spacing_m, count = _spacing(heard)
        self._searches += 1
        places = search.run(self._bounds, self._searches, spacing_m, count)
        if len(hypotheses):
            fit = (places.scores - prior(places.points)) / len(heard)
            places = places.take(np.flatnonzero(fit > _HOPELESS_SCORE))
        if fits_well:
            places = _rivals(places, search, hypotheses, spacing_m)

        guesses_m = {
            item.sounding.anchor: guesses
            for item, guesses in zip(heard, places.guesses_m, strict=True)
            if isinstance(item, Hearing)
        }
        for anchor_id in guesses_m:
            self._delays.hold(hypotheses, anchor_id)
        seeds = self.anywhere_near(places.points, np.eye(2) * (spacing_m / 2) ** 2)
        self._delays.seed(seeds, guesses_m, spacing_m / 2)
        seeds.log_weight += _LOG_SHARE_OF_SITE + prior(places.points)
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
        return self._delays.known_m(heard.sounding.anchor)


def _rivals(places: Places, search: Search, hypotheses: Hypotheses, spacing_m: float) -> Places:
    """The places that no hypothesis stands for, and that score about as well as the best one."""
    own_score = search.score(hypotheses.mean[:1, :2], spacing_m / 3).scores[0]
    apart_m = np.linalg.norm(places.points[:, None] - hypotheses.mean[:, :2], axis=2)
    is_new = np.isfinite(places.guesses_m).any(axis=0) | (apart_m.min(axis=1) > spacing_m)
    return places.take(np.flatnonzero(is_new & (places.scores > own_score - _SCORE_TO_CHALLENGE)))


def _spacing(heard: list[Hearing | Range]) -> tuple[float, int]:
    """How far apart places should lie for the filter to close the gap, and how many to take."""
    hearings = [item for item in heard if isinstance(item, Hearing)]
    if not hearings:
        nearest_m = min(item.range_m for item in heard if isinstance(item, Range))
        return max(_SPACING_OF_RANGES_M, _SPACING_PER_RANGE * nearest_m), _PLACES
    if any(len(hearing.sounding.quantities) > 1 for hearing in hearings):
        return _SPACING_WITH_ANGLES_M, _PLACES_WITH_ANGLES
    resolution_m = min(hearing.resolution_m for hearing in hearings)
    return max(_SPACING_M, _SPACING_RESOLUTIONS * resolution_m), _PLACES


def _walled_bounds(site: Site) -> FloatArray | None:
    """The box about the walls, if they surround the anchors; a few loose walls bound nothing."""
    corners = site.walls.reshape(-1, 2)
    if len(site.walls) < 4:
        return None
    box = np.array([corners.min(axis=0) - _WALL_MARGIN_M, corners.max(axis=0) + _WALL_MARGIN_M])
    anchors = np.array([anchor.position[:2] for anchor in site.anchors])
    return box if ((anchors > box[0]) & (anchors < box[1])).all() else None

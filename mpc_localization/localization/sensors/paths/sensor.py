"""Paths as a sensor of the filter."""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import NEWBORN_UPDATES, Rivals
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.integrity import Evidence
from mpc_localization.localization.interface import AnchorView
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor
from mpc_localization.localization.sensors.paths import weights
from mpc_localization.localization.sensors.paths.barriers import Barriers
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
from mpc_localization.localization.sensors.paths.channel.novelty import Novelty, echo_share
from mpc_localization.localization.sensors.paths.channel.sounding import Sounding
from mpc_localization.localization.sensors.paths.control import Control
from mpc_localization.localization.sensors.paths.delays import Delays
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.mirror_twins import MirrorTwins
from mpc_localization.localization.sensors.paths.place_scores import PathPlaces, PathScores
from mpc_localization.localization.sensors.paths.ray_table import RayTable
from mpc_localization.localization.sensors.paths.report import report_on
from mpc_localization.localization.sensors.paths.route_search import RouteSearch
from mpc_localization.localization.sensors.paths.turn_twins import TurnTwins
from mpc_localization.localization.sensors.paths.update import (
    PathOutcome,
    PathUpdate,
    Shares,
    caution_in_echoes,
)
from mpc_localization.radio import Paths

_UNTRUSTED_LEARNING = 0.3  # the weight of what a doubtful pose teaches of the channel
_LEAST_DUE = 0.5  # detections; an anchor that should not be heard says nothing of the pose
_LINEAR_M = 0.13  # the deviation up to which one Gaussian can pair rays and paths by length
_LINEAR_RESOLUTIONS = 0.4  # the same at a low bandwidth
_SHARP_M = 0.3  # of resolution, under which the walls' echoes prove a right pose
_FRESH_S = 0.35  # how old a snapshot may be for the search
_ENOUGH_ANCHORS, _MOST_ANCHORS = 2, 3  # for the search
_GATHER_S = 0.6  # the longest that a first search waits for enough anchors
_ANCHORS_FOR_RANGES = 3
_LEAST_SUPPORT = 1.5  # rays: more than one
_VIEW_LASTS_S = 2.0


class _Observation(NamedTuple):
    """A snapshot's paths, the share of them that is new, and the way gone since the last."""

    detections: Detections
    novelty: float
    gone_m: float


class _LastAssociation(NamedTuple):
    """Where the antenna was at an anchor's last update, and the rays that were found."""

    time_s: float
    pose: FloatArray
    outcome: PathOutcome

    @property
    def support(self) -> float:
        """Counts those rays, and a clear direct one twice, as clutter does not come first."""
        return float(self.outcome.found @ (1 + self.outcome.rays.is_direct[0]))


class PathSensor(Sensor):
    """Each path is the direct one, an echo from a virtual anchor, or clutter."""

    measures = Paths

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._errors = errors = PathErrors(context.tracer, context.parameters)
        self._channel = Channel(context.tracer, math.radians(context.settings.field_of_view_deg))
        walls, height_m = self._channel.walls, context.mounting.height_m
        self._table = RayTable(context.tracer, errors, walls, height_m)
        self._update = PathUpdate(self._table, errors, self._channel, context.mounting)
        self._novelty, self._delays = Novelty(), Delays(errors)
        self._barriers = Barriers(context.site, context.parameters)
        self._route, self._turn_twins = RouteSearch(self._barriers), TurnTwins()
        self._mirror_twins = MirrorTwins()
        self._latest: dict[int, Detections] = {}
        self._associations: dict[int, _LastAssociation] = {}
        self._looks: Counter[int] = Counter()
        self._first_s, self._is_unproven = math.inf, False

    @classmethod
    def suits(cls, site: Site) -> bool:
        return bool(site.anchors)

    def observe(self, measurement: Paths, hypotheses: Hypotheses) -> _Observation | None:
        """Empty and frozen snapshots change nothing. A new anchor's calibration is doubted."""
        if not len(measurement):
            return None
        novelty, gone_m = self._novelty.of(measurement, self._context.platform.trail.travel_m)
        if not novelty:
            return None
        detections = self._latest[measurement.anchor] = self._channel.hear(
            Sounding.of(measurement), gone_m
        )
        self._delays.hear(hypotheses, measurement.anchor, detections.resolution_m)
        self.heard_s, self._first_s = measurement.time_s, min(self._first_s, measurement.time_s)
        self._keep_for_the_route(detections, hypotheses)
        has_angles = len(detections.sounding.quantities) > 1
        self.resolution = _resolution(has_angles, detections.resolution_m)
        return _Observation(detections, novelty, gone_m)

    def update(self, hypotheses: Hypotheses, observation: _Observation, is_trusted: bool) -> Fit:
        detections, sounding = observation.detections, observation.detections.sounding
        is_wheeled = self._context.platform.model == "wheeled"
        heard, gone_m = self._heard_of_late(sounding.time_s), observation.gone_m
        is_lone = len(heard) == 1
        share = echo_share(gone_m, detections.resolution_m)
        caution = caution_in_echoes(detections, gone_m) / len(heard)  # anchors check one another
        if is_lone and is_wheeled and caution:
            self._turn_twins.add(hypotheses, self._context.site.anchor(sounding.anchor), gone_m)
        if len(heard) == 2 and not is_wheeled and _is_blunt(detections):
            first, second = map(self._context.site.anchor, heard)
            is_walker = self._context.platform.model == "walker"
            self._mirror_twins.add(hypotheses, first, second, is_walker)
        if sounding.is_ranged:
            is_clear = self._table.near(sounding.anchor, hypotheses.mean[:, :2]).is_direct_clear[0]
            self._errors.carry_bias(hypotheses, sounding.anchor, gone_m, is_clear)
        learning = observation.novelty * float(hypotheses.age[0] > NEWBORN_UPDATES)
        learning *= 1.0 if is_trusted else _UNTRUSTED_LEARNING
        # A given pose closes in on its place as a found one does, though not on a chip's echoes.
        looks = self._looks[sounding.anchor] = self._looks[sounding.anchor] + 1
        taken = 1.0 if looks <= NEWBORN_UPDATES and not sounding.is_ranged else share
        shares = Shares.of(hypotheses, observation.novelty, taken, caution * (looks > 1))
        outcome = self._update.apply(hypotheses, detections, shares, learning)
        pose = hypotheses.mean[0, :3].copy()
        self._associations[sounding.anchor] = _LastAssociation(sounding.time_s, pose, outcome)
        fits = hypotheses.confirmed[0] and (outcome.evidence[0] > 0 or outcome.is_excused[0])
        self._is_unproven = is_lone and self._awaits_proof(hypotheses, detections)
        is_challenged = self._is_unproven or self._context.platform.is_contradicted(hypotheses)
        holds_back = fits and not is_challenged
        # Only odometry carries a pose so well that its variants can be judged slowly.
        own_share = share if is_wheeled else 1.0
        relevance, log_likelihood = weights.weigh(
            weights.MODEL,
            outcome.evidence,
            shares.trust,
            hypotheses,
            holds_back,
            share,
            own_share,
            is_lone,
        )
        log_likelihood += self._barriers.weigh(hypotheses)
        best = (hypotheses.log_weight + log_likelihood).argmax()
        is_due = sum(outcome.due.tolist()) > _LEAST_DUE or outcome.found.sum() > _LEAST_DUE
        evidence = float(outcome.evidence[best]) if is_due else None
        source, can_reject = f"anchor {sounding.anchor}", not outcome.is_excused[best]
        return Fit(log_likelihood, Evidence(source, evidence, can_reject), relevance)

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> PathPlaces | None:
        """From the nearest anchors among those heard of late."""
        fresh = [one for one in self._latest.values() if time_s - one.sounding.time_s <= _FRESH_S]
        context, is_first = (
            self._context,
            not len(hypotheses) and time_s - self._first_s < _GATHER_S,
        )
        if len(fresh) < (min(_ENOUGH_ANCHORS, len(context.site.anchors)) if is_first else 1):
            return None
        nearest = sorted(fresh, key=lambda one: one.sounding.length_m[0])[:_MOST_ANCHORS]
        for detections in nearest:
            self._delays.hold(hypotheses, detections.sounding.anchor)
        return PathPlaces(nearest, self._channel, context.tracer, self._delays, context.mounting)

    def propose(
        self, hypotheses: Hypotheses, observation: _Observation, log_odds_elsewhere: float | None
    ) -> Iterator[Rivals]:
        """After a search, turns of the route about a lone anchor."""
        heard = self._heard_of_late(observation.detections.sounding.time_s)
        is_confirmed = bool(hypotheses.confirmed[0])
        if log_odds_elsewhere is None or len(heard) != 1 or (is_confirmed and self._route.is_short):
            return
        number = np.array([self._errors.offset[heard[0]], self._errors.ranging[0]])
        offset_m = float(self._parameters.values(hypotheses, number).sum())
        if turned := self._route.rivals(hypotheses, self._context.platform.trail.pose, offset_m):
            yield Rivals(turned, log_odds_elsewhere * is_confirmed)

    def is_inconclusive(self, time_s: float) -> bool:
        """One anchor's merged echoes need a route before they tell one place from another."""
        heard = [self._latest[key] for key in self._heard_of_late(time_s)]
        is_weak = len(heard) == 1 and heard[0].sounding.is_ranged
        is_weak &= self._context.platform.model == "wheeled" and self._route.is_short
        return is_weak or self.doubts(time_s)

    def doubts(self, time_s: float) -> bool:
        """First paths alone bear out no pose, unless they come from three anchors.

        Nor does a lone weak ray with angles, without odometry: any echo fits some pose.
        """
        heard = self._heard_of_late(time_s)
        has_angles = any(len(self._latest[key].sounding.quantities) > 1 for key in heard)
        if has_angles and self._context.platform.model != "wheeled":
            lasts = [self._associations[key] for key in heard if key in self._associations]
            return sum(last.support for last in lasts) < _LEAST_SUPPORT
        return self._is_unproven or (
            self._update.are_echoes_idle and 0 < len(heard) < _ANCHORS_FOR_RANGES
        )

    def _heard_of_late(self, time_s: float) -> list[int]:
        since_s = time_s - self.lasts_s
        return [key for key, one in self._latest.items() if one.sounding.time_s >= since_s]

    def _awaits_proof(self, hypotheses: Hypotheses, detections: Detections) -> bool:
        """Among furniture, the best of all places around a lone anchor may still be a wrong one."""
        if self._update.control.is_proven or not hypotheses.confirmed[0]:
            return False
        sounding, was_found = detections.sounding, hypotheses.age[0] < math.inf
        is_sharp = len(sounding.quantities) == 1 and detections.resolution_m < _SHARP_M
        return was_found and is_sharp

    def _keep_for_the_route(self, detections: Detections, hypotheses: Hypotheses) -> None:
        context, anchor_id = self._context, detections.sounding.anchor
        if context.platform.model != "wheeled" or len(self._heard_of_late(self.heard_s)) > 1:
            self._route.forget()
        elif self._route.wants(anchor_id, dead_reckoned := context.platform.trail.pose):
            images = context.tracer.virtual_anchors(anchor_id)
            scores = PathScores(detections, self._channel, images, context.mounting)
            self._route.add(scores, dead_reckoned, hypotheses)

    def forget_pose(self, was_given: bool) -> None:
        self._channel.detection.forget_rays()
        self._channel.furniture.clear()
        self._update.control, self._is_unproven = Control(), False
        if was_given:
            self._looks.clear()
            self._delays.forget()
            self._route.forget()

    def turn_back(self, hypotheses: Hypotheses) -> None:
        self._channel.furniture.clear()  # the tracks would run on the wrong way

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report = report_on(hypotheses, self._errors, self._channel, self._update)
        ignored = [
            f"anchor {key} repeats itself, and is ignored" for key in sorted(self._novelty.frozen)
        ]
        if self._update.are_echoes_idle and len(self._context.site.walls):
            ignored.append("the plan fits no better than chance, so its echoes are left out")
        report.warnings[:0] = ignored
        return report

    def views(self, time_s: float | None) -> list[AnchorView]:
        """The rays at each anchor's last update."""
        views, mounting = [], self._context.mounting
        half_view_rad = math.radians(self._context.settings.field_of_view_deg) / 2
        for anchor_id, last in self._associations.items():
            if time_s is not None and time_s - last.time_s <= _VIEW_LASTS_S:
                x, y, yaw = last.pose
                rays = self._context.tracer.trace(anchor_id, (x, y, mounting.height_m))
                found = last.outcome.rays.rows[0, last.outcome.found > 0.5]
                associated = np.isin(self._table.rows_of(rays), found)
                azimuth = np.arctan2(rays.arrival[:, 1], rays.arrival[:, 0])
                in_view = np.abs(wrap_angle(azimuth - yaw - mounting.yaw_rad)) <= half_view_rad
                views.append(AnchorView(last.time_s, rays, associated, in_view))
        return views


def _is_blunt(detections: Detections) -> bool:
    return len(detections.sounding.quantities) == 1 and detections.resolution_m >= _SHARP_M


@functools.lru_cache(16)
def _resolution(has_angles: bool, resolution_m: float) -> Resolution:
    linear_m = max(_LINEAR_M, _LINEAR_RESOLUTIONS * resolution_m)
    return Resolution() if has_angles else Resolution(linear_m=linear_m)

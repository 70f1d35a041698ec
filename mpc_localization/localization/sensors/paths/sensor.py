"""Paths as a sensor of the filter."""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpc_localization.geometry import Site, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Evidence
from mpc_localization.localization.filter.population import NEWBORN_UPDATES, Rivals
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.interface import AnchorView
from mpc_localization.localization.sensors.interface import Context, Fit, Report, SeedsAt, Sensor
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.crossing import LineCrossing
from mpc_localization.localization.sensors.paths.delays import Delays
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.misplacements import Misplacements
from mpc_localization.localization.sensors.paths.novelty import Novelty, echo_share, echo_span_m
from mpc_localization.localization.sensors.paths.place_scores import PathPlaces
from mpc_localization.localization.sensors.paths.plan_fit import Control
from mpc_localization.localization.sensors.paths.ray_table import RayTable
from mpc_localization.localization.sensors.paths.records import Detections, Outcome, Shares
from mpc_localization.localization.sensors.paths.report import report_on
from mpc_localization.localization.sensors.paths.route_search import RouteSearch
from mpc_localization.localization.sensors.paths.sounding import Sounding
from mpc_localization.localization.sensors.paths.update import PathUpdate, weigh
from mpc_localization.radio import Paths

_UNTRUSTED_LEARNING = 0.3  # the weight of what a doubtful pose teaches of the channel
_PARTNER_M = 0.6  # of travel, for which furniture lends a ray the same false partner
# Of travel, in which a ray that is surely hidden may halve its own prior variance. It is long, as
# a pose that has followed a false partner makes that partner look true.
_DOUBT_M = 10.0
_LINEAR_M = 0.13  # the deviation up to which one Gaussian can pair rays and paths by length
_LINEAR_RESOLUTIONS = 0.4  # the same at a low bandwidth
_SHARP_M = 0.3  # of resolution, under which the walls' echoes prove a right pose
_FRESH_S = 0.35  # how old a snapshot may be for the search
_ENOUGH_ANCHORS, _MOST_ANCHORS = 2, 3  # for the search
_GATHER_S = 0.6  # the longest that a first search waits for enough anchors
_ANCHORS_FOR_RANGES = 3
_LEAST_SUPPORT = 1.9  # rays: two, and both all but sure
_VIEW_LASTS_S = 2.0


class _Observation(NamedTuple):
    """A snapshot's paths, the share of them that is new, and the way gone since the last.

    ``heard`` lists the anchors heard of late, and ``is_new`` says that this one's delay is unknown.
    """

    detections: Detections
    novelty: float
    gone_m: float
    heard: list[int]
    is_new: bool


class _LastUpdate(NamedTuple):
    """Where the antenna was at an anchor's last update, and the rays that were found."""

    time_s: float
    pose: list[float]
    outcome: Outcome


class PathSensor(Sensor):
    """Each path is the direct one, an echo from a virtual anchor, or clutter."""

    measures, name = Paths, "path"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._errors = errors = PathErrors(context.tracer, context.parameters, context.mounting)
        self._channel = Channel(context.tracer, math.radians(context.settings.field_of_view_deg))
        self._table = RayTable(context.tracer, errors, self._channel.walls, context.mounting)
        self._update = PathUpdate(self._table, errors, self._channel)
        self._novelty, self._delays = Novelty(), Delays(errors)
        self._route, self._crossing = (
            RouteSearch(context, self._channel, errors, self._delays),
            LineCrossing(),
        )
        self._latest: dict[int, Detections] = {}
        self._updates: dict[int, _LastUpdate] = {}
        self._misplacements = Misplacements(errors, self._table)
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
        sounding = Sounding.of(measurement)
        detections = self._latest[sounding.anchor] = self._channel.observe(sounding)
        is_new = self._delays.observe(hypotheses, sounding.anchor)
        self.heard_s, self._first_s = sounding.time_s, min(self._first_s, sounding.time_s)
        heard = self._heard_of_late(sounding.time_s)
        self.resolution = _resolution(sounding.has_angles, detections.resolution_m)
        return _Observation(detections, novelty, gone_m, heard, is_new)

    def searches(
        self,
        hypotheses: Hypotheses,
        observation: _Observation,
        others: Sequence[Sensor],
        at: SeedsAt,
    ) -> bool:
        """Among routes, where odometry and the lengths from one anchor are all that is sharp."""
        detections, novelty, gone_m, heard, _ = observation
        context, time_s = self._context, detections.sounding.time_s
        live = [one for one in others if time_s - one.heard_s < one.lasts_s]
        is_lone = len(heard) == 1 and time_s - self._first_s > self.lasts_s
        is_lone &= not any(one.is_radio and not one.resolution.is_coarse for one in live)
        is_lone |= len(context.site.anchors) == 1
        if not is_lone or detections.sounding.has_angles or context.platform.model != "wheeled":
            self._route.stop()
            return False
        self._route.follow(hypotheses, detections, novelty, gone_m, live, at)
        return True

    def propose(
        self, hypotheses: Hypotheses, observation: _Observation, log_odds_elsewhere: float | None
    ) -> Iterator[Rivals]:
        """A new anchor's delay; the routes' pose; a wrong site; the side of two anchors' line."""
        detections, _, _, heard, is_new = observation
        context, anchor_id = self._context, detections.sounding.anchor
        motion = context.platform.model
        if is_new and not self._route.leads:
            yield self._delays.guesses(hypotheses, anchor_id, detections.resolution_m)
        yield from self._route.rivals()
        if len(heard) < _ANCHORS_FOR_RANGES and hypotheses.confirmed[0] and not self._route.leads:
            yield from self._misplacements.propose(
                hypotheses, anchor_id, context.platform.trail.travel_m
            )
        if len(heard) == 2 and motion != "wheeled" and _is_blunt(detections):
            first, second = map(context.site.anchor, heard)
            yield from self._crossing.propose(hypotheses, first, second, motion == "walker")

    def update(self, hypotheses: Hypotheses, observation: _Observation, is_trusted: bool) -> Fit:
        detections, novelty, gone_m, heard, _ = observation
        sounding, platform, is_lone = detections.sounding, self._context.platform, len(heard) == 1
        share = echo_share(gone_m, detections.resolution_m)
        source = f"anchor {sounding.anchor}"
        if self._route.leads:
            self._is_unproven = self._awaits_proof(hypotheses, detections)
            return Fit(np.zeros(len(hypotheses)), Evidence(source, share * self._route.fit, False))
        caution = _caution(detections, gone_m) / len(heard)  # anchors check one another
        rays = self._table.near(sounding.anchor, hypotheses.mean[:, :2])
        if sounding.is_chip:
            self._errors.carry_bias(hypotheses, sounding.anchor, gone_m, rays[0].is_direct_clear)
        self._errors.judge_places(hypotheses, platform.trail.travel_m)
        learning = novelty * float(hypotheses.age.item(0) > NEWBORN_UPDATES)
        learning *= 1.0 if is_trusted else _UNTRUSTED_LEARNING
        # A given pose closes in on its place as a found one does, though not on a chip's echoes.
        looks = self._looks[sounding.anchor] = self._looks[sounding.anchor] + 1
        taken = 1.0 if looks <= NEWBORN_UPDATES and not sounding.is_chip else share
        shares = Shares(novelty, taken, caution * (looks > 1))
        outcome = self._update.apply(hypotheses, detections, rays, shares, learning)
        pose = hypotheses.mean[0, :3].tolist()
        self._updates[sounding.anchor] = _LastUpdate(sounding.time_s, pose, outcome)

        self._is_unproven = is_lone and self._awaits_proof(hypotheses, detections)
        fits = hypotheses.confirmed[0] and (outcome.evidence[0] > 0 or outcome.is_excused[0])
        holds_back = fits and not (self._is_unproven or platform.is_contradicted(hypotheses))
        # Only odometry carries a pose so well that its variants can be judged slowly.
        own_share = share if platform.model == "wheeled" else 1.0
        relevance, log_likelihood = weigh(
            hypotheses, outcome.evidence, novelty, holds_back, share, own_share, is_lone
        )
        best = (hypotheses.log_weight + log_likelihood).argmax()
        evidence = outcome.evidence.item(best) if outcome.is_telling else None
        self._route.note(outcome.evidence.item(best), is_trusted, rays[best].is_direct_clear)
        can_reject = not outcome.is_excused[best]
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

    def is_inconclusive(self, time_s: float) -> bool:
        """One anchor's merged echoes need a route before they tell one place from another."""
        return self._route.leads or self.doubts(time_s)

    def doubts(self, time_s: float) -> bool:
        """First paths alone bear out no pose, unless they come from three anchors.

        Nor does a lone weak ray with angles, without odometry: any echo fits some pose.
        """
        heard = self._heard_of_late(time_s)
        has_angles = any(self._latest[key].sounding.has_angles for key in heard)
        if has_angles and self._context.platform.model != "wheeled":
            lasts = [self._updates[key] for key in heard if key in self._updates]
            return sum(last.outcome.support for last in lasts) < _LEAST_SUPPORT
        is_idle = self._are_echoes_idle() and 0 < len(heard) < _ANCHORS_FOR_RANGES
        return self._is_unproven or is_idle or self._route.doubts

    def _are_echoes_idle(self) -> bool:
        """Whether the plan has lately fitted no better than chance."""
        return self._update.fallback.is_in_force or self._update.control.is_chance

    def _heard_of_late(self, time_s: float) -> list[int]:
        since_s = time_s - self.lasts_s
        return [key for key, one in self._latest.items() if one.sounding.time_s >= since_s]

    def _awaits_proof(self, hypotheses: Hypotheses, detections: Detections) -> bool:
        """Among furniture, the best of all places around a lone anchor may still be a wrong one.

        Without odometry, echoes that fit by luck may turn any pose about it, and there is no proof.
        """
        control, is_sharp = self._update.control, detections.resolution_m < _SHARP_M
        if detections.sounding.has_angles or not hypotheses.confirmed[0]:
            return False
        if self._context.platform.model != "wheeled":
            return True
        return is_sharp and hypotheses.age[0] < math.inf and not control.is_proven

    def forget_pose(self, was_given: bool) -> None:
        self._table.facts.record[:] = 0.0  # they mean nothing if the pose was wrong
        self._update.control, self._is_unproven = Control(), False
        if was_given:
            self._looks.clear()
            self._delays.forget()
            self._route.stop(was_given)

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report = report_on(hypotheses, self._errors, self._channel, self._update)
        ignored = [
            f"anchor {key} repeats itself, and is ignored" for key in sorted(self._novelty.frozen)
        ]
        if self._are_echoes_idle() and len(self._context.site.walls):
            ignored.append("the plan fits no better than chance, so its echoes are left out")
        report.warnings[:0] = ignored
        return report

    def views(self, time_s: float | None) -> list[AnchorView]:
        """The rays at each anchor's last update."""
        views, mounting = [], self._context.mounting
        half_view_rad = math.radians(self._context.settings.field_of_view_deg) / 2
        for anchor_id, last in self._updates.items():
            if time_s is not None and time_s - last.time_s <= _VIEW_LASTS_S:
                x, y, yaw = last.pose
                rays = self._context.tracer.trace(anchor_id, (x, y, mounting.height_m))
                associated = np.isin(self._table.rows_of(rays), last.outcome.found)
                azimuth = np.arctan2(rays.arrival[:, 1], rays.arrival[:, 0])
                in_view = np.abs(wrap_angle(azimuth - yaw - mounting.yaw_rad)) <= half_view_rad
                views.append(AnchorView(last.time_s, rays, associated, in_view))
        return views


def _caution(detections: Detections, gone_m: float) -> float:
    """Against a ray holding on to a false partner; zero where there is no such risk.

    Angles tell one at once, a chip's echoes are too blunt, and far snapshots share none.
    """
    if detections.sounding.has_angles or detections.sounding.is_chip:
        return 0.0
    looks_per_m = 1 / max(gone_m, echo_span_m(detections.resolution_m))
    return _DOUBT_M * max(looks_per_m - 1 / _PARTNER_M, 0.0)


def _is_blunt(detections: Detections) -> bool:
    return not detections.sounding.has_angles and detections.resolution_m >= _SHARP_M


@functools.lru_cache(16)
def _resolution(has_angles: bool, resolution_m: float) -> Resolution:
    linear_m = max(_LINEAR_M, _LINEAR_RESOLUTIONS * resolution_m)
    return Resolution() if has_angles else Resolution(linear_m=linear_m)

"""The search about a lone anchor, whose ranges leave a turn about it and its delay open.

One snapshot says little of those, so candidate routes are followed until the walls decide. While
there is no pose, the search *leads*: the filter's hypotheses are its likeliest poses. A confirmed
pose is checked by it when it was given, when it fits badly, after a gap, and now and then.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import NEWBORN_UPDATES, Rivals, major_axes
from mpc_localization.localization.filter.state import (
    DRIFT_PER_M,
    MOTION_SIZE,
    ODOMETRY_SCALE,
    YAW,
    X,
    Y,
)
from mpc_localization.localization.models.motion_errors import GRADES, ROUGH_WHEELS, USUAL_GRADE
from mpc_localization.localization.sensors.interface import Context, SeedsAt, Sensor
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.delays import Delays
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.records import Detections
from mpc_localization.localization.sensors.paths.route_model import MODEL
from mpc_localization.localization.sensors.paths.routes import OFFSET, SIZE, Newcomers, Routes
from mpc_localization.localization.sensors.paths.squares import Squares

_MOTION = [X, Y, YAW, ODOMETRY_SCALE, DRIFT_PER_M]  # the filter's entries that a candidate has
_DEEPEST_ASIDE = 6.0  # of a log likelihood: a coarser radio never rules a place out
_AGREEING = 11.8  # the squared distance within which 99.7% of poses lie


class RouteSearch:
    """Starts and ends the routes, and hands their poses to the filter.

    Attributes:
        leads: whether the hypotheses are the routes' poses, and so take no update of their own.
    """

    def __init__(
        self, context: Context, channel: Channel, errors: PathErrors, delays: Delays
    ) -> None:
        self._context, self._channel, self._errors, self._delays = context, channel, errors, delays
        self._squares: dict[int, Squares] = {}
        self._routes: Routes | None = None
        self._recent = self._usual = 0.0  # means of the evidence for that pose
        self._rival: Hypotheses | None = None
        self.leads = self._is_troubled = self._had_pose = False
        self._is_trusted = True
        self._is_given = True  # if there is any pose before the first snapshot
        self._support = 1.0  # the probability of the routes that agree with the filter's pose
        self._last, self._checked_m, self._novelty = Pose(), 0.0, 0.0
        self._parked = self._trial = self._spread_at = self._led_at = 0  # the routes' steps

    @property
    def fit(self) -> float:
        """What the last snapshot said for the routes, as a log likelihood ratio."""
        return self._routes.fit if self._routes else 0.0

    @property
    def doubts(self) -> bool:
        """Whether the routes have yet to bear the pose out."""
        if (routes := self._routes) is None:
            return False
        # A pose that took long to find had close rivals, which may yet come back.
        probation = min(MODEL.probation * (self._led_at - MODEL.quick_start), MODEL.longest_pause)
        is_unsettled = routes.steps < self._led_at + probation
        is_unsettled |= self._led_at > 0 and routes.delay_odds > MODEL.settled_odds
        is_open = self.leads or self._trial > 0 or is_unsettled or self._is_troubled
        return is_open or self._support < MODEL.doubted_support

    def note(self, evidence: float, is_trusted: bool, is_in_sight: bool) -> None:
        """After the filter's own update. A turn about the anchor still fits, but far less well.

        So does a right pose behind a wall, which is why only one in the anchor's sight counts.
        """
        self._recent += MODEL.recent_rate * (evidence - self._recent)
        self._usual += MODEL.usual_rate * (evidence - self._usual)
        is_in_sight &= self._usual > MODEL.telling_evidence
        has_slumped = is_in_sight and self._recent < MODEL.slump * self._usual
        self._is_troubled, self._is_trusted = has_slumped or not is_trusted, is_trusted

    def stop(self, was_given: bool = False) -> None:
        """The routes no longer apply."""
        self._routes, self.leads, self._support, self._is_given = None, False, 1.0, was_given
        self._trial = 0

    def follow(
        self,
        hypotheses: Hypotheses,
        detections: Detections,
        novelty: float,
        gone_m: float,
        others: Sequence[Sensor],
        seeds_at: SeedsAt,
    ) -> None:
        """Before the filter's update by a snapshot, which is ``gone_m`` after the last."""
        trail, is_gap = self._context.platform.trail, gone_m > MODEL.gap_m
        is_confirmed = bool(len(hypotheses) and hypotheses.confirmed[0])
        self._had_pose |= is_confirmed or (self._is_given and bool(len(hypotheses)))
        is_other = detections.sounding.anchor not in self._squares
        if not self._routes or is_gap or is_other or not (is_confirmed or self.leads):
            is_due = is_gap or self._is_troubled or self._is_given or bool(self._routes)
            is_due |= trail.travel_m > self._checked_m + MODEL.check_every_m
            if is_confirmed and not is_due:
                return
            self._routes, self.leads = self._start(hypotheses, detections), not is_confirmed
        routes, step = self._routes, self._last.step_to(trail.pose)
        spacings = math.hypot(step.x, step.y) / MODEL.spacing_m if routes.steps else 1.0
        self._novelty += novelty * (novelty < 1)
        is_eager = routes.steps < MODEL.first_pause and detections.resolution_m < MODEL.spacing_m
        has_moved = spacings >= (MODEL.first_spacings if is_eager else 1)
        is_spent = self._parked >= MODEL.most_parked and not self._is_troubled
        if not has_moved and (self._novelty < 1 or is_spent):
            return
        self._parked = 0 if has_moved else self._parked + 1
        share = min(math.sqrt(spacings), MODEL.most_share) if has_moved else MODEL.parked_share
        grade = hypotheses.grade.item(0) if len(hypotheses) else USUAL_GRADE
        wheels = GRADES[grade] if grade > USUAL_GRADE else ROUGH_WHEELS
        if self.leads and routes.steps > MODEL.check:
            routes.candidates.log_weight *= 1 - MODEL.forgetting
        routes.had_pose = self._had_pose
        routes.drive(step, wheels, detections.sounding.is_chip)
        routes.take(detections, share, self._newcomers(hypotheses, detections, routes))
        self._last, self._novelty, self._checked_m = trail.pose, 0.0, trail.travel_m

        shares = _weigh(routes.candidates, others, hypotheses, detections.sounding.time_s)
        if not self.leads:
            self._support = _support(routes.candidates, shares, hypotheses)
            self._trial = max(self._trial - 1, 0)
            if self._support < MODEL.refuted_support and not self._trial:
                # The filter knows the errors of the plan, so a pose that fits may defend itself.
                self._trial, self.leads = MODEL.trial, not self._is_trusted
                seeds = self._seeds(hypotheses, routes, shares, detections, seeds_at)
                self._rival = seeds.take([0])
        if self.leads:
            seeds = self._seeds(hypotheses, routes, shares, detections, seeds_at)
            self._hand_over(hypotheses, routes, shares, seeds, detections.resolution_m)
        is_done = routes.steps > max(self._led_at + MODEL.check, self._spread_at + MODEL.trial)
        if is_done and (not self.doubts or routes.steps > self._led_at + MODEL.longest_check):
            self.stop()

    def rivals(self) -> list[Rivals]:
        """The routes' pose, when they have just refuted the filter's."""
        rival, self._rival = self._rival, None
        if rival is None or self.leads:
            return []
        rival.confirmed[:], rival.log_weight[:] = True, 0.0
        return [Rivals(rival, MODEL.rival_odds)]

    def _start(self, hypotheses: Hypotheses, first: Detections) -> Routes:
        context, anchor_id = self._context, first.sounding.anchor
        if anchor_id not in self._squares:
            height_m = context.mounting.height_m
            self._squares = {anchor_id: Squares(context.tracer, anchor_id, self._channel, height_m)}
        routes = Routes(context, self._channel, self._squares[anchor_id])
        self._last, self._is_given = context.platform.trail.pose, False
        self._spread_at = self._led_at = 0
        if self._had_pose and len(hypotheses):
            slots = self._errors.offset_slots(hypotheses, first.sounding)
            picked = np.zeros((SIZE, hypotheses.mean.shape[1]))
            picked[range(OFFSET), _MOTION] = picked[OFFSET, slots] = 1.0
            routes.adopt(picked @ hypotheses.mean[0], picked @ hypotheses.covariance[0] @ picked.T)
        return routes

    def _newcomers(
        self, hypotheses: Hypotheses, detections: Detections, routes: Routes
    ) -> Newcomers | None:
        """The right route may have been dropped on a bad stretch, or the robot been carried off."""
        is_troubled = routes.misfit > MODEL.most_misfit or (self._is_troubled and not self.leads)
        pause = MODEL.first_pause + (not is_troubled) * self._spread_at
        is_due = routes.steps >= self._spread_at + min(pause, MODEL.longest_pause)
        if routes.steps and not (is_due and (is_troubled or routes.steps < 4 * self._led_at)):
            return None
        self._spread_at = routes.steps
        slots = self._errors.offset_slots(hypotheses, detections.sounding) - MOTION_SIZE
        usual_m, covariance = self._context.parameters.prior(hypotheses)
        mean_m = self._delays.known_m(detections.sounding.anchor) + usual_m[slots[1:]].sum()
        offset_m = mean_m, math.sqrt(covariance[slots, slots].sum())
        if self.leads:
            return Newcomers(offset_m, 0.0, MODEL.lost_odds, 1.0)
        return Newcomers(offset_m, MODEL.known_delay_odds, MODEL.check_odds, MODEL.check_effort)

    def _seeds(
        self,
        hypotheses: Hypotheses,
        routes: Routes,
        shares: FloatArray,
        detections: Detections,
        seeds_at: SeedsAt,
    ) -> Hypotheses:
        """The routes' poses in the filter's state, weighted by their probabilities."""
        poses = routes.poses(shares, MODEL.same_m + MODEL.same_blur * detections.resolution_m)
        slots = self._errors.offset_slots(hypotheses, detections.sounding)
        seeds, own = seeds_at(hypotheses, poses.mean[:, :3]), [*_MOTION, slots.item(0)]
        self._delays.seed(seeds, {detections.sounding.anchor: np.full(len(seeds), np.nan)}, 0.0)
        poses.mean[:, OFFSET] -= seeds.mean[:, slots[1:]].sum(axis=1)
        seeds.mean[:, own] = poses.mean
        seeds.covariance[np.ix_(range(len(seeds)), own, own)] = poses.covariance
        seeds.discount(poses.log_weight)
        seeds.age[:] = NEWBORN_UPDATES + routes.steps
        return seeds

    def _hand_over(
        self,
        hypotheses: Hypotheses,
        routes: Routes,
        shares: FloatArray,
        seeds: Hypotheses,
        resolution_m: float,
    ) -> None:
        """Replace the hypotheses, and give up the lead once one sharp pose is left."""
        x, y, turn = (routes.candidates.mean[:, :3] - seeds.mean[0, :3]).T
        is_near = (np.hypot(x, y) < MODEL.confirm_m) & (np.cos(turn) > math.cos(MODEL.same_rad))
        is_sure = shares[is_near].sum() > MODEL.sure_share and routes.misfit < MODEL.most_misfit
        sharp_m = MODEL.sharp_m + MODEL.sharp_blur * resolution_m
        is_sharp = major_axes(seeds.covariance)[0][0] < sharp_m**2
        is_sharp &= seeds.log_weight[0] > math.log(MODEL.handed_share)
        self.leads, self._led_at = not (is_sure and is_sharp), routes.steps
        seeds.confirmed[:], self._is_troubled, self._usual = is_sure, False, 0.0
        seeds.discount(-seeds.log_weight.item(0))
        hypotheses.keep([])
        hypotheses.extend(seeds if self.leads else seeds.take([0]))
        self._support = _support(routes.candidates, shares, hypotheses)


def _weigh(
    candidates: Hypotheses, others: Sequence[Sensor], hypotheses: Hypotheses, time_s: float
) -> FloatArray:
    """Their probabilities. What other radios say of the place adds up, unlike a heading."""
    log_weight = candidates.log_weight.copy()
    for sensor in others:
        log_weight += sensor.log_prior_of_yaws(
            candidates.mean[:, YAW], candidates.variances()[:, YAW]
        )
        if len(hypotheses) and (model := sensor.place_model(hypotheses, time_s)):
            scores = model.score(candidates.mean[:, :2].copy(), MODEL.confirm_m)
            candidates.log_weight += MODEL.aside_share * np.maximum(
                scores - scores.max(), -_DEEPEST_ASIDE
            )
    shares = np.exp(log_weight - log_weight.max())
    return shares / shares.sum()


def _support(candidates: Hypotheses, shares: FloatArray, hypotheses: Hypotheses) -> float:
    """The probability of the candidates that agree with the best hypothesis."""
    x, y = (candidates.mean[:, :2] - hypotheses.mean[0, :2]).T
    own = hypotheses.covariance[0, :2, :2] + MODEL.plan_sigma_m**2 * np.eye(2)
    (xx, xy), (_, yy) = (candidates.covariance[:, :2, :2] + own).transpose(1, 2, 0)
    squared = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    return float(shares[squared < _AGREEING].sum())

"""Plain ranges as a sensor of the filter."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Anchor, RayTracer, Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.integrity import Evidence
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor
from mpc_localization.localization.sensors.ranges.detours import Detours
from mpc_localization.localization.sensors.ranges.errors import (
    BIAS,
    OFFSET,
    SCALE,
    Prediction,
    RangeErrors,
)
from mpc_localization.localization.sensors.ranges.hull import Hull
from mpc_localization.localization.sensors.ranges.links import (
    BLOCKED,
    LAST_RESIDUAL,
    SHORT,
    Conditions,
    Explanation,
    Links,
    link_kinds,
    lomax_density,
    stray_side,
)
from mpc_localization.localization.sensors.ranges.mirror_twins import add_mirror_twin
from mpc_localization.localization.sensors.ranges.model import MODEL
from mpc_localization.localization.sensors.ranges.one_sided import (
    carry_along,
    is_one_sided,
    restore,
)
from mpc_localization.localization.sensors.ranges.place_scores import RangePlaces, Ring
from mpc_localization.localization.sensors.ranges.setup_check import SetupCheck
from mpc_localization.radio import Range

_TRIAL_READINGS = 8  # two from each of four anchors
_FROZEN_REPEATS = 30  # ranges are rounded, so a few equal ones mean nothing
_FINE_ROUNDING_M = 0.02  # coarser rounding takes as many times more
_FRESH_S, _FRESH_PERIODS, _LONGEST_PERIOD_S = 1.0, 1.5, 5.0  # how old a range may be and count
_ENOUGH_ANCHORS, _MOST_ANCHORS = 4, 8  # for the search
_GATHER_S = 0.6  # the longest that a first search waits for enough anchors
_SPEED = 0.5  # m/s; an older range is blurred by the way gone since
_NOTABLE_OFFSET_M, _NOTABLE_SCALE = 0.1, 0.03  # worth a warning


@dataclass(eq=False)
class _Link:
    """An anchor with its first column of the hypotheses' memory, and its last reading."""

    anchor: Anchor
    column: int
    place: complex
    last: Range | None = None
    heard_s: float = -math.inf
    lasts_s: float = _FRESH_S
    repeats: int = 0
    used_s: float = -math.inf
    used_at_m: float = -math.inf
    kind: int = 0

    def is_fresh(self, time_s: float) -> bool:
        return time_s - self.heard_s <= self.lasts_s


class RangeSensor(Sensor):
    """Each link is clear, blocked or short. A clear one gives the distance, but for its errors."""

    measures = Range

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        site, parameters = context.site, context.parameters
        self._errors, self._model = RangeErrors(context), Links()
        columns = parameters.declare_memory(np.full((len(site.anchors), 3), math.nan))
        self._links = {
            anchor.id: _Link(anchor, column, complex(*anchor.position[:2]))
            for anchor, column in zip(site.anchors, columns[:, 0].tolist(), strict=True)
        }
        self._sight, self._hull = RayTracer(site, 0), Hull(site)
        self._has_walls = bool(len(site.walls))
        self._detours = Detours(site, context.mounting.height_m)
        self._setup = SetupCheck(context, self._errors, columns)
        self._first_s, self._mirrored_s = math.inf, -math.inf
        self._fresh: list[_Link] = []
        self._sure_links = 0.0
        self.resolution = Resolution(vague_m=MODEL.vague_sharps * Resolution.sharp_m)

    @classmethod
    def suits(cls, site: Site) -> bool:
        return bool(site.anchors)

    def observe(self, measurement: Range, hypotheses: Hypotheses) -> Range | None:
        """A failed or stale reading, a frozen radio, or a moved anchor changes nothing."""
        link, time_s = self._links[measurement.anchor], measurement.time_s
        if not measurement.range_m:  # as drivers report a failed exchange
            return None
        if link.last is not None:
            link.repeats = link.repeats + 1 if measurement.range_m == link.last.range_m else 0
            if link.repeats and self._is_stale(link):
                return None
            period_s = min(time_s - link.heard_s, _LONGEST_PERIOD_S)
            link.lasts_s = max(_FRESH_S, _FRESH_PERIODS * period_s)
        link.last, link.heard_s = measurement, time_s
        if self._is_frozen(link) or not self._setup.hear(measurement, hypotheses):
            self._fresh = [one for one in self._fresh if one is not link]
            return None
        self.heard_s, self._first_s = time_s, min(self._first_s, time_s)
        fresh, nearest_m = [link], measurement.range_m
        for one in self._fresh:
            if one is not link and one.last and one.is_fresh(time_s):
                fresh.append(one)
                nearest_m = min(nearest_m, one.last.range_m)
        self._fresh = fresh
        self._errors.hear(measurement, hypotheses)
        scatter_m = self._errors.scatter_m
        sharp_m = max(
            Resolution.sharp_m,
            MODEL.sharp_scatters * scatter_m,
            MODEL.sharp_per_distance * nearest_m,
        )
        # A ring leaves its tangent by about the scatter at this distance along it.
        linear_m = max(Resolution.linear_m, math.sqrt(2 * scatter_m * max(nearest_m, 0.0)))
        jolt_m = MODEL.jolt_noises * self._errors.noise.sigma_m
        self.resolution = Resolution(
            sharp_m, MODEL.vague_sharps * sharp_m, linear_m, jolt_m, _TRIAL_READINGS
        )
        return measurement

    def update(self, hypotheses: Hypotheses, observation: Range, is_trusted: bool) -> Fit:
        link, travel_m = self._links[observation.anchor], self._context.platform.trail.travel_m
        gone_m, since_s = travel_m - link.used_at_m, observation.time_s - link.used_s
        link.used_at_m, link.used_s = travel_m, observation.time_s
        anchor, errors, links = link.anchor, self._errors, self._model
        if self._context.platform.model != "wheeled" and hypotheses.confirmed[0]:
            self._doubt_the_side(hypotheses, observation.time_s)
        slots = self._parameters.slots(hypotheses, errors.numbers[anchor.id])
        is_walled = self._is_walled(anchor, hypotheses.mean) if self._has_walls else None
        kinds = link_kinds(anchor, hypotheses.mean, is_walled)
        surplus = links.surplus_share(kinds.item(0))
        grazing_m = MODEL.grazing_noises * errors.noise.sigma_m * surplus
        bias_m, bias = math.hypot(errors.bias_m, grazing_m), slots.item(BIAS)
        range_m, now = observation.range_m - grazing_m, self._conditions(gone_m, since_s)
        prediction = errors.predict(hypotheses, anchor, slots, range_m, bias_m, gone_m)
        found = links.explain(hypotheses, link.column, prediction, kinds, now)
        innovation_m = prediction.innovation.item(0)
        errors.noise.add_residual(anchor.id, innovation_m + hypotheses.mean.item(0, bias))

        hypotheses.tilt(prediction.cross, found.slope, found.curvature)
        if self._has_walls and innovation_m > 0 and found.blocked[0] > 0.5:
            excess_m = prediction.innovation - prediction.spread * found.slope + grazing_m
            otherwise = lomax_density(np.abs(excess_m), now.excess_m)
            trust = found.blocked * min(gone_m / MODEL.detour_distance_m, 1.0)
            self._detours.correct(
                hypotheses, anchor, prediction.rows, excess_m, now.noise, otherwise, trust
            )
        self._withhold_what_cannot_show(hypotheses, slots, prediction, found)
        errors.bound(hypotheses, slots)

        log_likelihood = found.log_likelihood
        if surplus:
            log_likelihood -= surplus / now.excess_m * self._hull.beyond_m(hypotheses.mean[:, :2])
        best = int((hypotheses.log_weight + log_likelihood).argmax())
        link.kind = kinds.item(best)
        if is_trusted:
            residual_m = hypotheses.memory.item(0, link.column + LAST_RESIDUAL)
            side = stray_side(residual_m + hypotheses.mean.item(0, bias), grazing_m, now.scatter_m)
            links.learn(found, kinds.item(0), innovation_m, side)
            errors.learn_bias(hypotheses, bias, bias_m**2, gone_m)
        return Fit(log_likelihood, self._evidence(hypotheses.memory[best], link, since_s))

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> RangePlaces | None:
        """From the nearest anchors among those heard of late."""
        readings = [link.last for link in self._fresh if link.last and link.is_fresh(time_s)]
        is_first = not len(hypotheses) and time_s - self._first_s < _GATHER_S
        if len(readings) < (min(_ENOUGH_ANCHORS, len(self._links)) if is_first else 1):
            return None
        nearest = sorted(readings, key=lambda reading: reading.range_m)[:_MOST_ANCHORS]
        rings = [self._ring(hypotheses, reading, time_s) for reading in nearest]
        height_m = self._context.mounting.height_m
        height_m += self._parameters.value(hypotheses, self._parameters.height)
        margin = (
            MODEL.rival_margin
            if self._context.platform.model == "wheeled"
            else MODEL.coasting_margin
        )
        is_walled = self._is_walled if self._has_walls else None
        return RangePlaces(self._context.site, rings, self._model, is_walled, height_m, margin)

    def doubts(self, time_s: float) -> bool:
        is_checked = (
            self._context.platform.model == "wheeled" or self._sure_links > MODEL.sure_links
        )
        return (
            self._setup.is_in_doubt
            or self._errors.is_unsound
            or (self.heard_s + self.lasts_s > time_s and not is_checked)
        )

    def seed(self, seeds: Hypotheses) -> None:
        self._setup.seed(seeds)

    def forget_pose(self, was_given: bool) -> None:
        if was_given:
            self._setup.forget_track()

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report = self._setup.report()
        is_sound = not (report.warnings or report.errors)
        frozen = [key for key, link in self._links.items() if self._is_frozen(link)]
        report.warnings += [
            f"anchor {key} repeats itself, and is ignored" for key in sorted(frozen)
        ]
        used = [key for key, link in self._links.items() if link.used_s > -math.inf]
        if not len(hypotheses) or not used:
            return report
        scale, offset_m = self._errors.calibration(hypotheses, used)
        blocked = [hypotheses.memory[0, link.column + BLOCKED] > 0.5 for link in self._fresh]
        report.values.update(
            range_offset_m=offset_m,
            range_scale=1 + scale,
            range_scatter_m=self._errors.noise.sigma_m,
            range_bias_m=self._errors.bias_m,
            range_outlier_share=self._model.outlier_share,
            blocked_links=float(sum(blocked)),
        )
        if is_sound and self._errors.is_unsound:
            report.warnings.append(
                f"ranges miss by {self._errors.bias_m:.1f} m or more for metres on end: "
                "are the anchors where the site has them?"
            )
        elif is_sound and (abs(offset_m) > _NOTABLE_OFFSET_M or abs(scale) > _NOTABLE_SCALE):
            report.warnings.append(
                f"ranges are off by {offset_m:+.2f} m and {scale:+.1%}; allowed for"
            )
        return report

    def _doubt_the_side(self, hypotheses: Hypotheses, time_s: float) -> None:
        if abs(time_s - self._mirrored_s) > MODEL.twin_period_s:
            self._mirrored_s, memory = time_s, hypotheses.memory[0]
            clear = [one.place for one in self._fresh if memory.item(one.column + BLOCKED) < 0.5]
            is_walker = self._context.platform.model == "walker"
            add_mirror_twin(hypotheses, clear, self._errors.scatter_m, is_walker)

    def _is_stale(self, link: _Link) -> bool:
        """Some drivers send the last range again. Only a parked robot's is still true."""
        if self._is_frozen(link) or self._errors.noise.rounding_m > _FINE_ROUNDING_M:
            return False
        return self._context.platform.trail.travel_m - link.used_at_m > _FINE_ROUNDING_M

    def _is_frozen(self, link: _Link) -> bool:
        if link.repeats < _FROZEN_REPEATS:
            return False
        return link.repeats >= _FROZEN_REPEATS * self._errors.noise.rounding_m / _FINE_ROUNDING_M

    def _is_walled(self, anchor: Anchor, points: FloatArray) -> BoolArray:
        return ~self._sight.virtual_anchors(anchor.id).visible(points, [0])[:, 0]

    def _conditions(self, gone_m: float, since_s: float) -> Conditions:
        noise, scatter_m = self._errors.noise.sigma_m**2, self._errors.scatter_m
        renewed = -math.expm1(-gone_m / MODEL.link_distance_m - since_s / MODEL.link_time_s)
        change_m = MODEL.excess_slope * min(gone_m, MODEL.link_distance_m)
        excess_m = self._model.excess_m(scatter_m)
        return Conditions(noise, scatter_m, excess_m, renewed, noise + change_m**2)

    def _withhold_what_cannot_show(
        self, hypotheses: Hypotheses, slots: IntArray, prediction: Prediction, found: Explanation
    ) -> None:
        model, cross = self._context.platform.model, prediction.cross
        if model != "wheeled":
            places = [link.place for link in self._fresh]
            if is_one_sided(hypotheses, places):
                centre, scale = sum(places) / len(places), slots.item(SCALE)
                restore(hypotheses, slots.item(OFFSET), cross, found.slope, found.curvature)
                carry_along(hypotheses, cross, found.slope, centre, scale, model == "free")
                return
        if self._setup.has_found_height:  # else the two would trade against each other for ever
            restore(hypotheses, slots.item(OFFSET), cross, found.slope, found.curvature)

    def _evidence(self, memory: FloatArray, link: _Link, since_s: float) -> Evidence:
        """The states of all fresh links, against what an unrelated pose would make of them.

        Blocked links fail to bear a pose out. Only a short one rules it out.
        """
        log_ratio = shortness = self._sure_links = 0.0
        chance_off, shares = (1 - MODEL.chance_clear_share) / 2, self._model.blocked_shares.tolist()
        short_ratio = math.log(MODEL.short_share / chance_off)
        for one in self._fresh:
            blocked, short = memory.item(one.column + BLOCKED), memory.item(one.column + SHORT)
            if not math.isnan(blocked):
                clear, share = 1 - blocked - short, shares[one.kind]
                log_ratio += clear * math.log((1 - share) / MODEL.chance_clear_share)
                log_ratio += blocked * math.log(share / chance_off) + short * short_ratio
                shortness += short
                self._sure_links += clear * (1 - share * share)
        log_ratio *= min(since_s / MODEL.evidence_s, 1.0)
        return Evidence(f"anchor {link.anchor.id}", log_ratio, shortness > 0.5)

    def _ring(self, hypotheses: Hypotheses, reading: Range, time_s: float) -> Ring:
        anchor = self._links[reading.anchor].anchor
        distance_m, variance = self._errors.distance(hypotheses, anchor, reading.range_m)
        return Ring(anchor, distance_m, variance + (_SPEED * (time_s - reading.time_s)) ** 2)

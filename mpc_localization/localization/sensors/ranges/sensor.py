"""Plain ranges as a sensor of the filter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Anchor, RayTracer, Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Evidence
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor
from mpc_localization.localization.sensors.ranges.errors import BIAS, HEIGHT, RangeErrors
from mpc_localization.localization.sensors.ranges.layout import Hull, is_one_sided, mirrored
from mpc_localization.localization.sensors.ranges.links import (
    BLOCKED,
    LAST_RESIDUAL,
    Links,
    link_kinds,
    stray_side,
)
from mpc_localization.localization.sensors.ranges.place_scores import RangePlaces, Ring
from mpc_localization.localization.sensors.ranges.readings import Reading
from mpc_localization.localization.sensors.ranges.setup_check import SetupCheck
from mpc_localization.localization.sensors.ranges.tuning import TUNING
from mpc_localization.localization.sensors.ranges.update import update_by_range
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
        self._errors, self._shares = RangeErrors(context), Links()
        columns = parameters.declare_memory(np.full((len(site.anchors), 3), math.nan))
        self._links = {
            anchor.id: _Link(anchor, column, complex(*anchor.position[:2]))
            for anchor, column in zip(site.anchors, columns[:, 0].tolist(), strict=True)
        }
        self._sight, self._hull = (
            RayTracer(site, 0),
            Hull([link.place for link in self._links.values()]),
        )
        self._has_walls = bool(len(site.walls))
        self._setup = SetupCheck(context, self._errors, columns)
        self._first_s, self._mirrored_s = math.inf, -math.inf
        self._fresh: list[_Link] = []
        self._sure_links = 0.0
        self.resolution = Resolution(vague_m=TUNING.vague_sharps * Resolution.sharp_m)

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
        if self._is_frozen(link) or not self._setup.observe(measurement, hypotheses):
            self._fresh = [one for one in self._fresh if one is not link]
            return None
        self.heard_s, self._first_s = time_s, min(self._first_s, time_s)
        fresh, nearest_m = [link], measurement.range_m
        for one in self._fresh:
            if one is not link and one.last and one.is_fresh(time_s):
                fresh.append(one)
                nearest_m = min(nearest_m, one.last.range_m)
        self._fresh = fresh
        self._errors.observe(measurement, hypotheses)
        scatter_m = self._errors.scatter_m
        sharp_m = max(
            Resolution.sharp_m,
            TUNING.sharp_scatters * scatter_m,
            TUNING.sharp_per_distance * nearest_m,
        )
        # A ring leaves its tangent by about the scatter at this distance along it.
        linear_m = max(Resolution.linear_m, math.sqrt(2 * scatter_m * max(nearest_m, 0.0)))
        jolt_m = TUNING.jolt_noises * self._errors.noise.sigma_m
        self.resolution = Resolution(
            sharp_m, TUNING.vague_sharps * sharp_m, linear_m, jolt_m, _TRIAL_READINGS
        )
        return measurement

    def propose(
        self, hypotheses: Hypotheses, observation: Range, log_odds_elsewhere: float | None
    ) -> Iterable[Rivals]:
        model, time_s = self._context.platform.model, observation.time_s
        is_due = model != "wheeled" and abs(time_s - self._mirrored_s) > TUNING.mirror_period_s
        if not (is_due and hypotheses.confirmed[0]):
            return ()
        self._mirrored_s, memory = time_s, hypotheses.memory[0]
        clear = [one.place for one in self._fresh if memory.item(one.column + BLOCKED) < 0.5]
        return mirrored(hypotheses, clear, self._errors.scatter_m, model == "walker")

    def update(self, hypotheses: Hypotheses, observation: Range, is_trusted: bool) -> Fit:
        link, shares = self._links[observation.anchor], self._shares
        reading, grazing_m = self._prepare(hypotheses, link, observation)
        outcome = update_by_range(hypotheses, reading, shares)
        self._errors.noise.add_residual(observation.anchor, outcome.error_m)
        log_likelihood, kind = outcome.log_likelihood, reading.kinds.item(0)
        if grazing_m:
            doubt_per_m = shares.surplus_share(kind) / shares.excess_m(reading.scatter_m)
            log_likelihood -= doubt_per_m * self._hull.beyond_m(hypotheses.mean[:, :2])
        best = int((hypotheses.log_weight + log_likelihood).argmax())
        link.kind = reading.kinds.item(best)
        if is_trusted:
            bias = reading.slots.item(BIAS)
            residual_m = hypotheses.memory.item(0, link.column + LAST_RESIDUAL)
            residual_m += hypotheses.mean.item(0, bias)
            side = stray_side(residual_m, grazing_m, reading.scatter_m)
            shares.learn(outcome.causes, kind, outcome.innovation_m, side)
            self._errors.learn_bias(hypotheses, bias, reading.bias_m**2, reading.gone_m)
        # Blocked links fail to bear a pose out. Only a short one rules it out.
        log_ratio, short, self._sure_links = shares.evidence(hypotheses.memory[best], self._fresh)
        log_ratio *= min(reading.since_s / TUNING.evidence_s, 1.0)
        return Fit(log_likelihood, Evidence(f"anchor {link.anchor.id}", log_ratio, short > 0.5))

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
            TUNING.rival_margin
            if self._context.platform.model == "wheeled"
            else TUNING.coasting_margin
        )
        return RangePlaces(
            self._context.site, rings, self._shares, self._is_walled, height_m, margin
        )

    def doubts(self, time_s: float) -> bool:
        is_checked = (
            self._context.platform.model == "wheeled" or self._sure_links > TUNING.sure_links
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
            range_outlier_share=1 - self._shares.clear_causes.item(0),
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

    def _prepare(self, hypotheses: Hypotheses, link: _Link, heard: Range) -> tuple[Reading, float]:
        """Also returns the excess that is assumed of a clear link, as its kind is often blocked."""
        anchor, errors, platform = link.anchor, self._errors, self._context.platform
        gone_m, since_s = platform.trail.travel_m - link.used_at_m, heard.time_s - link.used_s
        link.used_at_m, link.used_s = platform.trail.travel_m, heard.time_s
        slots = self._parameters.slots(hypotheses, errors.numbers[anchor.id])
        is_walled = self._is_walled(anchor, hypotheses.mean)
        (x, y, z), noise_m, centre = anchor.position, errors.noise.sigma_m, None
        kinds = link_kinds(x, y, hypotheses.mean, is_walled)
        grazing_m = TUNING.grazing_noises * noise_m * self._shares.surplus_share(kinds.item(0))
        if platform.model != "wheeled":
            places = [one.place for one in self._fresh]
            centre = sum(places) / len(places) if is_one_sided(hypotheses, places) else None
        reading = Reading(
            range_m=heard.range_m - anchor.length_offset_m - grazing_m,
            anchor=(x, y, z - self._context.mounting.height_m),
            slots=slots,
            column=link.column,
            kinds=kinds,
            noise_m=noise_m,
            bias_m=math.hypot(errors.bias_m, grazing_m),
            scatter_m=errors.scatter_m,
            gone_m=gone_m,
            since_s=since_s,
            lag_m=errors.lag_m(hypotheses, anchor, slots.item(HEIGHT)),
            most_offset_m=errors.most_offset_m,
            # Else a height that was found and the offset would trade against each other for ever.
            holds_offset=centre is not None or self._setup.has_found_height,
            centre=centre,
            is_free=platform.model == "free",
        )
        return reading, grazing_m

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
        if not self._has_walls:
            return np.zeros(len(points), bool)
        return ~self._sight.virtual_anchors(anchor.id).visible(points, [0])[:, 0]

    def _ring(self, hypotheses: Hypotheses, reading: Range, time_s: float) -> Ring:
        anchor = self._links[reading.anchor].anchor
        distance_m, variance = self._errors.distance(hypotheses, anchor, reading.range_m)
        return Ring(anchor, distance_m, variance + (_SPEED * (time_s - reading.time_s)) ** 2)

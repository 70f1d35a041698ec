"""What ranges and their differences share as sensors of the filter."""

import math
from collections.abc import Iterable

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import Anchor, RayTracer, Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Evidence
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.sensors.interface import Context, Report, Sensor
from mpc_localization.localization.sensors.ranges import layout
from mpc_localization.localization.sensors.ranges.errors import RangeErrors
from mpc_localization.localization.sensors.ranges.links import (
    BLOCKED,
    LAST_RESIDUAL,
    Links,
    link_kinds,
    stray_side,
)
from mpc_localization.localization.sensors.ranges.place_scores import RangePlaces, Ring
from mpc_localization.localization.sensors.ranges.readings import (
    BIAS,
    FRESH_S,
    HEIGHT,
    Link,
    Reading,
)
from mpc_localization.localization.sensors.ranges.tuning import TUNING
from mpc_localization.localization.sensors.ranges.update import update_by_range
from mpc_localization.radio import Range, Tdoa

_TRIAL_READINGS = 8  # two from each of four anchors
_FRESH_PERIODS, _LONGEST_PERIOD_S = 1.5, 5.0  # how old a slow radio's reading may be
_ENOUGH_ANCHORS, _MOST_ANCHORS = 4, 8  # for the search
_GATHER_S = 0.6  # the longest that a first search waits for enough anchors
_SPEED = 0.5  # m/s; an older range is blurred by the way gone since


class LengthSensor(Sensor):
    """Each link is clear, blocked or short. A clear one gives the distance, but for its errors.

    Attributes:
        has_clock: whether lengths are absolute. If not, each round has an offset of its own.
    """

    has_clock: bool

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        site, self._errors, self._shares = (
            context.site,
            RangeErrors(context, self.has_clock),
            Links(),
        )
        self._sight = RayTracer(site, 0) if len(site.walls) else None
        self._hull = layout.Hull([complex(*anchor.position[:2]) for anchor in site.anchors])
        self._first_s, self._checked_s = math.inf, -math.inf
        self._fresh: list[Link] = []
        self._centre: complex | None = None
        self._unplaced: set[str] = set()
        self._sure_links, self._fix_disagrees = 0.0, False
        self.resolution = Resolution(vague_m=TUNING.vague_sharps * Resolution.sharp_m)

    @classmethod
    def suits(cls, site: Site) -> bool:
        return bool(site.anchors)

    def propose(
        self, hypotheses: Hypotheses, observation: object, log_odds_elsewhere: float | None
    ) -> Iterable[Rivals]:
        """The mirror image. The ranges alone are also asked whether they bear the odometry out."""
        model = self._context.platform.model
        period_s = TUNING.mirror_period_s * (TUNING.driven_periods if model == "wheeled" else 1)
        if abs(self.heard_s - self._checked_s) < period_s or not hypotheses.confirmed.item(0):
            return ()
        self._checked_s, memory = self.heard_s, hypotheses.memory[0]
        clear = [one for one in self._fresh if memory.item(one.column + BLOCKED) < 0.5]
        scatter_m = self._errors.scatter_m
        self._fix_disagrees = model == "wheeled" and layout.fix_disagrees(
            hypotheses, clear, scatter_m
        )
        places = [one.place for one in (self._fresh if model == "wheeled" else clear)]
        return layout.mirrored(hypotheses, places, scatter_m, model, self._context.site.walls)

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> RangePlaces | None:
        """From the nearest anchors among those heard of late."""
        context = self._context
        links = {link.anchor.id: link for link in self._fresh[::-1] if link.is_fresh(time_s)}
        is_first = not len(hypotheses) and time_s - self._first_s < _GATHER_S
        enough = min(_ENOUGH_ANCHORS, len(context.site.anchors)) if is_first else 2 - self.has_clock
        if len(links) < enough:
            return None
        rings = []
        for link in sorted(links.values(), key=lambda link: link.range_m)[:_MOST_ANCHORS]:
            distance_m, variance = self._errors.distance(hypotheses, link)
            variance += (_SPEED * (time_s - link.heard_s)) ** 2 + context.mounting.baseline_m**2 / 2
            rings.append(
                Ring(link.anchor, max(distance_m, 0.0) if self.has_clock else distance_m, variance)
            )
        heights_m = [self._height_m(hypotheses)]
        if context.height:
            heights_m = [
                context.mounting.height_m + z for z, *_ in context.height.guesses(hypotheses)
            ]
        is_wheeled = context.platform.model == "wheeled"
        margin = TUNING.rival_margin if is_wheeled else TUNING.coasting_margin
        return RangePlaces(
            context.site, rings, self._shares, self._is_walled, heights_m, margin, self.has_clock
        )

    def doubts(self, time_s: float) -> bool:
        errors, is_wheeled = self._errors, self._context.platform.model == "wheeled"
        further = (not self.has_clock) / 2 + bool(self._context.height)  # unknowns of a fix
        is_checked = is_wheeled or self._sure_links > TUNING.sure_links + further
        is_live = self.heard_s + self.lasts_s > time_s
        is_contested = errors.places.is_undecided or self._fix_disagrees or not is_checked
        return errors.is_unsound or (is_live and is_contested)

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report, errors = Report(), self._errors
        report.warnings += [
            f"tag {tag} is ignored: give its place on the base, in TF or tags.csv"
            for tag in sorted(self._unplaced)
        ]
        if len(hypotheses) and self._fresh:
            blocked = [hypotheses.memory[0, link.column + BLOCKED] > 0.5 for link in self._fresh]
            report.values.update(
                range_scatter_m=errors.noise.sigma_m,
                range_bias_m=errors.bias_m,
                range_outlier_share=1 - self._shares.clear_causes.item(0),
                blocked_links=float(sum(blocked)),
            )
        return report

    def _height_m(self, hypotheses: Hypotheses) -> float:
        """The antenna's, under the best hypothesis."""
        rise_m = self._parameters.value(hypotheses, self._parameters.height)
        return self._context.mounting.height_m + rise_m

    def _misfits(self, hypotheses: Hypotheses) -> list[str]:
        """What the filter itself can say against the site."""
        errors = self._errors
        if errors.is_unsound:
            miss = f"ranges miss by {errors.bias_m:.1f} m or more for metres on end"
            is_tested = self.has_clock or self._context.height
            also = "" if is_tested else " Is the antenna's height that of antenna.z?"
            return [f"{miss}: are the anchors where the site has them?{also}"]
        return errors.places.warnings(hypotheses, errors.bias_m * self.resolution.doubt)

    def _links(self, heard: Range | Tdoa, hypotheses: Hypotheses) -> dict[int, Link] | None:
        """Of its tag. One of unknown place is taken for the antenna only if it is the first."""
        known = self._errors.links
        if heard.tag not in known and known and heard.mounting is None:
            self._unplaced.add(heard.tag)
            return None
        self._unplaced.discard(heard.tag)
        return known.get(heard.tag) or self._errors.add_tag(heard.tag, hypotheses)

    def _note(self, link: Link, time_s: float, range_m: float) -> None:
        if link.heard_s > -math.inf:
            period_s = min(time_s - link.heard_s, _LONGEST_PERIOD_S)
            link.lasts_s = max(FRESH_S, _FRESH_PERIODS * period_s)
        link.range_m, link.heard_s = range_m, time_s

    def _follow(self, hypotheses: Hypotheses, links: list[Link], time_s: float) -> None:
        """These links have new readings, which will be used."""
        self.heard_s, self._first_s = time_s, min(self._first_s, time_s)
        self._fresh = links + [
            one for one in self._fresh if one not in links and one.is_fresh(time_s)
        ]
        errors = self._errors
        errors.follow_sizes(hypotheses)
        scatter_m, nearest_m = errors.scatter_m, self._nearest_m(hypotheses)
        sharp_m = max(TUNING.sharp_scatters * scatter_m, TUNING.sharp_per_distance * nearest_m)
        sharp_m = max(sharp_m, Resolution.sharp_m)
        is_unscaled = self._centre is not None and self._context.platform.model != "wheeled"
        self.resolution = Resolution(
            sharp_m,
            TUNING.vague_sharps * sharp_m,
            # A ring leaves its tangent by about the scatter at this distance along it.
            max(Resolution.linear_m, math.sqrt(2 * scatter_m * max(nearest_m, 0.0))),
            TUNING.jolt_noises * errors.noise.sigma_m,
            _TRIAL_READINGS / len(links),
            doubt=errors.doubt * self._unchecked(),
            unseen_m=math.hypot(TUNING.pattern_m, TUNING.unseen_scale * nearest_m * is_unscaled),
        )

    def _unchecked(self) -> float:
        """The factor on the pose's variance for errors that nothing else could show."""
        factor = 1.0
        if self._context.platform.model != "wheeled":
            factor += TUNING.spare_doubt / max(self._sure_links - 2, 1.0) ** 2
        if not self.has_clock:
            factor += TUNING.unsure_doubt * max(1 - self._sure_links / len(self._fresh), 0.0)
        return factor

    def _nearest_m(self, hypotheses: Hypotheses) -> float:
        return min([link.range_m for link in self._fresh])

    def _prepare(self, hypotheses: Hypotheses, link: Link) -> Reading:
        anchor, errors, platform = link.anchor, self._errors, self._context.platform
        gone_m, since_s = platform.trail.travel_m - link.used_at_m, link.heard_s - link.used_s
        link.used_at_m, link.used_s = platform.trail.travel_m, link.heard_s
        is_parked = platform.is_parked(link.heard_s) and hypotheses.confirmed.item(0)
        link.parked = link.parked + 1 if is_parked else 0
        slots = self._parameters.slots(hypotheses, link.numbers)
        (x, y, z), noise_m, centre, lag_m = anchor.position, errors.noise.sigma_m, None, 0.0
        kinds = link_kinds(x, y, hypotheses.mean, self._is_walled(anchor, hypotheses.mean))
        grazing_m = TUNING.grazing_noises * noise_m * self._shares.surplus_share(kinds.item(0))
        if platform.model != "wheeled":
            places, lag_m = (
                [one.place for one in self._fresh],
                errors.lag_m(hypotheses, link, slots.item(HEIGHT)),
            )
            centre = sum(places) / len(places) if layout.is_one_sided(hypotheses, places) else None
        self._centre = centre
        return Reading(
            range_m=link.range_m - anchor.length_offset_m - grazing_m,
            anchor=(x, y, z - self._context.mounting.height_m),
            slots=slots,
            column=link.column,
            kinds=kinds,
            noise_m=noise_m,
            bias_m=math.hypot(errors.bias_m, grazing_m),
            scatter_m=errors.scatter_m,
            grazing_m=grazing_m,
            gone_m=gone_m,
            since_s=since_s,
            trust=1 / (1 + (link.parked / TUNING.parked_readings) ** 2),
            lag_m=lag_m,
            most_offset_m=errors.most_offset_m(link),
            holds_offset=centre is not None and self.has_clock,
            centre=centre,
            is_free=platform.model == "free",
        )

    def _apply(
        self, hypotheses: Hypotheses, link: Link, reading: Reading, is_trusted: bool
    ) -> FloatArray:
        """Update, and learn from the best hypothesis. Returns the log likelihood."""
        outcome, shares = update_by_range(hypotheses, reading, self._shares), self._shares
        log_likelihood, link.kind = outcome.log_likelihood, reading.kinds.item(0)
        link.error_m, is_short = outcome.error_m, outcome.causes.item(0, 5) > 0.5
        link.lasting_m = outcome.error_m - (0.0 if is_short else outcome.innovation_m)
        if reading.sets_offset:
            return log_likelihood
        if reading.grazing_m and self.has_clock and self._context.platform.model != "wheeled":
            doubt_per_m = shares.surplus_share(link.kind) / shares.excess_m(reading.scatter_m)
            out_m = self._hull.beyond_m(hypotheses.mean[:, :2])
            log_likelihood -= (
                TUNING.beyond_hull * doubt_per_m * out_m**2 / (out_m + TUNING.margin_m)
            )
        if is_trusted:
            shares.learn(outcome.causes, outcome.innovation_m)
        if hypotheses.confirmed.item(0):
            residual_m = hypotheses.memory.item(0, link.column + LAST_RESIDUAL)
            residual_m += hypotheses.mean.item(0, reading.slots.item(BIAS))
            side = stray_side(residual_m, reading.grazing_m, reading.scatter_m)
            # A stretch counts over a few readings, as its first one says little.
            link.uncounted -= math.expm1(-reading.gone_m / TUNING.link_distance_m)
            stretches = TUNING.counting * link.uncounted
            link.uncounted -= stretches
            shares.count(link.kind, side or outcome.causes.item(0, 4), stretches)
            self._errors.learn_bias(hypotheses, link, reading, outcome)
        return log_likelihood

    def _evidence(
        self, hypotheses: Hypotheses, log_likelihood: FloatArray, source: str, since_s: float
    ) -> Evidence:
        """Blocked links fail to bear a pose out. Only a short one rules it out."""
        memory = hypotheses.memory[(hypotheses.log_weight + log_likelihood).argmax()]
        log_ratio, short, sure = self._shares.evidence(memory, self._fresh)
        self._sure_links = sure / len(self._errors.links)
        return Evidence(source, log_ratio * min(since_s / TUNING.evidence_s, 1.0), short > 0.5)

    def _is_walled(self, anchor: Anchor, points: FloatArray) -> BoolArray:
        if self._sight is None:
            return np.zeros(len(points), bool)
        return ~self._sight.virtual_anchors(anchor.id).visible(points, [0])[:, 0]

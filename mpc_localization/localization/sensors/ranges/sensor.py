"""Plain ranges as a sensor of the filter."""

import math

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.interface import Context, Fit, Report
from mpc_localization.localization.sensors.ranges.lengths import LengthSensor
from mpc_localization.localization.sensors.ranges.readings import Link
from mpc_localization.localization.sensors.ranges.series import SeriesCheck
from mpc_localization.localization.sensors.ranges.setup_check import SetupCheck
from mpc_localization.radio import Range

_FROZEN_REPEATS = 30  # ranges are rounded, so a few equal ones mean nothing
_FINE_ROUNDING_M = 0.02  # coarser rounding takes as many times more
_NOTABLE_OFFSET_M, _NOTABLE_SCALE = 0.1, 0.03  # worth a warning


class RangeSensor(LengthSensor):
    """Two-way ranges, with a test of the set-up that they come from."""

    measures, name, has_clock = Range, "range", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._setup, self._series = SetupCheck(context, self._errors, self.delay), SeriesCheck()

    def observe(self, measurement: Range, hypotheses: Hypotheses) -> Link | None:
        """A failed or stale reading, a frozen radio, or a moved anchor changes nothing."""
        time_s, range_m = measurement.time_s, measurement.range_m
        # Drivers report a failed exchange as zero.
        if not range_m or (links := self._links(measurement, hypotheses)) is None:
            return None
        link = links[measurement.anchor]
        link.repeats = link.repeats + 1 if range_m == link.range_m else 0
        if link.repeats and self._is_stale(link):
            return None
        self._note(link, time_s, range_m)
        if self._is_frozen(link) or not self._setup.observe(measurement, link.column, hypotheses):
            self._fresh = [one for one in self._fresh if one is not link]
            return None
        self._series.observe(link, range_m)
        if self._is_news(link):
            self._errors.noise.observe(link, time_s, range_m)
        self._follow(hypotheses, [link], time_s)
        return link

    def update(self, hypotheses: Hypotheses, observation: Link, is_trusted: bool) -> Fit:
        reading = self._prepare(hypotheses, link := observation)
        # Else a height that was found and the offset would trade against each other for ever.
        reading.holds_offset |= self._setup.has_found_height
        fits = self._apply(hypotheses, link, reading, is_trusted)
        if self._is_news(link):
            self._errors.noise.add_residual(link, link.error_m)
        since_s = reading.since_s / len(self._errors.links)
        return Fit(fits, self._evidence(hypotheses, fits, f"anchor {link.anchor.id}", since_s))

    def doubts(self, time_s: float) -> bool:
        return self._setup.is_in_doubt or bool(self._series.fault) or super().doubts(time_s)

    def seed(self, seeds: Hypotheses) -> None:
        self._setup.seed(seeds)

    def forget_pose(self, was_given: bool) -> None:
        if was_given:
            self._setup.forget_track()

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report, links = super().report(hypotheses, time_s), self._errors.every_link()
        setup = (
            Report(warnings=[self._series.fault]) if self._series.fault else self._setup.report()
        )
        report.errors += setup.errors
        frozen = sorted({link.anchor.id for link in links if self._is_frozen(link)})
        report.warnings += setup.warnings
        report.warnings += [f"anchor {key} repeats itself, and is ignored" for key in frozen]
        if not len(hypotheses) or not (used := [one for one in links if one.used_s > -math.inf]):
            return report
        scale, offset_m = self._errors.calibration(hypotheses, used)
        report.values.update(range_offset_m=offset_m, range_scale=1 + scale)
        if not (setup.warnings or setup.errors):
            report.warnings += (misfits := self._misfits(hypotheses))
            if not misfits and (abs(offset_m) > _NOTABLE_OFFSET_M or abs(scale) > _NOTABLE_SCALE):
                report.warnings.append(
                    f"ranges are off by {offset_m:+.2f} m and {scale:+.1%}; allowed for"
                )
        return report

    def _is_news(self, link: Link) -> bool:
        """A repeat tells of the noise only where rounding is its cause."""
        return not link.repeats or self._errors.noise.rounding_m > _FINE_ROUNDING_M

    def _is_stale(self, link: Link) -> bool:
        """Some drivers send the last range again. Only a parked robot's is still true."""
        if self._is_frozen(link) or self._errors.noise.rounding_m > _FINE_ROUNDING_M:
            return False
        return self._context.platform.trail.travel_m - link.used_at_m > _FINE_ROUNDING_M

    def _is_frozen(self, link: Link) -> bool:
        if link.repeats < _FROZEN_REPEATS:
            return False
        return link.repeats >= _FROZEN_REPEATS * self._errors.noise.rounding_m / _FINE_ROUNDING_M

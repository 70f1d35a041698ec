"""What the filter does about the mistakes that the diagnosis finds in a set-up."""

import dataclasses
import math

import numpy as np

from mpc_localization.localization.diagnosis import Cause, Diagnosis
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.delay import Delay
from mpc_localization.localization.sensors.interface import Context, Report
from mpc_localization.localization.sensors.ranges.errors import RangeErrors
from mpc_localization.localization.sensors.ranges.links import SHORT
from mpc_localization.radio import Range

_FATAL = (Cause.MIRROR, Cause.SWAP, Cause.UNIT)
_HEIGHT_SIGMA_M = 0.4  # of a height that the diagnosis has found
_POSE_ERROR_SHARE = 0.3  # of a mistake's size, that may have gone into the position
_TETHER_S = 3.0  # over which the filter's height may stray that far from it, as on a lift


class SetupCheck:
    """A wrong height is allowed for, and a moved anchor left out. The rest only the user can fix.

    ``errors`` will have taken up part of either. Of several tags, the first is tested.

    Attributes:
        is_in_doubt: whether a mistake leaves no pose to be trusted, or may soon prove to.
    """

    def __init__(self, context: Context, errors: RangeErrors, delay: Delay) -> None:
        self._context, self._errors, self._delay = context, errors, delay
        self._diagnosis = Diagnosis(context.site, context.mounting.height_m, not context.height)
        self._rise_m: float | None = None
        self._moved: set[int] = set()
        self._heard_s, self.is_in_doubt = 0.0, False
        self._first_height_m = context.mounting.height_m

    @property
    def has_found_height(self) -> bool:
        """Whether the antenna's height is taken from the ranges, and not from the setting."""
        return self._rise_m is not None

    def observe(self, reading: Range, column: int, hypotheses: Hypotheses) -> bool:
        """Test the set-up; returns whether this reading's anchor is where the site has it."""
        if reading.tag != self._context.mounting.first_tag:
            return reading.anchor not in self._moved
        reading = self._as_at_first_height(reading, hypotheses)
        context = self._context
        is_short = bool(len(hypotheses)) and hypotheses.memory.item(0, column + SHORT) > 0.5
        self._diagnosis.observe(reading, self._delay.dead_reckoned(reading.time_s), is_short)
        span_s, self._heard_s = reading.time_s - self._heard_s, reading.time_s
        findings, before_m = self._diagnosis.findings, self._rise_m
        self.is_in_doubt = self._diagnosis.is_suspicious
        if not findings and before_m is None and not self._moved:
            return True
        self.is_in_doubt |= any(finding.cause in _FATAL for finding in findings)
        height_m = next((one.height_m for one in findings if one.cause is Cause.HEIGHT), None)
        self._rise_m = None if height_m is None else height_m - self._first_height_m
        if self._rise_m is not None:
            slot = context.parameters.slot(hypotheses, context.parameters.height)
            # Left to itself, it would sink to the anchors' plane, where ranges say nothing of it.
            hypotheses.mean[:, slot] -= self._rise_m
            hypotheses.fade_one(slot, math.exp(-span_s / _TETHER_S), _HEIGHT_SIGMA_M**2)
            hypotheses.mean[:, slot] += self._rise_m
            if self._rise_m != before_m and len(hypotheses):
                self._take_height(hypotheses, slot, self._rise_m, is_first=before_m is None)
        moved_m = {one.anchors[0]: one.moved_m for one in findings if one.cause is Cause.MOVED}
        if (new := moved_m.keys() - self._moved) and len(hypotheses):
            self._start_over(hypotheses, max(moved_m[key] for key in new))
        self._moved = set(moved_m)
        return reading.anchor not in moved_m

    def _as_at_first_height(self, reading: Range, hypotheses: Hypotheses) -> Range:
        """The diagnosis knows one height, so what a mast or a flight has added is taken off."""
        context = self._context
        rise_m = (
            context.parameters.value(hypotheses, context.parameters.height)
            if context.height
            else 0.0
        )
        heights_m = self._first_height_m, context.mounting.height_m + rise_m
        if heights_m[0] == heights_m[1] or not len(hypotheses):
            return reading
        anchor = self._context.site.anchor(reading.anchor).position
        first_m, now_m = (math.dist((*hypotheses.mean[0, :2], z), anchor) for z in heights_m)
        return dataclasses.replace(reading, range_m=reading.range_m + first_m - now_m)

    def _take_height(
        self, hypotheses: Hypotheses, slot: int, rise_m: float, is_first: bool
    ) -> None:
        """Start the height again from the diagnosis."""
        gap_m = abs(hypotheses.mean[0, slot] - rise_m)
        if not is_first and gap_m < 2 * _HEIGHT_SIGMA_M:
            return
        hypotheses.restart(slot, rise_m, _HEIGHT_SIGMA_M**2)
        self._start_over(hypotheses, gap_m)

    def _start_over(self, hypotheses: Hypotheses, error_m: float) -> None:
        """Doubt all that a mistake of this size has misled."""
        hypotheses.variances()[:, :3] += (_POSE_ERROR_SHARE * error_m) ** 2 * np.array([1, 1, 0.1])
        self._errors.forget(hypotheses)

    def seed(self, seeds: Hypotheses) -> None:
        """New hypotheses start at the height that was found."""
        slot = self._context.parameters.held_slot(self._context.parameters.height)
        if self._rise_m is not None and slot is not None:
            seeds.restart(slot, self._rise_m, _HEIGHT_SIGMA_M**2)

    def forget_track(self) -> None:
        """The robot was put somewhere else."""
        self._diagnosis.forget_track()

    def report(self) -> Report:
        """Ranges in another unit are an error, as nothing can be made of them."""
        findings = self._diagnosis.findings
        if errors := [finding.message for finding in findings if finding.cause is Cause.UNIT]:
            return Report(errors=errors)
        return Report(warnings=[finding.message for finding in findings])

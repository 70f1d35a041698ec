"""Time differences of arrival as a sensor of the filter."""

import math

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.interface import Fit, Report
from mpc_localization.localization.sensors.ranges.lengths import LengthSensor
from mpc_localization.localization.sensors.ranges.readings import OFFSET, Link
from mpc_localization.radio import Tdoa


class TdoaSensor(LengthSensor):
    """A round is a range to each of its anchors, all with one unknown offset.

    So the differences share the reference's error, and the reference can be blocked like any other.
    """

    measures, name, has_clock = Tdoa, "tdoa", False

    def observe(self, measurement: Tdoa, hypotheses: Hypotheses) -> list[Link] | None:
        """A link that it shares ties the round to the fresh ones, as the search needs them all."""
        if (links := self._links(measurement, hypotheses)) is None:
            return None
        time_s, reference = measurement.time_s, links[measurement.reference]
        pairs = zip(measurement.anchors, measurement.differences_m, strict=True)
        lengths_m = {links[key]: difference_m for key, difference_m in pairs}
        for link, length_m in lengths_m.items():
            self._errors.noise.observe((link, reference), time_s, length_m / math.sqrt(2))
        lengths_m = {reference: 0.0, **lengths_m}
        if len(lengths_m) < 2:
            return None
        shared = next((one for one in lengths_m if one in self._fresh), None)
        datum_m = 0.0 if shared is None else shared.range_m - lengths_m[shared]
        if shared is None:
            self._fresh = []
        for link, length_m in lengths_m.items():
            self._note(link, time_s, datum_m + length_m)
        self._follow(hypotheses, list(lengths_m), time_s)
        return list(lengths_m)

    def update(self, hypotheses: Hypotheses, observation: list[Link], is_trusted: bool) -> Fit:
        """The offset is set by a link under the median, which is neither blocked nor wild."""
        here = (*hypotheses.mean[0, :2].tolist(), self._height_m(hypotheses))
        errors_m = [
            self._errors.distance(hypotheses, link)[0] - math.dist(here, link.anchor.position)
            for link in observation
        ]
        datum_m = sorted(errors_m)[(len(errors_m) - 1) // 3]
        order = np.abs(np.subtract(errors_m, datum_m)).argsort().tolist()
        fits = np.zeros(len(hypotheses))
        for row in order:
            reading = self._prepare(hypotheses, observation[row])
            reading.sets_offset, reading.most_offset_m = row == order[0], math.inf
            fits += self._apply(hypotheses, observation[row], reading, is_trusted)
        hypotheses.fade_one(reading.slots.item(OFFSET), 0.0, 1e-6)  # else rivals could not merge
        self._parameters.prior_variance[observation[0].numbers[OFFSET]] = 1e-6
        return Fit(fits, self._evidence(hypotheses, fits, "the TDoA", reading.since_s))

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report = super().report(hypotheses, time_s)
        report.warnings += self._misfits(hypotheses) if len(hypotheses) else []
        return report

    def _nearest_m(self, hypotheses: Hypotheses) -> float:
        here = (
            complex(*hypotheses.mean[0, :2].tolist()) if len(hypotheses) else self._fresh[0].place
        )
        return min([abs(link.place - here) for link in self._fresh])

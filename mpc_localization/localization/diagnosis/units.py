"""Tells the unit of the ranges from single bursts, so that the robot need not move."""

import statistics
from collections import defaultdict, deque
from functools import partial

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.diagnosis import findings
from mpc_localization.localization.diagnosis.findings import Finding
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import FIX_ANCHORS
from mpc_localization.localization.models import ranges

UNITS_M = {
    "metres": 1.0,
    "feet": 0.3048,
    "decimetres": 0.1,
    "inches": 0.0254,
    "centimetres": 0.01,
    "millimetres": 0.001,
}
_MEDIAN_OF = 3  # the fewest readings that outvote a wild one


class UnitTest:
    """Sums each unit's log likelihood over the last few places; ``finding`` is the outcome."""

    def __init__(self, site: Site, height_m: float) -> None:
        self.finding: Finding | None = None
        self.in_doubt = False  # another unit leads, if not yet by enough
        self._height_m, self._bounds = height_m, site.bounds()
        self._names: list[str] = []
        self._recent: dict[Anchor, deque[tuple[float, float]]] = defaultdict(
            partial(deque, maxlen=_MEDIAN_OF)
        )
        self._burst: set[int] = set()
        self._tests = self._since_test = 0
        self._place: dict[Anchor, float] = {}
        self._scores: deque[FloatArray] = deque(maxlen=TUNING.unit_places)

    def observe(self, time_s: float, anchor: Anchor, reading: float) -> None:
        """Take a range as the radio gave it."""
        self._since_test += 1
        if anchor.id in self._burst:
            self._burst.clear()
            if self._tests < TUNING.unit_first_bursts or self._since_test >= TUNING.unit_ranges:
                self._test()
        self._burst.add(anchor.id)
        self._recent[anchor].append((time_s, reading))

    def _steady_readings(self) -> dict[Anchor, float]:
        """The median of each anchor that was heard lately."""
        full = {anchor: kept for anchor, kept in self._recent.items() if len(kept) == _MEDIAN_OF}
        now_s = max((kept[-1][0] for kept in full.values()), default=0.0)
        return {
            anchor: middle
            for anchor, kept in full.items()
            if now_s - kept[-1][0] <= TUNING.burst_s
            and (middle := statistics.median(reading for _, reading in kept)) > 0
        }

    def _test(self) -> None:
        burst = self._steady_readings()
        if not burst:
            return
        self._tests, self._since_test = self._tests + 1, 0
        changes = [abs(burst[a] / old - 1) for a, old in self._place.items() if a in burst]
        if changes and statistics.median(changes) < TUNING.unit_place_share:
            self._scores.pop()  # the same place repeats the same errors
        else:
            self._place = burst
        scores, prior = log_likelihoods(burst, self._height_m, self._bounds)
        self._scores.append(scores)
        total = np.sum(self._scores, axis=0) + prior
        self.in_doubt = bool(total.max() - total[0] >= TUNING.unit_nats / 2)
        if total.max() - total[0] >= TUNING.unit_nats:
            behind = dict(zip(UNITS_M, total.max() - total, strict=True))
            kept = [name for name in self._names if behind[name] < TUNING.unit_nats]
            self._names = kept or [name for name in behind if behind[name] < TUNING.unit_nats / 2]
            self.finding = findings.wrong_unit(self._names)
        elif total[0] - total[1:].max() >= TUNING.unit_nats:
            self.finding, self._names = None, []


def log_likelihoods(
    burst: dict[Anchor, float], height_m: float, bounds: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each unit: of the readings, with the antenna anywhere on the shortest one's circle.

    The second array is the log prior of being so far out. It counts once, not at each place.
    """
    anchors = sorted(burst, key=burst.__getitem__)[: TUNING.window_anchors]
    units_m = np.array(list(UNITS_M.values()))
    range_m = np.outer(units_m, [burst[anchor] for anchor in anchors])
    range_m -= [anchor.length_offset_m for anchor in anchors]
    x, y, z = np.array([anchor.position for anchor in anchors]).T
    beacons = x + 1j * y
    radius_m, antenna_z_m, case_prior = _circles(range_m[:, 0], z[0], height_m)
    turns = np.exp(2j * np.pi * np.arange(TUNING.seed_bearings) / TUNING.seed_bearings)
    places = beacons[0] + radius_m[..., None] * turns  # by unit, case and bearing

    rise_m = antenna_z_m[:, None, None] - z[1:]
    distance_m = np.hypot(np.abs(places[..., None] - beacons[1:]), rise_m)
    lever_m = np.minimum(distance_m, np.abs(beacons[1:] - beacons[0]))
    sigma_m = TUNING.unit_sigma_m + TUNING.unit_sigma_share * lever_m
    error_m = range_m[:, None, None, 1:] - distance_m
    costs, clear = ranges.weigh(error_m.ravel(), sigma_m.ravel(), 1)[:2].reshape(2, *error_m.shape)
    density = np.exp(-costs.sum(-1)) * case_prior[..., None] + np.finfo(float).tiny

    # Another unit together with a tag outside the site, or with another fault, is less likely.
    points = np.stack([places.real, places.imag], -1)
    inside = np.abs(points - np.clip(points, *bounds)).max(-1) <= TUNING.unit_margin_m
    place_prior = np.full(inside.shape, TUNING.unit_outside)
    place_prior[:, 0][inside[:, 0]] = 1.0
    place_prior[0] = 1.0
    per_reading = (len(anchors) - 1) * np.log(units_m)  # densities per metre, to per unit
    scores = np.log((density * place_prior).sum((1, 2))) + per_reading

    prior = -np.log1p((range_m[:, 0] / TUNING.unit_reach_m) ** 4)
    if len(anchors) >= FIX_ANCHORS:  # fewer fit another unit by chance too often
        # Metres lose if they need blocked links and a tag outside a roomy site at once.
        all_clear = clear[0].prod(-1)
        area_m2 = np.ptp(bounds, axis=0).prod()
        stray = max(1 / (1 + area_m2 / TUNING.cluster_m2), TUNING.unit_outside)
        excused = np.where(inside[0], 1.0, np.maximum(all_clear, stray))
        prior[0] += np.log(np.average(excused, weights=density[0]))
    return scores, prior


def _circles(
    nearest_m: FloatArray, level_m: float, height_m: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Radius, antenna height and prior of the cases: the height as given, and then others."""
    given_m = height_m - level_m
    rise_m = np.append(given_m, np.copysign(TUNING.unit_heights_m, given_m))
    prior = np.array([1.0] + [TUNING.unit_doubt] * (len(rise_m) - 1))
    radius_m = np.sqrt(np.maximum(nearest_m[:, None] ** 2 - rise_m**2, 0))
    lacking = (np.hypot(radius_m, rise_m) - nearest_m[:, None]) / TUNING.unit_sigma_m
    return radius_m, level_m + rise_m, prior / (1 + lacking**2) ** 2

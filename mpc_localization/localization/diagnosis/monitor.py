"""Collects the ranges, and decides when to test what."""

import math
from collections.abc import Iterator

from mpc_localization.geometry import Pose, Site
from mpc_localization.localization.diagnosis.evidence import Evidence
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, heights
from mpc_localization.localization.diagnosis.findings import Cause, Finding, as_alternatives
from mpc_localization.localization.diagnosis.fits import Fit, Fitter
from mpc_localization.localization.diagnosis.search import search
from mpc_localization.localization.diagnosis.shuffles import best_orders
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.units import UnitTest
from mpc_localization.localization.diagnosis.verdicts import Verdicts
from mpc_localization.localization.diagnosis.window import Window
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.radio import Range


class _BackOff:
    """Counts ranges; the wait doubles each time that nothing comes of a test."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most
        self._wait, self._due = least, 0

    def is_due(self, heard: int) -> bool:
        return heard >= self._due

    def restart(self, heard: int, soon: bool, least: int = 0) -> None:
        self._wait = max(self._least, least) if soon else min(2 * self._wait, self._most)
        self._due = heard + self._wait


class Diagnosis:
    """Tests the usual mistakes against recent ranges, without any help from a filter.

    ``height_m`` is the ``antenna.z`` setting, which is taken on trust unless it ``tests_height``.
    ``findings`` changes only inside :meth:`observe`, and so does ``is_suspicious``: whether some
    cause fits better, though it is too early to name it.
    """

    def __init__(self, site: Site, height_m: float, tests_height: bool = True) -> None:
        self.findings: tuple[Finding, ...] = ()
        self.is_suspicious = self._has_suspect = False
        self._site, self._height_m, self._tests_height = site, height_m, tests_height
        self._anchors = {anchor.id: anchor for anchor in site.anchors}
        self._unit = UnitTest(site, height_m)
        self._verdicts = Verdicts(site, height_m)
        self._heard = 0
        self._checks = _BackOff(*TUNING.check_ranges)
        self._searches = _BackOff(*TUNING.search_ranges)
        self._shuffles = _BackOff(*TUNING.shuffle_ranges)
        self._searched_sigma_m = MODEL.least_noise_m
        self._work: Iterator[None] | None = None
        self._start_stretch(with_odometry=False)

    def observe(self, reading: Range, dead_reckoned: Pose | None, is_urgent: bool = False) -> None:
        """Take a range, with the antenna's position and the base's yaw by odometry alone.

        Their frame is arbitrary but has no jumps. ``None`` means that there is no live odometry.
        If it ``is_urgent``, as when the filter finds it short, the next test comes sooner.
        """
        anchor = self._anchors.get(reading.anchor)
        if anchor is None or not abs(reading.range_m) < TUNING.largest_reading:
            return
        self._heard += 1
        unit_before = self._unit.finding
        self._unit.observe(reading.time_s, anchor, reading.range_m)
        if self._unit.finding is not None:  # nothing else can be judged in the wrong unit
            self.findings = (self._unit.finding,)
            return
        if dead_reckoned is not None and not math.isfinite(sum(dead_reckoned)):
            dead_reckoned = None
        with_odometry = dead_reckoned is not None
        if unit_before is not None:
            self.findings, self._verdicts = (), Verdicts(self._site, self._height_m)
        if unit_before is not None or with_odometry != self._window.with_odometry:
            self._start_stretch(with_odometry)
        range_m = reading.range_m - anchor.length_offset_m
        self._window.add(reading.time_s, anchor.id, range_m, dead_reckoned)
        share = 0.0 if is_urgent or self._verdicts.height_m is not None else TUNING.fresh_share
        fresh = self._window.added - self._tested >= max(TUNING.fresh_samples, share * self._size)
        due = fresh and self._checks.is_due(self._heard) and not self._unit.in_doubt
        if self._work is None and due:
            self._work = self._test()
        if self._work is not None and next(self._work, True):
            self._work = None

    def forget_track(self) -> None:
        """Start a new stretch of track. The findings stay until the data clear them."""
        self._start_stretch(self._window.with_odometry)

    def _start_stretch(self, with_odometry: bool) -> None:
        self._window = Window(with_odometry)
        self._tested, self._size, self._heights_due = 0, 0, TUNING.heights_samples
        self._work = None
        self._verdicts.forget_suspects()

    def _test(self) -> Iterator[None]:
        """One test of the window as it is now. Each yield hands the rest to the next range."""
        self._tested, travel_m = self._window.added, self._window.travel_m
        samples = self._window.samples()
        if samples is None:
            return
        fitter = Fitter(self._site, self._height_m, samples)
        given = fitter.fit(AS_GIVEN)
        verdicts, height_m = self._verdicts, self._verdicts.height_m
        in_full, soon, self._size = self._calls_for_search(given), False, len(samples)
        # A wrong height can hide in the calibration, and one that was found may change.
        is_due = self._tests_height and self._tested >= self._heights_due
        if in_full or is_due or height_m is not None:
            known = [verdict.explanation for verdict in verdicts.held]
            if self._tests_height:
                starts = heights(fitter.level_m, self._height_m)
                known += starts if in_full or known else starts[:1]
            is_pressing = self._has_suspect or self._shuffles.is_due(self._heard)
            if in_full and is_pressing and given.is_gross:
                known += yield from best_orders(fitter)
                self._shuffles.restart(self._heard, False)
            evidence = Evidence(fitter, (yield from search(fitter, given, known, in_full)))
            verdicts.update(evidence, samples, travel_m)
            self.findings = as_alternatives([verdict.finding for verdict in verdicts.held])
            is_open = not verdicts.held and verdicts.matters(evidence.best)
            self._has_suspect = is_open and evidence.is_suspicious(self._has_suspect)
            self._has_suspect |= verdicts.undecided
            cause, shift_m = evidence.best.explanation.cause, abs(evidence.best.shift_m)
            is_followed = cause is Cause.MOVED and shift_m < TUNING.followed_m
            self.is_suspicious = self._has_suspect and not is_followed
            soon = self._has_suspect or (is_open and evidence.nats > TUNING.promising_nats)
            wait = TUNING.fresh_samples if soon else TUNING.heights_samples
            if self._has_suspect and cause is not Cause.HEIGHT:
                wait = TUNING.window_samples  # a search for heights alone would clear that cause
            self._heights_due = self._tested + wait
            if in_full:
                renewed = int(TUNING.renewed_share * len(samples))
                self._searches.restart(self._heard, soon, renewed)
                self._searched_sigma_m = given.sigma_m
            soon = soon and len(samples) < TUNING.window_samples / 2
            soon |= abs((verdicts.height_m or 0.0) - (height_m or 0.0)) > TUNING.steady_height_m
        self._checks.restart(self._heard, soon or len(samples) < TUNING.young_samples)

    @staticmethod
    def _is_misfit(given: Fit) -> bool:
        return not (
            given.covers
            and given.correlation < TUNING.white_correlation
            and given.calibration_cost < TUNING.odd_calibration_nats
        )

    def _calls_for_search(self, given: Fit) -> bool:
        holds = not self._is_misfit(given)
        if holds and not (self._verdicts.held or self._has_suspect):
            return False
        ratio = given.sigma_m / self._searched_sigma_m
        better = bool(self._verdicts.held) and holds and ratio < 1 / TUNING.worse_noise_ratio
        return better or ratio > TUNING.worse_noise_ratio or self._searches.is_due(self._heard)

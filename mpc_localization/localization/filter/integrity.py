"""Whether the best hypothesis still explains what the radios hear, and when to look for others."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mpc_localization.localization.filter.population import major_axes
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.summary import Summary
from mpc_localization.localization.interface import Integrity

_UPDATES_TO_ANSWER = 3  # that the finds of a search need to show their worth
_AGE_TO_CHALLENGE = 5  # updates, before a pose is worth a search for its equal


@dataclass(frozen=True)
class IntegrityModel:
    """Sums are of negated log likelihood ratios; one snapshot that fits nothing adds about 7."""

    suspect_sum: float = 8.0  # the pose is no longer called tracking
    failed_sum: float = 14.0  # one source rejects it
    headroom: float = 6.0  # the most beyond that, so that a recovery is quick
    most_credit: float = 7.0  # from one measurement, so that one good fit clears no failure
    live_s: float = 1.5  # for which a measurement holds the pose, at the least
    live_periods: float = 2.5  # of a slow source, for the same
    lost_vague: float = 2.5  # times a vague deviation, at which an outage means lost
    rival_share: float = 0.05  # the most that a tracked pose leaves to others
    clear_share: float = 0.005  # the most that a pose may leave to them, to be confirmed
    coarse_vague: float = 0.6  # for levels, whose pose is the mean of all: its most deviation
    first_pause_s: float = 0.25  # between searches, when trouble begins
    pause_growth: float = 0.5  # with each search
    troubled_pause_s: float = 2.0  # at the most
    calm_pause_s: float = 30.0  # at the most
    degraded_log_odds: float = -5.0  # that a degraded pose is wrong, before a search
    tracking_log_odds: float = -9.0  # the same for a tracked one
    updates_per_log_odd: float = 20.0  # a pose that a search found earns its trust slowly


MODEL = IntegrityModel()


class Evidence(NamedTuple):
    """What one source, such as an anchor, says of the best hypothesis.

    Attributes:
        log_ratio: the likelihood under that pose, over that under an unrelated one; ``None`` if
            the source should not be heard there anyway.
        can_reject: false where a misfit has an innocent cause too. It then casts doubt, but only
            a better pose can replace this one.
    """

    source: str
    log_ratio: float | None
    can_reject: bool = True


@dataclass
class _SourceTest:
    heard_s: float
    period_s: float = 0.0
    total: float = 0.0
    live_until_s: float = -math.inf


class Monitor:
    """Page's cumulative-sum test of the evidence against the pose: for each source, and for all.

    One source that disagrees may be broken or blocked; when most do, the pose is wrong. A pose
    that a search found is trusted only after a later search has found nothing as good.
    """

    def __init__(self) -> None:
        self.state = Integrity.INITIALISING
        self.times_lost = self.searches = 0
        self._tests: dict[str, _SourceTest] = {}
        self._total, self._failed, self._is_disputed = 0.0, False, False
        self._aided_until_s = -math.inf
        self._searched_s, self._pause_s = -math.inf, MODEL.first_pause_s
        self._updates_since_search = 0
        self._best: Summary | None = None
        self._is_ripe = False

    @property
    def fits_well(self) -> bool:
        """Whether the radios bear the best hypothesis out."""
        return self._total < MODEL.suspect_sum

    @property
    def is_calm(self) -> bool:
        """Whether the pose has been tracked for long enough to be beyond reasonable doubt."""
        is_tracking = self.state is Integrity.TRACKING
        return is_tracking and self.log_odds_elsewhere <= MODEL.tracking_log_odds / 2

    @property
    def log_odds_elsewhere(self) -> float:
        """That the platform is somewhere else than the hypotheses say, before a search."""
        by_state = {
            Integrity.DEGRADED: MODEL.degraded_log_odds,
            Integrity.TRACKING: MODEL.tracking_log_odds,
        }
        age = math.inf if self._best is None else self._best.age
        return max(by_state.get(self.state, 0.0), -age / MODEL.updates_per_log_odd)

    def warnings(self) -> list[str]:
        """Which sources contradict the pose."""
        return [f"{name} contradicts the pose" for name in sorted(self._rejecting())]

    def start(self, time_s: float, is_sharp: bool, lasts_s: float) -> None:
        """A pose has been given, which holds for a while by itself."""
        self._tests.clear()
        self._total, self._failed, self._is_disputed = 0.0, False, False
        self._aided_until_s, self._searched_s = time_s + max(MODEL.live_s, lasts_s), time_s
        self._pause_s, self._best = MODEL.troubled_pause_s, None
        self.state = Integrity.TRACKING
        if not is_sharp:
            self.state, self._searched_s = Integrity.INITIALISING, -math.inf

    def count(self, time_s: float, evidence: Evidence | None, lasts_s: float) -> None:
        """Count a radio update, whose support holds for at least ``lasts_s``."""
        self._updates_since_search += 1
        if evidence is None:
            return
        if (test := self._tests.get(evidence.source)) is None:
            test = self._tests[evidence.source] = _SourceTest(time_s)
        if time_s > test.heard_s:
            gap_s = time_s - test.heard_s
            test.period_s = min(gap_s, 2 * test.period_s or gap_s)
        test.heard_s = time_s
        test.live_until_s = time_s + max(MODEL.live_s, MODEL.live_periods * test.period_s)
        if evidence.log_ratio is None:
            del self._tests[evidence.source]
        else:
            self._total = _accumulate(self._total, evidence.log_ratio)
            if evidence.can_reject or evidence.log_ratio > 0:
                test.total = _accumulate(test.total, evidence.log_ratio)
            if evidence.log_ratio > 0:
                self._aided_until_s = max(self._aided_until_s, test.live_until_s, time_s + lasts_s)
        self._tests = {name: t for name, t in self._tests.items() if time_s <= t.live_until_s}
        self._failed = not self.fits_well and 2 * len(self._rejecting()) > len(self._tests)
        # Good fits may be luck, so they do not outvote as many sources that begin to object.
        objecting = [MODEL.suspect_sum < t.total <= MODEL.failed_sum for t in self._tests.values()]
        self._is_disputed = 0 < len(objecting) <= 2 * sum(objecting)

    def is_aided(self, time_s: float) -> bool:
        """Whether a radio has borne the pose out of late."""
        return time_s <= self._aided_until_s

    def withdraws(self, best: Summary, resolution: Resolution) -> bool:
        """Whether no hypothesis deserves its confirmation any longer."""
        return self._failed or best.sigma_m > resolution.vague_m

    def confirms(self, best: Summary, resolution: Resolution) -> bool:
        """Whether the best hypothesis has just earned its confirmation."""
        is_challenged = (
            _UPDATES_TO_ANSWER <= self._updates_since_search <= best.age - _AGE_TO_CHALLENGE
        )
        return is_challenged and self._stands_alone(best, resolution)

    def wants_search(self, time_s: float) -> bool:
        """Often when in trouble, and ever more rarely when all is well."""
        best = self._best
        if self._searched_s == -math.inf or best is None:
            return self._searched_s == -math.inf
        if self._updates_since_search < _UPDATES_TO_ANSWER:
            return False
        awaits_challenge = self._updates_since_search > best.age - _AGE_TO_CHALLENGE >= 0
        if awaits_challenge and self._is_ripe:
            return True
        return time_s - self._searched_s >= self._pause_s

    def note_search(self, time_s: float) -> None:
        """A search has been made."""
        calm = self.is_calm
        longest_s = MODEL.calm_pause_s if calm else MODEL.troubled_pause_s
        self._pause_s = min(self._pause_s * (1 + MODEL.pause_growth) ** (1 + calm), longest_s)
        self._searched_s, self._updates_since_search = time_s, 0
        self.searches += 1

    def judge(
        self, time_s: float, best: Summary, resolution: Resolution, is_doubted: bool
    ) -> Integrity:
        """Move to the state that holds now. A pose that ``is_doubted`` is degraded at best."""
        was, self._best = self.state, best
        self._is_ripe = not best.confirmed and self._stands_alone(best, resolution)
        # Under a coarse radio, crude odometry may never give the yaw back.
        awaits_yaw = was is Integrity.INITIALISING or (
            was is Integrity.LOST and not resolution.is_coarse
        )
        if not best.confirmed:
            # Growing vague in an outage is not yet being lost.
            drifting = was is not Integrity.LOST and not self.is_aided(time_s)
            drifting &= best.sigma_m < MODEL.lost_vague * resolution.vague_m
            if was is not Integrity.INITIALISING:
                self.state = Integrity.DEGRADED if drifting else Integrity.LOST
        elif not (best.lacks_yaw and awaits_yaw):
            is_sharp = not best.lacks_yaw and best.sigma_m <= resolution.sharp_m
            is_sure = self.fits_well and self.is_aided(time_s) and not is_doubted
            is_sure &= best.rival_share <= MODEL.rival_share and not self._is_disputed
            self.state = Integrity.TRACKING if is_sharp and is_sure else Integrity.DEGRADED
        if self.state is not was and self.state is not Integrity.TRACKING:
            self._pause_s = MODEL.first_pause_s
            self.times_lost += self.state is Integrity.LOST
        return self.state

    def _rejecting(self) -> list[str]:
        return [name for name, test in self._tests.items() if test.total > MODEL.failed_sum]

    def _stands_alone(self, best: Summary, resolution: Resolution) -> bool:
        if resolution.is_coarse and resolution.sharp_m > Resolution.sharp_m:
            spread_m = math.sqrt(major_axes(best.covariance[None])[0][0])
            return self.fits_well and spread_m < MODEL.coarse_vague * resolution.vague_m
        is_sharp = best.sigma_m < resolution.sharp_m
        return self.fits_well and is_sharp and best.rival_share < MODEL.clear_share


def _accumulate(total: float, log_ratio: float) -> float:
    total -= min(log_ratio, MODEL.most_credit)
    if total <= 0:
        return 0.0
    return min(total, max(MODEL.failed_sum, MODEL.suspect_sum) + MODEL.headroom)

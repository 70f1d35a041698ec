"""Whether the best hypothesis still explains what the radios hear, and when to look for others."""

import math
from dataclasses import dataclass

from mpc_localization.localization.interface import Integrity

# Sums of negated log likelihood ratios; one snapshot that fits nothing adds about 7.
_SUSPECT, _FAILED, _MOST_SUSPICION = 8.0, 14.0, 20.0
_BEST_CREDIT = 7.0
_LIVE_S, _LIVE_PERIODS = 1.5, 2.5
LOOSE_M, VAGUE_M, _LOST_M = 0.4, 0.8, 2.0
_RIVAL_SHARE, _CLEAR_SHARE = 0.05, 0.005
_AGE_TO_CHALLENGE, _UPDATES_TO_ANSWER = 5, 3
_FIRST_PAUSE_S, _LONGEST_TROUBLED_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 2.0, 30.0
_PAUSE_GROWTH = 1.5
_UPDATES_PER_LOG_ODD = 20.0  # a pose that a search found earns its trust slowly
_LOG_ODDS_ELSEWHERE = {
    Integrity.INITIALISING: 0.0,
    Integrity.LOST: 0.0,
    Integrity.DEGRADED: -5.0,
    Integrity.TRACKING: -9.0,
}


@dataclass(frozen=True)
class Standing:
    """The best hypothesis: its position's largest deviation and the weight of poses unlike it."""

    confirmed: bool
    age: float
    sigma_m: float
    rival_share: float
    lacks_yaw: bool


@dataclass
class _Witness:
    heard_s: float
    period_s: float = 0.0
    suspicion: float = 0.0


class Monitor:
    """Each anchor is a witness, with Page's cumulative sum of the evidence against the pose.

    One anchor that disagrees may be broken or blocked; when most do, the pose is wrong. A pose
    that a search found is trusted only after a later search has found nothing as good.
    """

    def __init__(self) -> None:
        self.state = Integrity.INITIALISING
        self.times_lost = 0
        self._witnesses: dict[int, _Witness] = {}
        self._suspicion, self._failed = 0.0, False
        self._aided_until_s = -math.inf
        self._searched_s, self._pause_s = -math.inf, _FIRST_PAUSE_S
        self._updates_since_search = 0
        self._best: Standing | None = None

    @property
    def fits_well(self) -> bool:
        """Whether the anchors bear the best hypothesis out."""
        return self._suspicion < _SUSPECT

    @property
    def is_calm(self) -> bool:
        """Whether the pose has been tracked for long enough to be beyond reasonable doubt."""
        return (
            self.log_odds_elsewhere <= _LOG_ODDS_ELSEWHERE[Integrity.TRACKING] / 2
            and self.state is Integrity.TRACKING
        )

    @property
    def log_odds_elsewhere(self) -> float:
        """That the platform is somewhere else than the hypotheses say, before a search."""
        age = math.inf if self._best is None else self._best.age
        return max(_LOG_ODDS_ELSEWHERE[self.state], -age / _UPDATES_PER_LOG_ODD)

    def warnings(self, time_s: float | None) -> list[str]:
        """Which anchors contradict the pose, or that none is heard."""
        if time_s is not None and not self.is_aided(time_s):
            return ["no anchor gives usable paths or ranges"]
        suspects = [key for key, witness in self._witnesses.items() if witness.suspicion > _FAILED]
        return [f"anchor {key} contradicts the pose" for key in sorted(suspects)]

    def vouch(self, time_s: float, is_sharp: bool) -> None:
        """A pose has been given."""
        self._witnesses.clear()
        self._suspicion, self._failed = 0.0, False
        self._aided_until_s, self._searched_s = time_s + _LIVE_S, time_s
        self._pause_s, self._best = _LONGEST_TROUBLED_PAUSE_S, None
        self.state = Integrity.TRACKING
        if not is_sharp:
            self.state, self._searched_s = Integrity.INITIALISING, -math.inf

    def hear(self, anchor_id: int, time_s: float, evidence: float, is_usable: bool) -> None:
        """Count a measurement's log likelihood ratio for the best hypothesis."""
        self._updates_since_search += 1
        witness = self._witnesses.setdefault(anchor_id, _Witness(time_s))
        if time_s > witness.heard_s:
            gap_s = time_s - witness.heard_s
            witness.period_s = min(gap_s, 2 * witness.period_s or gap_s)
        witness.heard_s = time_s
        if is_usable:
            witness.suspicion = _accumulate(witness.suspicion, evidence)
            self._suspicion = _accumulate(self._suspicion, evidence)
            if evidence > 0:
                self._aided_until_s = max(self._aided_until_s, _live_until(witness))
        else:
            del self._witnesses[anchor_id]
        self._witnesses = {k: w for k, w in self._witnesses.items() if time_s <= _live_until(w)}
        levels = [witness.suspicion for witness in self._witnesses.values()]
        self._failed = (
            2 * sum(level > _FAILED for level in levels) > len(levels) and not self.fits_well
        )

    def is_aided(self, time_s: float) -> bool:
        """Whether a radio has had its say of late."""
        return time_s <= self._aided_until_s

    def withdraws(self, best: Standing) -> bool:
        """Whether no hypothesis deserves its confirmation any longer."""
        return self._failed or best.sigma_m > VAGUE_M

    def confirms(self, best: Standing) -> bool:
        """Whether the best hypothesis has just earned its confirmation."""
        since = self._updates_since_search
        return self._is_ripe(best) and _UPDATES_TO_ANSWER <= since <= best.age - _AGE_TO_CHALLENGE

    def wants_search(self, time_s: float) -> bool:
        """Often when in trouble, and ever more rarely when all is well."""
        best = self._best
        if self._searched_s == -math.inf or best is None:
            return self._searched_s == -math.inf
        if self._updates_since_search < _UPDATES_TO_ANSWER:
            return False
        awaits_challenge = self._updates_since_search > best.age - _AGE_TO_CHALLENGE >= 0
        if awaits_challenge and not best.confirmed and self._is_ripe(best):
            return True
        return time_s - self._searched_s >= self._pause_s

    def searched(self, time_s: float) -> None:
        """Note a search."""
        calm = self.is_calm
        longest_s = _LONGEST_PAUSE_S if calm else _LONGEST_TROUBLED_PAUSE_S
        self._pause_s = min(self._pause_s * _PAUSE_GROWTH ** (1 + calm), longest_s)
        self._searched_s, self._updates_since_search = time_s, 0

    def judge(self, time_s: float, best: Standing) -> Integrity:
        """Move to the state that holds now."""
        was, self._best = self.state, best
        if not best.confirmed:
            # Growing vague in an outage is not yet being lost.
            drifting = (
                was is not Integrity.LOST and not self.is_aided(time_s) and best.sigma_m < _LOST_M
            )
            if was is not Integrity.INITIALISING:
                self.state = Integrity.DEGRADED if drifting else Integrity.LOST
        elif not (best.lacks_yaw and was in (Integrity.INITIALISING, Integrity.LOST)):
            is_sharp = not best.lacks_yaw and best.sigma_m <= LOOSE_M
            is_sure = self.fits_well and self.is_aided(time_s) and best.rival_share <= _RIVAL_SHARE
            self.state = Integrity.TRACKING if is_sharp and is_sure else Integrity.DEGRADED
        if self.state is not was and self.state is not Integrity.TRACKING:
            self._pause_s = _FIRST_PAUSE_S
            self.times_lost += self.state is Integrity.LOST
        return self.state

    def _is_ripe(self, best: Standing) -> bool:
        return self.fits_well and best.sigma_m < LOOSE_M and best.rival_share < _CLEAR_SHARE


def _accumulate(suspicion: float, evidence: float) -> float:
    return min(max(suspicion - min(evidence, _BEST_CREDIT), 0.0), _MOST_SUSPICION)


def _live_until(witness: _Witness) -> float:
    return witness.heard_s + max(_LIVE_S, _LIVE_PERIODS * witness.period_s)

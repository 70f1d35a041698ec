"""First places from TDoA, where no anchor can be placed without the others."""

from collections.abc import Collection

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.batch.ranges import RangeFactor
from mpc_localization.localization.batch.solver import Factor, Problem
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.state import SiteState, State

_READINGS = 60  # of an anchor
_STARTS, _SCATTER_M = 4, 1.5
_NEAREST_SHARE = 0.1  # of an anchor's readings
_SLACKS_M, _STEPS = (2.0, 0.7), 5
_REACH_M = 10.0  # from where it seemed nearest; a short route would let an anchor run off
_SURE_SHARE, _BETTER_NATS = 0.9, 3.0


def place_together(state: State, ranges: Ranges, ids: Collection[int], slack_m: float) -> bool:
    """Fit new anchors from several starts, on the route as it is; gives whether any moved."""
    free = np.intersect1d(list(state.unknowns.found.anchors), list(ids)).astype(np.int64)
    now = _Trial(state, ranges, free)
    least, best = now.linearise(slack_m).cost - _BETTER_NATS, now
    clear = np.bincount(now.ranges.link, now.ranges.clear) / np.bincount(now.ranges.link)
    is_unsure = np.isin(free, now.ranges.ids[clear < _SURE_SHARE])
    rng = np.random.default_rng(0)
    for count in range(_STARTS * bool(is_unsure.any())):
        trial, which = _Trial(state, ranges, free), is_unsure | (count % 2 > 0)
        seeds = now.nearest.view(float).reshape(-1, 2) + rng.normal(0, _SCATTER_M, (len(free), 2))
        trial.values[trial.columns[which]] = seeds[which]
        for wider_m in (*_SLACKS_M, slack_m):
            trial.settle(wider_m, _STEPS)
        if (cost := trial.linearise(slack_m).cost) < least:
            least, best = cost, trial
    state.values[:] = best.values
    return best is not now


class _Trial(SiteState, Problem):
    """Only the x and y of the ``free`` anchors move; ``nearest`` is where each read shortest."""

    def __init__(self, state: State, ranges: Ranges, free: IntArray) -> None:
        super().__init__(state.unknowns, state.values.copy())
        self.columns, counts = self.anchor_columns(free)[:2].T, np.bincount(ranges.link)
        is_kept = ranges.readings.thinning(np.zeros(0), _READINGS, len(ranges.link))
        some, shares = ranges.select(is_kept), ranges.shares(_SLACKS_M[-1])[is_kept]
        self.ranges = RangeFactor(some.ids, some.link, some.range_m, state.antennas(some.stations))
        self.ranges.scatter_m, self.ranges.rounds = ranges.scatter_m, some.rounds
        self.ranges.share = np.minimum(shares * (counts / np.bincount(some.link))[some.link], 1.0)
        self.nearest = _nearest(self.ranges, free)

    def antennas(self, stations: FloatArray) -> FloatArray:
        return stations

    def terms(self, stations: FloatArray, by_antenna: FloatArray) -> list[Term]:
        return []

    def factors(self) -> list[Factor]:
        return [self.ranges]

    def prior(self, slack_m: float) -> Equations:
        equations, own = Equations(len(self.values)), self.columns.ravel()
        held = np.setdiff1d(np.arange(len(self.values)), own)
        equations.add(np.zeros(len(held)), np.inf, (held, 1.0))
        equations.add_normal(self.nearest.view(float) - self.values[own], _REACH_M, (own, 1.0))
        return equations

    def move(self, equations: Equations, slack_m: float) -> bool:
        self.values += equations.solve()
        return equations.gain() < 0.1


def _nearest(ranges: RangeFactor, ids: IntArray) -> ComplexArray:
    """For each anchor, the place on the route where it read shortest beside the others."""
    rounds, result = np.zeros_like(ranges.link) if ranges.rounds is None else ranges.rounds, []
    lead_m = (
        ranges.range_m - np.bincount(rounds, ranges.range_m)[rounds] / np.bincount(rounds)[rounds]
    )
    for key in ids:
        own = np.flatnonzero(ranges.ids[ranges.link] == key)
        own = own[lead_m[own] <= np.quantile(lead_m[own], _NEAREST_SHARE)]
        result.append(places(np.median(ranges.stations[own], axis=0)))
    return np.array(result, complex)

"""Plain ranges, and rounds of TDoA, as a factor of any batch fit."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.models import ranges

_OFFSET_STEPS = 3


class Scene(Protocol):
    """What a factor needs of a state: where anchors and antennas are, and in which columns.

    ``stations`` say where M measurements were taken, in a form that is the state's own.
    """

    values: FloatArray

    @property
    def scale_column(self) -> int:
        """Of the error of scale of ranges."""
        ...

    def anchor_columns(self, ids: IntArray) -> IntArray:
        """(4, A): of some anchors' x, y, z and length offset."""
        ...

    def antennas(self, stations: Any) -> FloatArray:
        """(M, 3 or more) rows that begin with the antenna's x, y and z."""
        ...

    def terms(self, stations: Any, by_antenna: FloatArray) -> Sequence[Term]:
        """The gradient by the route's unknowns, from the (3, M) one by the antenna's place."""
        ...


class RangeFactor:
    """M ranges, each to the anchor ``ids[link]``, under the model of ``models.ranges``.

    Attributes:
        scatter_m: the deviation of noise and bias together.
        share: what each reading is worth, where others repeat its error.
        neighbours: how many readings in a row tell whether their link is blocked.
        rounds: (M,) numbers from 1 for readings that share an unknown offset, as those of a round
            of TDoA do, and 0 for the others. The offsets are eliminated.
        offsets_m: by those numbers, as last evaluated.
        residual_m, slopes: (M,) and (4, M), as ``models.ranges.linearise`` gave them last.
        clear: (M,) the probability of a clear link, at the last step.
        rows: those of the last step.
    """

    scatter_m: float
    residual_m: FloatArray
    neighbours = 1
    share: FloatArray | float = 1.0
    rounds: IntArray | None = None

    def __init__(self, ids: IntArray, link: IntArray, range_m: FloatArray, stations: Any) -> None:
        self.ids, self.link, self.range_m, self.stations = ids, link, range_m, stations

    def evaluate(self, state: Scene, slack_m: float) -> FloatArray:
        """Renew ``residual_m`` and ``slopes``, and give what ``models.ranges.weigh`` does."""
        self.predict(state)
        sigmas_m = self.sigmas_m(slack_m)
        if self.rounds is not None:
            self.offsets_m = self._offsets_m(self.rounds, sigmas_m, self.shares(slack_m))
            self.residual_m = self.residual_m - self.offsets_m[self.rounds]
        return ranges.weigh(self.residual_m, sigmas_m, self.neighbours)

    def predict(self, state: Scene) -> None:
        """Renew ``residual_m`` and ``slopes``."""
        self._columns = state.anchor_columns(self.ids).take(self.link, 1)
        antennas, scale = state.antennas(self.stations), state.values[state.scale_column]
        predicted = ranges.linearise(antennas, state.values[self._columns], scale)
        self.residual_m, self.slopes = self.range_m - predicted[0], predicted[1:]

    def constrain(self, equations: Equations, state: Scene, slack_m: float) -> None:
        """Add the ranges."""
        costs, self.clear, weight, error_m = self.evaluate(state, slack_m)
        columns, shares = self._columns, self.shares(slack_m)
        equations.cost += float((shares * costs).sum())
        terms: list[Term] = [
            (columns[:3], -self.slopes[:3]),
            (columns[3], 1.0),
            (state.scale_column, self.slopes[3]),
            *state.terms(self.stations, self.slopes[:3]),
            *self.bias_terms(equations),
        ]
        if self.rounds is None:
            self.rows = equations.add(error_m, shares * weight, *terms)
        else:
            self.rows = Equations(equations.size).add(error_m, shares * weight, *terms)
            gradient = self.centred(self.rows.jacobian(equations.size))
            self.rows = equations.add(self.centred(error_m), self.rows.weight, gradient=gradient)

    def centred(self, values: Any) -> Any:
        """M rows less the weighted mean of their round, which is what its offset leaves of them."""
        if self.rounds is None:
            return values
        from scipy import sparse

        rounds, weight = self.rounds, self.rows.weight
        entries = rounds, np.arange(len(rounds) + 1)
        means = sparse.csc_matrix((weight / np.bincount(rounds, weight)[rounds], *entries))
        return values - sparse.csr_matrix((1.0 * (rounds > 0), *entries)) @ (means @ values)

    def curvatures(self) -> FloatArray:
        """(M,) the second derivative of the cost by a height, which Gauss-Newton leaves out.

        Where antenna and anchor are level, a height has no slope, and without this it would swing.
        """
        return -self.rows.weight * self.rows.residual / self.slopes[3]

    def sigmas_m(self, slack_m: float) -> FloatArray:
        """(M,) the deviations of clear links."""
        return np.full(len(self.link), np.hypot(self.scatter_m, slack_m))

    def shares(self, slack_m: float) -> FloatArray | float:
        """``share``, unless that depends on the slack."""
        return self.share

    def bias_terms(self, equations: Equations) -> Sequence[Term]:
        """Of any unknowns that are declared for errors which recur."""
        return ()

    def _offsets_m(
        self, rounds: IntArray, sigmas_m: FloatArray, shares: FloatArray | float
    ) -> FloatArray:
        """Each round's likeliest, from a link under the median: one neither blocked nor wild."""
        counts, order = np.bincount(rounds), np.lexsort([self.residual_m, rounds])
        offsets_m = self.residual_m[order[np.cumsum(counts) - counts + (counts - 1) // 3]]
        offsets_m[0] = 0.0
        for _ in range(_OFFSET_STEPS):
            left_m = self.residual_m - offsets_m[rounds]
            _, _, weight, error_m = ranges.weigh(left_m, sigmas_m, self.neighbours)
            pulls, weights = (np.bincount(rounds, shares * weight * one) for one in (error_m, 1))
            offsets_m[1:] += pulls[1:] / (weights[1:] + 1e-300)
        return offsets_m

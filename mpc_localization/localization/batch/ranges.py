"""Plain ranges as a factor of any batch fit."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, Term
from mpc_localization.localization.models import ranges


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
        residual_m, slopes: (M,) and (4, M), as ``models.ranges.linearise`` gave them last.
        clear: (M,) the probability of a clear link, at the last step.
        rows: those of the last step.
    """

    scatter_m: float
    neighbours = 1
    share: FloatArray | float = 1.0

    def __init__(self, ids: IntArray, link: IntArray, range_m: FloatArray, stations: Any) -> None:
        self.ids, self.link, self.range_m, self.stations = ids, link, range_m, stations

    def evaluate(self, state: Scene, slack_m: float) -> FloatArray:
        """Renew ``residual_m`` and ``slopes``, and give what ``models.ranges.weigh`` does."""
        self.predict(state)
        return ranges.weigh(self.residual_m, self.sigmas_m(slack_m), self.neighbours)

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
        self.rows = equations.add(
            error_m,
            shares * weight,
            (columns[:3], -self.slopes[:3]),
            (columns[3], 1.0),
            (state.scale_column, self.slopes[3]),
            *state.terms(self.stations, self.slopes[:3]),
            *self.bias_terms(equations),
        )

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

"""Ranges between anchors, as equations of an adjustment."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.models import ranges
from mpc_localization.localization.survey.adjustment.readings import labels
from mpc_localization.localization.survey.adjustment.state import SiteState

AnchorRange = tuple[int, int, float]
_FIRST_SCATTER_M, _LEAST_SCATTER_M, _PRIOR_LINKS = 0.1, 0.02, 3.0


@dataclass(eq=False)
class Links:
    """(2, M) ``ends`` and the median of each pair's ranges, since repeats share their error.

    A link has half of each end's length offset, which is that of a range to a tag like them.

    Attributes:
        residual_m, clear, rows: as those of ``RangeFactor``.
    """

    ends: IntArray
    range_m: FloatArray
    scatter_m: float = _FIRST_SCATTER_M

    @classmethod
    def of(cls, rows: Iterable[AnchorRange]) -> "Links":
        """Without the zeros by which tables fill their diagonal and their gaps."""
        table = np.array(list(rows), float).reshape(-1, 3)
        is_range = np.isfinite(table).all(axis=1) & (table[:, 2] > 0)
        table = table[is_range & (table[:, 0] != table[:, 1])]
        ends = np.sort(table[:, :2]).T.astype(np.int64)
        pairs, firsts = np.unique(pair := labels(*ends), return_index=True)
        medians_m = ndimage.median(table[:, 2], pair, pairs) if len(pairs) else []
        return cls(ends[:, firsts], np.array(medians_m, float))

    def select(self, rows: BoolArray) -> "Links":
        """Some of them."""
        return Links(self.ends[:, rows], self.range_m[rows], self.scatter_m)

    def constrain(self, equations: Equations, state: SiteState, slack_m: float) -> None:
        """Add the ranges."""
        one, other = (state.anchor_columns(end) for end in self.ends)
        near, far = state.values[one], state.values[other]
        far[3] = (near[3] + far[3]) / 2
        predicted = ranges.linearise(near.T, far, state.values[state.scale_column])
        self.residual_m, slopes = self.range_m - predicted[0], predicted[1:4]
        sigmas_m = np.full(len(self.range_m), math.hypot(self.scatter_m, slack_m))
        costs, self.clear, weight, error_m = ranges.weigh(self.residual_m, sigmas_m, 1)
        equations.cost += float(costs.sum())
        self.rows = equations.add(
            error_m,
            weight,
            *((one[:3], slopes), (other[:3], -slopes), (one[3], 0.5), (other[3], 0.5)),
            (state.scale_column, predicted[4]),
        )

    def learn(self, equations: Equations) -> None:
        """Let the scatter follow the clear links' residuals."""
        squares, redundancy = equations.misfit(self.rows, self.clear)
        variance = self.scatter_m**2 * squares + _PRIOR_LINKS * _FIRST_SCATTER_M**2
        self.scatter_m = max(math.sqrt(variance / (redundancy + _PRIOR_LINKS)), _LEAST_SCATTER_M)

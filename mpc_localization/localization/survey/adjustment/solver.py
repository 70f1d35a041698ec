"""Gauss-Newton steps of the site and the route together."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.landmarks import Landmarks
from mpc_localization.localization.survey.adjustment.levels import Levels
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.state import State

_PRIOR_WIDENING_PER_M = 100.0  # while the echoes' gates are slack, the site's numbers move freely
_LONGEST_STEP = 3.0  # of any number of the site, in metres or radians
_SETTLED = 1e-3  # a step that is shorter ends the iteration


@dataclass(eq=False)
class Adjustment:
    """A ``state``, and the measurements that it is fitted to; ``landmarks`` are not in the site."""

    state: State
    ranges: Ranges | None = None
    echoes: Echoes | None = None
    landmarks: Landmarks | Levels | None = None

    def __post_init__(self) -> None:
        self._equations: Equations | None = None

    def copy(self, state: State | None = None) -> "Adjustment":
        """One to try something on, such as another ``state`` on the same stamps."""
        return Adjustment(
            state or self.state.copy(), copy.copy(self.ranges), copy.copy(self.echoes)
        )

    def cost(self, slack_m: float = 0.0) -> float:
        """The negative log posterior, less a constant, of all but the echoes."""
        return (
            Adjustment(self.state, copy.copy(self.ranges), None, copy.copy(self.landmarks))
            ._set_up(slack_m)
            .cost
        )

    def step(self, slack_m: float = 0.0, learns: bool = False, stride: float = 1.0) -> float:
        """Take one step, and give its largest change of the site.

        ``slack_m`` widens all deviations of lengths, for a state that is still off. With
        ``learns``, those of the ranges and the odometry follow the residuals. A ``stride``
        over one makes up for the false matches, which hold each step back.
        """
        state = self.state
        self._equations = equations = self._set_up(slack_m)
        step = stride * equations.solve()
        longest = float(np.abs(step[: len(state.values)]).max())
        step = step * min(1.0, _LONGEST_STEP / max(longest, _SETTLED))
        state.values += step[: len(state.values)]
        state.route.move(step)
        if self.echoes is None and self.ranges is not None:
            state.raise_anchors(self.ranges.stations.height_m)
        if self.landmarks is not None:
            self.landmarks.move(step)
        if learns:
            state.route.learn_slips(equations)
            if self.ranges is not None:
                self.ranges.learn()
        return longest

    def settle(self, slack_m: float = 0.0, most_steps: int = 10, stride: float = 1.0) -> None:
        """Step until little changes."""
        for count in range(most_steps):
            if self.step(slack_m, stride=stride) < math.hypot(_SETTLED, slack_m / 10) and count:
                break

    def covariance(self, columns: IntArray) -> FloatArray:
        """(K, K): that of some unknowns at the last step, with all others free."""
        assert self._equations is not None
        with_all = self._equations.covariance(columns)
        if self.ranges is None:
            return with_all[columns]
        recurring = self.ranges.recurring_covariance(self._equations, self.state, with_all)
        return with_all[columns] + recurring

    def _set_up(self, slack_m: float) -> Equations:
        state = self.state
        equations = Equations(len(state.values) + state.route.size, state.route.band)
        widening = 1 + _PRIOR_WIDENING_PER_M * slack_m if self.echoes is not None else 1.0
        state.unknowns.constrain(equations, state.values, widening)
        state.route.constrain(equations)
        for measurements in (self.ranges, self.echoes, self.landmarks):
            if measurements is not None:
                measurements.constrain(equations, state, slack_m)
        return equations

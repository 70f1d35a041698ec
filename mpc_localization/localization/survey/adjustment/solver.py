"""The site and the route together, as a problem for the batch solver."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.batch.solver import Factor, Problem
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.landmarks import Landmarks
from mpc_localization.localization.survey.adjustment.levels import Levels
from mpc_localization.localization.survey.adjustment.links import Links
from mpc_localization.localization.survey.adjustment.ranges import Ranges
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.suspects import Suspect, suspects

_PRIOR_WIDENING_PER_M = 100.0  # while the echoes' gates are slack, the site's numbers move freely
_LAST_DAMPING = 0.01  # or that of many anchors would pass for knowledge of the frame
_LONGEST_STEP = 3.0  # of any number of the site, in metres or radians
_SETTLED = 1e-3  # a step that is shorter ends the iteration


@dataclass(eq=False)
class Adjustment(Problem):
    """A ``state``, and the measurements that it is fitted to; ``landmarks`` are not in the site.

    A ``stride`` over one makes up for false matches of echoes, which hold each step back.
    The ``held`` columns, which are not poses, stay as they are.
    """

    state: State
    ranges: Ranges | None = None
    echoes: Echoes | None = None
    landmarks: Landmarks | Levels | None = None
    stride: float = 1.0
    links: Links | None = None
    held: IntArray | None = None

    def copy(self, state: State | None = None) -> "Adjustment":
        """One to try something on, such as another ``state`` on the same stamps."""
        return Adjustment(
            state or self.state.copy(),
            copy.copy(self.ranges),
            copy.copy(self.echoes),
            links=copy.copy(self.links),
        )

    def cost(self, slack_m: float = 0.0) -> float:
        """The negative log posterior, less a constant, of all but the echoes."""
        others = Adjustment(self.state, copy.copy(self.ranges), None, copy.copy(self.landmarks))
        others.links = copy.copy(self.links)
        return others.linearise(slack_m).cost

    def scene(self) -> State:
        """What the factors are given."""
        return self.state

    def factors(self) -> list[Factor]:
        """All measurements."""
        every = self.ranges, self.echoes, self.landmarks, self.links
        return [one for one in every if one is not None]

    def prior(self, slack_m: float) -> Equations:
        """What is known of the site and of the motion."""
        state = self.state
        equations = Equations(len(state.values) + state.route.size, state.route.band)
        # Without drawn walls, listed anchors may be all that holds the frame.
        is_drawn = len(state.unknowns.wall_columns) > state.unknowns.found.walls
        widening = 1 + _PRIOR_WIDENING_PER_M * slack_m * (is_drawn and self.echoes is not None)
        is_last = self.ranges is not None and self.ranges.has_patterns
        state.unknowns.constrain(
            equations, state.values, widening, _LAST_DAMPING if is_last else 1.0
        )
        state.route.constrain(equations)
        if self.held is not None:
            equations.add(np.zeros(len(self.held)), np.inf, (self.held, 1.0))
        return equations

    def move(self, equations: Equations, slack_m: float) -> bool:
        """Take the step, within limits; gives whether the site has hardly changed."""
        state, self._equations = self.state, equations
        step = self.stride * equations.solve()
        longest = float(np.abs(step[: len(state.values)]).max())
        step = step * min(1.0, _LONGEST_STEP / max(longest, _SETTLED))
        state.values += step[: len(state.values)]
        state.route.move(step)
        if self.echoes is None and self.ranges is not None:
            height_m, varies = self.ranges.heights_m()
            if not varies:
                state.raise_anchors(height_m)
        if self.landmarks is not None:
            self.landmarks.move(step)
        return longest < math.hypot(_SETTLED, slack_m / 10)

    def learn(self) -> None:
        """Take a step, and let the deviations of measurements and priors follow the residuals."""
        self.step()
        self.state.route.learn_slips(self._equations)
        self.state.unknowns.learn(self._equations)
        if self.links is not None:
            self.links.learn(self._equations)
        if self.ranges is not None:
            self.ranges.learn(self._equations, self.state.route)

    def covariance(self, columns: IntArray) -> FloatArray:
        """(K, K): that of some unknowns at the last step, with all others free."""
        with_all = self._equations.covariance(columns)
        total = with_all[columns]
        if self.ranges is not None:
            total += self.ranges.recurring_covariance(self.state.route, with_all)
            if roots := [one.roots(columns) for one in self._suspects(self.ranges.ids)]:
                total += np.hstack(roots) @ np.hstack(roots).T
        return total

    def follow_suspect(self) -> bool:
        """Take the likeliest fault of an anchor with an odd link, if it is likelier than not."""
        assert self.ranges is not None
        best = max(self._suspects(self.ranges.odd_ids()), key=lambda one: one[0], default=None)
        if best is None or best.probability < 0.5:
            return False
        self.state.values += best.shift[: len(self.state.values)]
        self.state.route.move(best.shift)
        return True

    def _suspects(self, ids: IntArray) -> Iterable[Suspect]:
        """Echoes leave no doubt of that kind."""
        if self.echoes is not None or not self.state.route.motion.fits_radio:
            return ()
        return suspects(self._equations, self.state.unknowns, ids.tolist())

"""The Gauss-Newton loop over a list of factors, which all batch fits share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

from mpc_localization.localization.batch.equations import Equations


class Factor(Protocol):
    """Measurements of one kind. ``ranges.RangeFactor`` is an example."""

    def constrain(self, equations: Equations, state: Any, slack_m: float) -> None:
        """Add their rows and their cost at a state, which may still be ``slack_m`` off."""
        ...


class Problem(ABC):
    """Unknowns with a prior, and the factors that they are fitted to."""

    def scene(self) -> Any:
        """The state that the factors are given."""
        return self

    @abstractmethod
    def factors(self) -> Sequence[Factor]:
        """All measurements."""

    @abstractmethod
    def prior(self, slack_m: float) -> Equations:
        """New equations, with what is known without the measurements."""

    @abstractmethod
    def move(self, equations: Equations, slack_m: float) -> bool:
        """Take the step that solves the equations; gives whether it was too small to go on."""

    def linearise(self, slack_m: float = 0.0) -> Equations:
        """The equations at the present state. ``slack_m`` widens all deviations of lengths."""
        equations = self.prior(slack_m)
        for factor in self.factors():
            factor.constrain(equations, self.scene(), slack_m)
        return equations

    def step(self, slack_m: float = 0.0) -> bool:
        """Take one reweighted step; gives whether it was too small to go on."""
        return self.move(self.linearise(slack_m), slack_m)

    def settle(self, slack_m: float = 0.0, most_steps: int = 10) -> None:
        """Step until little changes."""
        for count in range(most_steps):
            if self.step(slack_m) and count:
                break

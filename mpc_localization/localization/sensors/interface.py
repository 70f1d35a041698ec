"""What the filter asks of a kind of measurement."""

import abc
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import RayTracer, Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Evidence
from mpc_localization.localization.filter.parameters import Parameters
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.search import PlaceModel
from mpc_localization.localization.interface import AnchorView
from mpc_localization.localization.motion.height import Height
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.motion.platform import Platform
from mpc_localization.localization.sensors.delay import Delay
from mpc_localization.localization.settings import LocalizerSettings

# New hypotheses at (B, 3) poses, with the prior of all else, to go with the given ones.
SeedsAt = Callable[[Hypotheses, FloatArray], Hypotheses]


@dataclass(frozen=True, eq=False)
class Context:
    """What the sensors of one localizer share."""

    site: Site
    settings: LocalizerSettings
    tracer: RayTracer
    mounting: Mounting
    parameters: Parameters
    platform: Platform
    height: Height | None  # where that is free


class Fit(NamedTuple):
    """How a measurement suited B hypotheses.

    Attributes:
        log_likelihood: (B,) up to a constant.
        evidence: for or against the hypothesis that is then the best.
        relevance: the probability that the measurement had anything to do with the pose.
    """

    log_likelihood: FloatArray
    evidence: Evidence | None = None
    relevance: float = 1.0


@dataclass
class Report:
    """Named figures, and sentences for the user. With an error, no pose is of any use."""

    values: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class Sensor(abc.ABC):
    """Predicts and updates, scores places for the search, and learns its own errors.

    Attributes:
        measures, name: the type of its measurements, and their word in the status.
        is_radio: whether it measures the position. The rest is for those that do.
        heard_s: the stamp of its last usable measurement.
        lasts_s: how long a silence is usual for it.
        resolution: as of that measurement.
        delay: of its stamps.
    """

    measures: ClassVar[type]
    name: ClassVar[str]
    is_radio: ClassVar[bool] = True
    lasts_s = 1.5

    def __init__(self, context: Context) -> None:
        self._context, self._parameters = context, context.parameters
        self.heard_s, self.resolution = -math.inf, Resolution()
        self.delay = Delay(context.parameters, context.platform)

    @classmethod
    def suits(cls, site: Site) -> bool:
        """Whether the site holds what it needs."""
        return True

    @abc.abstractmethod
    def observe(self, measurement: Any, hypotheses: Hypotheses) -> Any:
        """Do what needs no pose. Returns what :meth:`update` takes, or ``None`` for no update."""

    @abc.abstractmethod
    def update(self, hypotheses: Hypotheses, observation: Any, is_trusted: bool) -> Fit:
        """Correct each hypothesis, and learn from the best one, above all if it ``is_trusted``."""

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> PlaceModel | None:
        """The likelihood of its latest measurements anywhere, if they are fresh and enough."""
        return None

    def searches(
        self, hypotheses: Hypotheses, observation: Any, others: "Sequence[Sensor]", at: SeedsAt
    ) -> bool:
        """Whether it has a search of its own just now, which may then replace the hypotheses."""
        return False

    def log_prior_of_yaws(self, yaws: FloatArray, variances: FloatArray) -> FloatArray | float:
        """For such a search: what it says of these yaws, before it has learnt anything."""
        return 0.0

    def propose(
        self, hypotheses: Hypotheses, observation: Any, log_odds_elsewhere: float | None
    ) -> Iterable[Rivals]:
        """Other explanations for the update to weigh; the only way that a sensor adds hypotheses.

        Each is admitted before the next is asked for. ``log_odds_elsewhere`` is the prior of a
        pose far from the best one if a search has just been made, and else ``None``.
        """
        return ()

    def is_inconclusive(self, time_s: float) -> bool:
        """Whether a pose that it has found may well be one of many."""
        return False

    def doubts(self, time_s: float) -> bool:
        """Whether no pose should be called tracking, since the set-up is wrong or too poor."""
        return False

    def seed(self, seeds: Hypotheses) -> None:  # noqa: B027
        """Give new hypotheses what they need beyond the prior."""

    def forget_pose(self, was_given: bool) -> None:  # noqa: B027
        """The pose was replaced by a given one, or has proved wrong."""

    def turn_back(self, hypotheses: Hypotheses) -> None:  # noqa: B027
        """Expect the measurements again in reverse."""

    @abc.abstractmethod
    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        """What it has learnt, and what looks wrong."""

    def views(self, time_s: float | None) -> list[AnchorView]:
        """Rays to show."""
        return []

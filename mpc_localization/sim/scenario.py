"""A scenario: a world, a route through it, the radios, and what goes wrong on the way."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Site
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.radio.readings import LeverArm
from mpc_localization.settings import Settings, Value, group, setting
from mpc_localization.sim.bodies import Person
from mpc_localization.sim.channel import ChannelSettings
from mpc_localization.sim.platform import PlatformSettings
from mpc_localization.sim.sounder import SounderSettings
from mpc_localization.sim.wifi import WifiSimSettings
from mpc_localization.sim.world import PlanSettings, World, draw_plan

MAX_STEPS = 5_000_000
_RANDOM_STREAMS = ("plan", "platform", "channel", "sounder", "wifi", "laser", "delays")


@dataclass(frozen=True)
class ScenarioSettings(Settings):
    """The numbers of a scenario file."""

    seed: int = setting(0, "Seed of all that is random.", low=0)
    duration_s: float = setting(30.0, "Length of the run.", unit="s", low=1e-3, high=1e6)
    platform: PlatformSettings = group(PlatformSettings)
    antenna: AntennaSettings = group(AntennaSettings)
    plan: PlanSettings = group(PlanSettings)
    channel: ChannelSettings = group(ChannelSettings)
    sounder: SounderSettings = group(SounderSettings)
    wifi: WifiSimSettings = group(WifiSimSettings)


class Outage(NamedTuple):
    """A time in which one anchor, or with ``None`` every anchor, is not heard."""

    start_s: float
    end_s: float
    anchor: int | None = None


class Kidnap(NamedTuple):
    """The platform is put down at ``pose``."""

    time_s: float
    pose: Pose


@dataclass(frozen=True, eq=False)
class Scenario:
    """All that a run depends on; the same scenario gives the same run.

    Attributes:
        route: (N, 2) waypoints; the platform starts at the first.
        parameters: settings that suit the estimator and localizer here, by their full names.
        tags: each tag's place on the base, if they range and not the antenna.
        climb: pairs of a time and the base's height, which changes evenly between them.
    """

    world: World
    route: FloatArray
    settings: ScenarioSettings = field(default_factory=ScenarioSettings)
    people: tuple[Person, ...] = ()
    outages: tuple[Outage, ...] = ()
    kidnaps: tuple[Kidnap, ...] = ()
    parameters: Mapping[str, Value] = field(default_factory=dict)
    tags: Mapping[str, LeverArm] = field(default_factory=dict)
    climb: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        route = np.array(self.route, float)
        if route.ndim != 2 or route.shape[1] != 2 or not len(route) or not np.isfinite(route).all():
            raise InputError("a route needs one or more waypoints [x, y]")
        object.__setattr__(self, "route", route)
        settings, site = self.settings, self.world.site
        sounder = settings.sounder
        if (sounder.burst - 1) * sounder.burst_interval_s >= 1 / sounder.rate_hz:
            raise InputError(
                "a set of sounder.burst snapshots lasts longer than 1 / sounder.rate_hz"
            )
        fastest_hz = max(settings.platform.rate_hz, sounder.rate_hz * sounder.burst)
        if settings.duration_s * fastest_hz > MAX_STEPS:
            raise InputError(f"duration_s times the rate gives more than {MAX_STEPS:,} steps")
        if settings.plan.wrong_wall >= max(len(site.walls), 1):
            raise InputError(
                f"plan.wrong_wall counts from 0, and there are {len(site.walls)} walls"
            )
        if self.tags and sounder.gives_signals:
            raise InputError("tags need sounder.output: range or tdoa")
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.climb)):
            raise InputError("the times of climb must rise")
        for outage in self.outages:
            if outage.anchor is not None:
                site.anchor(outage.anchor)

    def with_values(self, values: Mapping[str, object]) -> "Scenario":
        """The same with some settings changed, such as ``{"seed": 3, "sounder.snr_db": 40}``."""
        settings = ScenarioSettings.from_values({**self.settings.values(), **values})
        return dataclasses.replace(self, settings=settings)

    def rng(self, stream: str) -> np.random.Generator:
        """A new generator for one part of the run, so that no part disturbs another's draws."""
        return np.random.default_rng([self.settings.seed, _RANDOM_STREAMS.index(stream)])

    def site(self) -> Site:
        """The site file that a user of this world would have: a little off, and bare."""
        return draw_plan(self.world, self.settings.plan, self.rng("plan"))

    def localizer_values(self) -> dict[str, Value]:
        """What a user would tell the estimator and the localizer of this set-up."""
        return {**self.settings.antenna.values(), **self.parameters}

    def height_m(self, time_s: float) -> float:
        """Of the base."""
        if not self.climb:
            return 0.0
        times_s, heights_m = np.transpose(self.climb)
        return float(np.interp(time_s, times_s, heights_m))

    def anchors_heard(self, time_s: float) -> list[int]:
        """The ids of the anchors that no outage silences, rising."""
        silent = {
            outage.anchor for outage in self.outages if outage.start_s <= time_s < outage.end_s
        }
        ids = {anchor.id for anchor in self.world.site.anchors}
        return [] if None in silent else sorted(ids - silent)

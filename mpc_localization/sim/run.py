"""Running a scenario: step by step for the nodes, or whole into a recording."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from mpc_localization.geometry import Heading, Odometry, Pose, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.radio import Range, RssiScan, Snapshot, Tdoa
from mpc_localization.radio.readings import LeverArm
from mpc_localization.recording import LazyStream, Recording, order_key
from mpc_localization.sim.channel import AntennaState, Channel, ChannelModel
from mpc_localization.sim.platform import Platform, Twist
from mpc_localization.sim.scenario import Scenario
from mpc_localization.sim.sounder import Sounder, SounderSettings
from mpc_localization.sim.wifi import WifiSimulator


def stamp(index: int, rate_hz: float) -> float:
    """The time of a tick, in whole nanoseconds as ROS would carry it."""
    return round(index / rate_hz, 9)


def sounding_stamp(index: int, sounder: SounderSettings) -> float:
    """The same for the sounder's snapshots, which may come in sets."""
    burst, place = divmod(index, sounder.burst)
    return round(burst / sounder.rate_hz + place * sounder.burst_interval_s, 9)


class Drive:
    """A scenario's platform over time, kidnaps included."""

    def __init__(self, scenario: Scenario) -> None:
        self._settings = scenario.settings.platform
        self._kidnaps = sorted(scenario.kidnaps)
        self._steps = 0
        walls = scenario.world.site.walls
        self.platform = Platform(scenario.route, walls, self._settings, scenario.rng("platform"))

    @property
    def time_s(self) -> float:
        """Time since the start."""
        return stamp(self._steps, self._settings.rate_hz)

    def step(self, command: Twist | None = None) -> None:
        """One tick of ``platform.rate_hz``, by ``command`` or else along the route."""
        self._steps += 1
        self.platform.step(1 / self._settings.rate_hz, command)
        while self._kidnaps and self._kidnaps[0].time_s <= self.time_s:
            self.platform.carry_to(self._kidnaps.pop(0).pose)

    def odometry(self) -> Odometry | None:
        """The wheels' reading, where there are wheels."""
        has_wheels = self._settings.kind == "robot"
        return Odometry(self.time_s, self.platform.odometry) if has_wheels else None

    def heading(self) -> Heading | None:
        """The heading sensor's reading, where there is one."""
        has_sensor = self._settings.heading_sigma_deg > 0
        return Heading(self.time_s, self.platform.read_heading()) if has_sensor else None


def antenna_state(
    scenario: Scenario,
    base: Pose,
    velocity: Twist,
    time_s: float = 0.0,
    tag: LeverArm | None = None,
) -> AntennaState:
    """Where the scenario's antenna or a tag is, and how it moves, on a base at this true pose."""
    antenna = AntennaSettings(*tag) if tag else scenario.settings.antenna
    swept = Pose(
        velocity.forward_m_s - velocity.turn_rad_s * antenna.y,
        velocity.left_m_s + velocity.turn_rad_s * antenna.x,
    )
    moving = Pose(0.0, 0.0, base.yaw).compose(swept)
    return AntennaState(
        base.compose(antenna.mounting), antenna.z + scenario.height_m(time_s), (moving.x, moving.y)
    )


class Radio:
    """A scenario's sounder in its world."""

    def __init__(self, scenario: Scenario) -> None:
        settings = scenario.settings
        self._scenario = scenario
        self._sounder = Sounder(settings.sounder, scenario.rng("sounder"))
        self._model = ChannelModel(
            scenario.world,
            settings.channel,
            self._sounder.carrier_hz,
            int(scenario.rng("channel").integers(2**32)),
            worn=settings.platform.kind == "walker",
            people=scenario.people,
        )
        delays, sigma_m = scenario.rng("delays"), settings.sounder.anchor_delay_sigma_m
        self._delays_m = {
            each.id: delays.normal(0, sigma_m) for each in scenario.world.site.anchors
        }

    def channels(self, time_s: float, antenna: AntennaState) -> list[Channel]:
        """The true channel of each anchor that is on the air; ``time_s`` counts from the start."""
        heard = self._scenario.anchors_heard(time_s)
        return [self._model.channel(time_s, anchor, antenna) for anchor in heard]

    def sound(self, time_s: float, antenna: AntennaState) -> list[Snapshot | Range]:
        """What the radio reports of those channels."""
        reports = (self._sounder.sound(channel) for channel in self.channels(time_s, antenna))
        return [report for report in reports if report is not None]

    def reports(self, time_s: float, base: Pose, velocity: Twist) -> list[Snapshot | Range | Tdoa]:
        """Those of the antenna, or else of each tag, in the form that the scenario asks for."""
        scenario, found = self._scenario, list[Snapshot | Range | Tdoa]()
        tags: Mapping[str, LeverArm | None] = scenario.tags or {"": None}
        for tag, arm in tags.items():
            heard = self.sound(time_s, antenna_state(scenario, base, velocity, time_s, arm))
            lengths_m = {
                one.anchor: one.range_m + self._delays_m[one.anchor]
                for one in heard
                if isinstance(one, Range)
            }
            if scenario.settings.sounder.gives_signals:
                found += heard
            elif scenario.settings.sounder.output == "range":
                found += [Range(time_s, *link, tag, arm) for link in lengths_m.items()]
            elif len(lengths_m) > 1:
                reference_m = lengths_m.pop(reference := min(lengths_m))
                differences_m = tuple(each - reference_m for each in lengths_m.values())
                found.append(Tdoa(time_s, reference, tuple(lengths_m), differences_m, tag, arm))
        return sorted(found, key=order_key)

    def count_heard(self, time_s: float, antenna: AntennaState) -> int:
        """How many of those channels a chip would report; it is silent where it hears nothing."""
        return sum(bool(self._sounder.heard(one).any()) for one in self.channels(time_s, antenna))


class Run:
    """A whole run along the route. Motion and ranges are kept; signals are made when read."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        settings, drive = scenario.settings, Drive(scenario)
        steps = math.floor(round(settings.duration_s * settings.platform.rate_hz, 6)) + 1
        # Time, true pose, true velocity, odometry and heading.
        self._log = np.full((steps, 11), np.nan)
        for row in self._log:
            row[:7] = drive.time_s, *drive.platform.pose, *drive.platform.velocity
            if odometry := drive.odometry():
                row[7:10] = odometry.pose
            if heading := drive.heading():
                row[10] = heading.yaw_rad
            drive.step()
        z_m = np.array([*map(scenario.height_m, self._log[:, 0])]) if scenario.climb else None
        self.truth = Trajectory(self._log[:, 0], self._log[:, 1:4], z_m)

    def antenna_states(self) -> Iterator[tuple[float, AntennaState]]:
        """The antenna at each of the sounder's stamps."""
        for time_s, base, velocity in self._base_states():
            yield time_s, antenna_state(self._scenario, base, velocity, time_s)

    def _base_states(self) -> Iterator[tuple[float, Pose, Twist]]:
        stamps = list(self._radio_stamps())
        rows = np.searchsorted(self.truth.time_s, stamps)
        for time_s, pose, row in zip(stamps, self.truth.at(stamps), rows, strict=True):
            yield time_s, Pose(*pose.tolist()), Twist(*self._log[row, 4:7].tolist())

    def channels(self) -> Iterator[Channel]:
        """The true channels behind the recording's snapshots."""
        radio = Radio(self._scenario)
        for time_s, antenna in self.antenna_states():
            yield from radio.channels(time_s, antenna)

    def recording(self) -> Recording:
        """The run's measurements, with the user's site and the truth."""
        scenario, log = self._scenario, self._log
        wheels, compass = (log[np.isfinite(log[:, column])] for column in (7, 10))
        output = scenario.settings.sounder.output if scenario.world.site.anchors else ""
        return Recording(
            odometry=LazyStream(
                len(wheels),
                lambda: (Odometry(float(r[0]), Pose(*r[7:10].tolist())) for r in wheels),
            ),
            headings=LazyStream(
                len(compass), lambda: (Heading(float(r[0]), float(r[10])) for r in compass)
            ),
            rssi=list(self._scans()),
            truth=self.truth,
            site=scenario.site(),
            snapshots=self._snapshots() if output in ("response", "cir") else (),
            ranges=self._ranges() if output == "range" else (),
            tdoa=[one for one in self._soundings() if isinstance(one, Tdoa)]
            if output == "tdoa"
            else (),
        )

    def _snapshots(self) -> LazyStream:
        scenario = self._scenario
        if scenario.settings.sounder.output == "response":
            count = sum(len(scenario.anchors_heard(time_s)) for time_s in self._radio_stamps())
        else:
            count = sum(itertools.starmap(Radio(scenario).count_heard, self.antenna_states()))
        return LazyStream(count, self._soundings)

    def _ranges(self) -> LazyStream:
        """Ranges are small enough to be kept, like the motion."""
        ranges = (one for one in self._soundings() if isinstance(one, Range))
        tags: list[tuple[str, LeverArm | None]] = [("", None), *self._scenario.tags.items()]
        rows = (
            (one.time_s, one.anchor, one.range_m, tags.index((one.tag, one.mounting)))
            for one in ranges
        )
        kept = np.fromiter(rows, "f8, i8, f8, i4")
        return LazyStream(
            len(kept), lambda: (Range(*row.item()[:3], *tags[row[3]]) for row in kept)
        )

    def _radio_stamps(self) -> Iterator[float]:
        sounder = self._scenario.settings.sounder
        stamps = (sounding_stamp(index, sounder) for index in itertools.count())
        return itertools.takewhile(lambda time_s: time_s <= self.truth.time_s[-1], stamps)

    def _soundings(self) -> Iterator[Snapshot | Range | Tdoa]:
        radio = Radio(self._scenario)
        for state in self._base_states():
            yield from radio.reports(*state)

    def _scans(self) -> Iterator[RssiScan]:
        scenario = self._scenario
        if scenario.world.site.access_points:
            card = WifiSimulator(scenario.world.site, scenario.settings.wifi, scenario.rng("wifi"))
            for time_s, *pose in self._log[:, :4].tolist():
                yield from card.step(
                    time_s, antenna_state(scenario, Pose(*pose), Twist(), time_s).point
                )


def simulate(scenario: Scenario) -> Recording:
    """Run a scenario along its route."""
    return Run(scenario).recording()

"""Runs for the localizer's benchmarks and tests: paths are estimated once, then used many times."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import data_folder
from mpc_localization import io, pipeline, sim
from mpc_localization.geometry import Pose, Site, Trajectory
from mpc_localization.localization import (
    Integrity,
    LocalizerSettings,
    PoseEstimate,
    Status,
    create_localizer,
    smooth,
)
from mpc_localization.recording import Measurement, Recording
from mpc_localization.scoring import Score, score

_WORN = {"antenna.z": 1.3, "field_of_view_deg": 270}
_FACING = {"antenna.z": 1.36, "field_of_view_deg": 140}
_AHEAD = {"antenna.x": 0.2, "antenna.z": 0.5}
# What each recording's notes say of the antenna, by the start of its name.
_RUN_WITH: dict[str, dict[str, float]] = {
    "ble": {"antenna.z": 1.8},
    "flat": {"antenna.z": 1.3},
    "flaws/imu-only": _AHEAD,
    "flaws/pseudoranges": _AHEAD,
    "flaws": {"antenna.z": 0.3},
    "hall": {"antenna.z": 3.3},
    "labyrinth": {},
    "mistakes/height-left-out": {},
    "mistakes/shuffled-ids": {"antenna.z": 3.3},
    "mistakes": {"antenna.z": 0.3},
    "nist": {"antenna.z": 1.2},
    "plaza": {},
    "sim-body": _WORN,
    "sim-one-anchor": {"antenna.z": 1.3},
    "sound": _FACING,
    "traced": {"antenna.z": 1.1},
    "trolley": {},
    "uwb-outdoor": {"antenna.z": 1.0},
    "wifi-rtt": {"antenna.z": 1.4},
    "wifi": {"antenna.z": 1.2},
}


@dataclass(frozen=True)
class Outcome:
    """The poses of a run, one for each stamp, against its truth."""

    estimates: list[PoseEstimate]
    score: Score
    status: Status | None = None

    @property
    def tracking(self) -> np.ndarray:
        """Which poses were reported as tracking."""
        return np.array([estimate.integrity is Integrity.TRACKING for estimate in self.estimates])

    def worst_m(self, from_s: float = 0.0) -> float:
        """The largest error from a time on."""
        return float(self.score.error_m[self.score.time_s >= from_s].max())


@dataclass(frozen=True)
class Case:
    """Measurements, with the site, the truth and the settings that a user would give."""

    site: Site
    truth: Trajectory
    measurements: list[Measurement]
    values: Mapping[str, object]
    start_error: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, recording: Recording, values: Mapping[str, object]) -> "Case":
        """Estimate a recording's paths with the defaults."""
        assert recording.site is not None and recording.truth is not None
        return cls(recording.site, recording.truth, list(pipeline.with_paths(recording)), values)

    @classmethod
    def recorded(cls, name: str) -> "Case":
        """One of the outside recordings, by its path in their folder."""
        values = next(found for start, found in _RUN_WITH.items() if name.startswith(start))
        return cls.of(io.read_recording(data_folder() / name), values)

    @classmethod
    def simulated(cls, scenario: sim.Scenario) -> "Case":
        """A run of our simulator."""
        return cls.of(sim.simulate(scenario), scenario.localizer_values())

    def changed(self, change: Callable[[Measurement], Measurement | None]) -> "Case":
        """With each measurement replaced, or left out where ``change`` gives ``None``."""
        changed = [new for old in self.measurements if (new := change(old)) is not None]
        return dataclasses.replace(self, measurements=changed)

    def cut(self, start_s: float, end_s: float) -> "Case":
        """A stretch of it, in seconds from its first true pose."""
        start_s, end_s = self.truth.time_s[0] + (start_s, end_s) * np.ones(2)
        kept = (self.truth.time_s >= start_s) & (self.truth.time_s <= end_s)
        truth = Trajectory(self.truth.time_s[kept], self.truth.poses[kept])
        within = self.changed(lambda m: m if truth.time_s[0] <= m.time_s <= end_s else None)
        return dataclasses.replace(within, truth=truth)

    def locate(self, *, from_start: bool = True, **values: object) -> Outcome:
        """The causal poses; ``values`` are further settings, with ``__`` for the dots."""
        localizer = create_localizer(self.site, self._settings(values))
        if from_start:
            localizer.set_pose(self._start())
        estimates = list(pipeline.locate(self.measurements, localizer))
        return Outcome(estimates, self._score(estimates), localizer.status())

    def smooth(self, *, from_start: bool = True, **values: object) -> Outcome:
        """The smoothed poses."""
        start = self._start() if from_start else None
        estimates = smooth(self.site, self._settings(values), self.measurements, start)
        return Outcome(estimates, self._score(estimates))

    def _start(self) -> Pose:
        return Pose(*(self.truth.poses[0] + self.start_error).tolist())

    def _settings(self, values: Mapping[str, object]) -> LocalizerSettings:
        named = {name.replace("__", "."): value for name, value in values.items()}
        return LocalizerSettings.from_values({**self.values, **named}, strict=False)

    def _score(self, estimates: list[PoseEstimate]) -> Score:
        track = Trajectory.from_stamped((estimate.time_s, estimate.pose) for estimate in estimates)
        scored = score(track, self.truth, np.array([estimate.covariance for estimate in estimates]))
        assert scored is not None
        return scored


def scenario(
    name: str, duration_s: float, room: int | None = None, **values: object
) -> sim.Scenario:
    """A shipped scenario, in its own room or a random one; ``values`` have ``__`` for the dots."""
    found = io.read_scenario(name)
    if room is not None:
        found = sim.random_scenario(found, room)
    named = {key.replace("__", "."): value for key, value in values.items()}
    return found.with_values({"duration_s": duration_s, **named})

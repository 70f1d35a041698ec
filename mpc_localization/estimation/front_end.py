"""The estimator that users get: checks, the choice of method, and chips' impulse responses."""

import logging
from dataclasses import dataclass

import numpy as np

from mpc_localization.estimation.accumulator import OnlinePulse, Window, cut_window
from mpc_localization.estimation.clocks import Aligner, as_relative
from mpc_localization.estimation.delay.tones import on_grid
from mpc_localization.estimation.delay_profile import delayed
from mpc_localization.estimation.methods import METHODS, Estimator
from mpc_localization.estimation.screen import Screen
from mpc_localization.estimation.segments import on_even_tones
from mpc_localization.estimation.settings import EstimatorSettings
from mpc_localization.estimation.sounder_response import BackToBack
from mpc_localization.radio import ImpulseResponse, Paths, Snapshot, TransferFunction
from mpc_localization.radio.accumulator import AccumulatorSpectrum
from mpc_localization.radio.pulse import Pulse
from mpc_localization.radio.pulse_file import read_pulse

log = logging.getLogger(__name__)

_MOST_CHANNELS = 16  # as many as IEEE 802.15.4 has for UWB


def choose_method(snapshot: Snapshot, settings: EstimatorSettings) -> str:
    """The name of the method that runs on this snapshot; ``auto`` goes by its shape."""
    if settings.method != "auto":
        return settings.method
    if isinstance(snapshot, ImpulseResponse):
        return "sparse_ml"
    aperture = snapshot.aperture
    has_ports = snapshot.response.size > snapshot.response.shape[-1]
    if has_ports and max(len(aperture.rx), len(aperture.tx)) > 1:
        return "ekf"  # it is RIMAX on an unrelated snapshot, and quicker on the others
    return "sparse_ml" if on_grid(snapshot) else "rimax"


@dataclass(frozen=True, eq=False)
class Task:
    """A snapshot that is ready for its ``method``, which is ``None`` if it holds nothing new.

    Where the radios share no clock, ``shift_m`` has been taken off all its lengths.
    """

    snapshot: Snapshot
    method: str | None
    window: Window | None = None
    shift_m: float | None = None

    def signal(self, paths: Paths) -> Snapshot | Window:
        """What the method saw, with its ``paths`` at the lengths that they state."""
        if self.shift_m is None or paths.clock_offset_m is None or not len(paths):
            return self.window or self.snapshot
        assert isinstance(self.snapshot, TransferFunction)
        return delayed(self.snapshot, self.shift_m - paths.clock_offset_m[0])


class Solver:
    """Runs the chosen method. Unless that one remembers, tasks may come in any order."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._methods: dict[str, Estimator] = {}

    def solve(self, task: Task) -> Paths:
        """The task's paths."""
        if task.method is None:
            return no_paths(task.snapshot)
        if task.method not in self._methods:
            self._methods[task.method] = METHODS[task.method].build(self._settings)
        method = self._methods[task.method]
        if task.shift_m is not None:
            return as_relative(method.estimate(task.snapshot), task.shift_m)
        if task.window is None:
            return method.estimate(task.snapshot)
        return task.window.to_true_lengths(method.estimate(task.window.transfer))


class FrontEnd:
    """Takes any snapshot to the method that the settings name."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._given_pulse = read_pulse(settings.pulse_file) if settings.pulse_file else None
        file, columns = settings.calibration_file, settings.calibration_columns
        self._back_to_back = BackToBack(file, columns) if file else None
        self._warned = False
        self.last_task: Task | None = None
        self.reset()

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first; none in an all-zero or frozen one."""
        task = self.prepare(snapshot)
        paths = self._solver.solve(task)
        self.last_task = task
        return paths

    def prepare(self, snapshot: Snapshot) -> Task:
        """The cheap first half of :meth:`estimate`, which must see the snapshots in order."""
        if not self._screen.is_fresh(snapshot):
            self._warn_once(snapshot)
            return Task(snapshot, None)
        if self._back_to_back:
            snapshot = self._back_to_back.divided_out(snapshot)
        if isinstance(snapshot, TransferFunction):
            return self._task_for(snapshot)
        method = choose_method(snapshot, self._settings)
        spectrum = AccumulatorSpectrum.of(snapshot)
        pulse = self._pulse_for(snapshot, spectrum)
        return Task(snapshot, method, cut_window(snapshot, pulse, spectrum))

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        self._screen, self._aligner = Screen(), Aligner()
        self._solver = Solver(self._settings)
        self._online_pulses: dict[tuple[float, float], OnlinePulse] = {}

    def _task_for(self, snapshot: TransferFunction) -> Task:
        clocks, shift_m = self._settings.clocks, None
        if clocks == "separate" or (clocks == "auto" and not snapshot.aperture.common_clock):
            snapshot, shift_m = self._aligner.aligned(snapshot)
        method = choose_method(snapshot, self._settings)
        if (self._settings.method, method) == ("auto", "rimax"):
            snapshot = on_even_tones(snapshot)
            method = choose_method(snapshot, self._settings)
        return Task(snapshot, method, shift_m=shift_m)

    def _pulse_for(self, snapshot: ImpulseResponse, spectrum: AccumulatorSpectrum) -> Pulse | None:
        if self._given_pulse or not self._settings.learn_pulse:
            return self._given_pulse
        channel = snapshot.carrier_hz, snapshot.bandwidth_hz
        if channel not in self._online_pulses:
            if len(self._online_pulses) >= _MOST_CHANNELS:
                return None
            self._online_pulses[channel] = OnlinePulse()
        return self._online_pulses[channel].update(snapshot, spectrum)

    def _warn_once(self, snapshot: Snapshot) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "anchor %s at %.3f s: the signal is all zero or repeats the last one; "
                "such snapshots give no paths",
                snapshot.anchor,
                snapshot.time_s,
            )


def no_paths(snapshot: Snapshot) -> Paths:
    """An empty result with the columns that every method fills."""
    radio = snapshot if isinstance(snapshot, ImpulseResponse) else snapshot.aperture
    nothing = np.zeros(0)
    return Paths(
        snapshot.time_s,
        snapshot.anchor,
        nothing,
        gain_db=nothing,
        phase_rad=nothing,
        snr_db=nothing,
        length_sigma_m=nothing,
        bandwidth_hz=radio.bandwidth_hz,
    )

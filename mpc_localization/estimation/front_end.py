"""The estimator that users get: checks, the choice of method, and chips' impulse responses."""

import logging

import numpy as np

from mpc_localization.estimation.accumulator import cut_window
from mpc_localization.estimation.delay.tones import even_grid
from mpc_localization.estimation.interface import Estimator
from mpc_localization.estimation.methods import METHODS
from mpc_localization.estimation.screen import Screen
from mpc_localization.estimation.settings import EstimatorSettings
from mpc_localization.radio import ImpulseResponse, Paths, Snapshot, TransferFunction

log = logging.getLogger(__name__)


def choose_method(snapshot: Snapshot, settings: EstimatorSettings) -> str:
    """The name of the method that runs on this snapshot; ``auto`` goes by its shape."""
    if settings.method != "auto":
        return settings.method
    if isinstance(snapshot, ImpulseResponse):
        return "sparse_ml"
    if snapshot.response.size > snapshot.response.shape[-1]:
        from mpc_localization.estimation.array.choice import default_method

        if name := default_method(snapshot):
            return name
    return "sparse_ml" if even_grid(snapshot.aperture) else "rimax"


class FrontEnd:
    """Takes any snapshot to the method that the settings name."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._pulse = None
        self._screen = Screen()
        self._methods: dict[str, Estimator] = {}
        self._warned = False

    def estimate(self, snapshot: Snapshot) -> Paths:
        """The paths in one snapshot, shortest first; none in an all-zero or frozen one."""
        return self.solve(snapshot) if self.is_fresh(snapshot) else no_paths(snapshot)

    def is_fresh(self, snapshot: Snapshot) -> bool:
        """The first half of :meth:`estimate`, which must see the snapshots in order."""
        fresh = self._screen.is_fresh(snapshot)
        if not (fresh or self._warned):
            self._warned = True
            log.warning(
                "anchor %d at %.3f s: the signal is all zero or repeats the last one; "
                "such snapshots give no paths",
                snapshot.anchor,
                snapshot.time_s,
            )
        return fresh

    def solve(self, snapshot: Snapshot) -> Paths:
        """The second half, for a fresh snapshot."""
        name = choose_method(snapshot, self._settings)
        if name not in self._methods:
            self._methods[name] = METHODS[name].build(self._settings)
        if isinstance(snapshot, TransferFunction):
            return self._methods[name].estimate(snapshot)
        window = cut_window(snapshot, self._pulse)
        return window.to_true_lengths(self._methods[name].estimate(window.transfer))

    def reset(self) -> None:
        """Forget all earlier snapshots."""
        self._screen.reset()
        for method in self._methods.values():
            method.reset()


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

"""One sweep of a switched (time-division) sounder through all of its port pairs."""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture
from mpc_localization.radio.background import Background, port_correlation
from mpc_localization.radio.signal_model import phasors, specular_response
from mpc_localization.sim.channel import Channel
from mpc_localization.sim.switched.front_end import FrontEnd

_CROSS_POLAR_DB = -10.0  # what a bounce turns into the other polarisation
_POLARISATION_DRAWS = 1024
_PHASE_MEMORY_S = 20e-6  # of oscillators that are locked to a reference


class SwitchedSounder:
    """Measures each port pair at its own time, so that motion turns the phase across a sweep.

    Args:
        noise_power: on each tone of each pair.
        phase_noise_rad: RMS phase error between the two ends' oscillators.
        dense_concentration: of the dense multipath about the first path's azimuths (von Mises).
    """

    def __init__(
        self,
        aperture: Aperture,
        rng: np.random.Generator,
        noise_power: float,
        phase_noise_rad: float = 0.0,
        dense_concentration: float = 0.0,
    ) -> None:
        self._aperture, self._rng, self._noise_power = aperture, rng, noise_power
        self._phase_noise_rad, self._concentration = phase_noise_rad, dense_concentration
        shape = len(aperture.rx), len(aperture.tx), len(aperture.frequency_hz)
        self._front_end = FrontEnd(shape, rng)
        times_s, turns = np.unique(np.add.outer(*aperture.port_times_s()), return_inverse=True)
        self._turn_of_pair = turns.reshape(shape[:2])
        self._phase_kept = np.exp(-np.diff(times_s, prepend=-np.inf) / _PHASE_MEMORY_S)
        self._correlations: list[ComplexArray] = []
        self._window_m = SPEED_OF_LIGHT * shape[2] / aperture.bandwidth_hz
        self._bounces = np.exp(2j * np.pi * rng.random((_POLARISATION_DRAWS, 2, 2)))
        self._bounces[:, [0, 1], [1, 0]] *= 10 ** (_CROSS_POLAR_DB / 20)
        self._bounces[:, 0, 0] = 1.0

    def sweep(self, channel: Channel) -> ComplexArray:
        """The calibrated response, (rx, tx, F). Paths beyond the delay window are gated out."""
        heard = channel.length_m < self._window_m
        signal = specular_response(
            self._aperture,
            channel.length_m[heard],
            self.weights(channel)[heard],
            azimuth_elevation(channel.arrival[heard]),
            azimuth_elevation(channel.departure[heard]),
            -channel.rate_m_s[heard] * self._aperture.carrier_hz / SPEED_OF_LIGHT,
        )
        signal += self._dense(channel).draw(self._aperture, self._rng)
        return self._front_end.measure(signal * self._oscillators()[..., None], self._noise_power)

    def weights(self, channel: Channel) -> ComplexArray:
        """(P, received, sent); a specular ray keeps its polarisation matrix as long as it lives."""
        keys = np.arange(len(channel.gain))
        keys[: len(channel.rays)] = channel.rays.ids
        matrices = self._bounces[keys % _POLARISATION_DRAWS]
        matrices[np.flatnonzero(channel.rays.order == 0)] = np.diag([1.0, -1.0])
        return channel.gain[:, None, None] * matrices

    def _dense(self, channel: Channel) -> Background:
        aperture, dense = self._aperture, channel.dense
        if self._concentration or not self._correlations:
            self._correlations = []
            for array, rays in ((aperture.rx, channel.arrival), (aperture.tx, channel.departure)):
                x, y, _ = rays[channel.length_m.argmin()] if len(rays) else (1, 0, 0)
                spread = math.atan2(y, x), self._concentration
                self._correlations.append(port_correlation(array, aperture.carrier_hz, *spread))
        return Background(0.0, dense.power, dense.start_m, dense.decay_m, *self._correlations)

    def _oscillators(self) -> ComplexArray:
        """(rx, tx) phase errors: a first-order Gauss-Markov process along the schedule."""
        kept = self._phase_kept
        fresh = self._rng.normal(size=len(kept)) * np.sqrt(1 - kept**2) * self._phase_noise_rad
        phase = fresh.tolist()
        for index, share in enumerate(kept[1:].tolist(), 1):
            phase[index] += share * phase[index - 1]
        return phasors(np.array(phase)[self._turn_of_pair] / (2 * np.pi))

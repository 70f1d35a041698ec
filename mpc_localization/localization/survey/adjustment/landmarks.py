"""Mirror images that belong to no wall yet, as unknowns and equations of the adjustment."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, cauchy_weights
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.route import Stations
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.adjustment.unknowns import OFFSET, Z

_DAMPING_M = 1.0  # about the longest step of an image


@dataclass(eq=False)
class Landmarks:
    """L ``images``, each at its anchor's height, and the M paths that may come from them.

    Attributes:
        image, anchor, stations, length_m: (M,) each path's image, anchor, station and length.
        share: (M,) what each counts, for being sure and for being independent.
    """

    images: ComplexArray
    image: IntArray
    anchor: IntArray
    stations: Stations
    length_m: FloatArray
    share: FloatArray
    sigma_m: float

    def constrain(self, equations: Equations, state: State, slack_m: float) -> None:
        """Add the paths' lengths."""
        self._columns = equations.declare(2 * len(self.images), _DAMPING_M).reshape(-1, 2)
        start = np.array([state.unknowns.anchor(key) for key in self.anchor.tolist()])
        away = self.images[self.image] - places(state.route.antennas(self.stations))
        rise_m = state.values[start + Z] - self.stations.height_m
        distance_m = np.hypot(np.abs(away), rise_m)
        residual_m = self.length_m - distance_m - state.values[start + OFFSET]
        by_image = np.column_stack([away.real, away.imag]) / distance_m[:, None]
        equations.add(
            residual_m,
            self.share * cauchy_weights(residual_m, np.hypot(self.sigma_m, slack_m)),
            *((self._columns[self.image, axis], by_image[:, axis]) for axis in range(2)),
            *((start + Z, rise_m / distance_m), (start + OFFSET, 1.0)),
            *state.route.terms(self.stations, -by_image),
        )

    def move(self, step: FloatArray) -> None:
        """Take a step of all the adjustment's unknowns."""
        self.images = self.images + places(step[self._columns])

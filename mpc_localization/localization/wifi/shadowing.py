"""How much of each access point's shadowing is new since it was last heard."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray

STILL_M = 0.03  # a quarter wavelength: within it even the fading stays as it is
_MEMORY_M = 80.0  # about as far back as levels still bear on the pose
_SPACING_M = 1.0
_MOST_PASSES = 3.0


@dataclass(frozen=True, eq=False)
class Change:
    """For m readings.

    Attributes:
        travel_m: since each access point was last heard; zero the first time.
        kept: the correlation with its shadowing then; zero the first time.
        repeats: how many of its readings, this one included, come from this very spot.
    """

    travel_m: FloatArray
    kept: FloatArray
    repeats: FloatArray


class Shadowing:
    """Correlation falls as ``exp(-travel / distance)``, and not while the robot is parked."""

    def __init__(self, count: int, distance_m: float) -> None:
        self._distance_m = distance_m
        self._heard_at = np.full((count, 3), np.inf)
        self._repeats = np.zeros(count)
        self._track: deque[complex] = deque(maxlen=round(_MEMORY_M / _SPACING_M))
        self.passes = 1.0

    def forget(self, rows: IntArray | slice = slice(None)) -> None:
        """Treat the next readings of these access points as their first."""
        self._heard_at[rows] = np.inf

    def advance(self, rows: IntArray, places: FloatArray) -> Change:
        """Note that these access points were heard at these (m, 3) places of the trail."""
        travel_m = np.sqrt(((places - self._heard_at[rows]) ** 2).sum(axis=1))
        moved = travel_m >= STILL_M
        travel_m *= moved
        self._heard_at[rows[moved]] = places[moved]
        self._repeats[rows] = np.where(moved, 1.0, self._repeats[rows] + 1)
        kept = np.exp(-travel_m / self._distance_m)
        return Change(np.where(np.isfinite(travel_m), travel_m, 0.0), kept, self._repeats[rows])

    def visit(self, x: float, y: float) -> None:
        """Count in ``passes`` how often the robot has come by here of late.

        Shadowing belongs to the place. A second lap meets the first lap's errors again, which a
        Markov process cannot express, so its variance is multiplied by the passes instead.
        """
        here = complex(x, y)
        if self._track and abs(here - self._track[-1]) < _SPACING_M:
            return
        self._track.append(here)
        this_pass = round(3 * self._distance_m / _SPACING_M) + 1
        apart_m = np.abs(np.array(self._track)[:-this_pass] - here)
        earlier = np.exp(-apart_m / self._distance_m).sum() * _SPACING_M / (2 * self._distance_m)
        self.passes = min(1 + float(earlier), _MOST_PASSES)

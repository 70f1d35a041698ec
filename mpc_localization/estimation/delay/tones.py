"""The evenly spaced tones that the delay estimators need."""

import functools
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.errors import InputError
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Snapshot, TransferFunction

FEWEST_TONES, MOST_TONES = 8, 65_536
# Of the spacing. It admits frequencies that were stored in single precision.
_EVEN_WITHIN = 2e-3


@dataclass(frozen=True, eq=False)
class ToneGrid:
    """Evenly spaced tones; ``order`` sorts them, and they resolve ``bin_m`` of path length."""

    order: IntArray
    carrier_hz: float
    bandwidth_hz: float
    bin_m: float


@functools.lru_cache(maxsize=16)
def even_grid(aperture: Aperture) -> ToneGrid | None:
    """The aperture's tones as a grid, or ``None`` if they are not evenly spaced."""
    order = np.argsort(aperture.frequency_hz)
    tones = aperture.frequency_hz[order]
    if not FEWEST_TONES <= len(tones) <= MOST_TONES:
        raise InputError(
            f"delay estimation takes {FEWEST_TONES} to {MOST_TONES} tones, not {len(tones)}"
        )
    even, spacing = np.linspace(tones[0], tones[-1], len(tones), retstep=True)
    if np.abs(tones - even).max() > _EVEN_WITHIN * spacing:
        return None
    bandwidth_hz = aperture.bandwidth_hz
    return ToneGrid(order, aperture.carrier_hz, bandwidth_hz, SPEED_OF_LIGHT / bandwidth_hz)


def grid_and_ports(snapshot: Snapshot) -> tuple[ToneGrid, int]:
    """The tones of a transfer function, and how many pairs of ports it has."""
    if not isinstance(snapshot, TransferFunction):
        raise InputError("this method takes transfer functions; create_estimator converts CIRs")
    grid = even_grid(snapshot.aperture)
    if grid is None:
        raise InputError("this method needs evenly spaced tones; the method rimax takes any")
    return grid, snapshot.response.size // len(grid.order)

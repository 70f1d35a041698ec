"""A snapshot's tones on an even grid, which the delay estimators need. It may have gaps."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.errors import InputError
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Snapshot, TransferFunction
from mpc_localization.radio.snapshots import measured_tones

FEWEST_TONES, MOST_TONES = 8, 65_536
# Of the spacing. The first admits frequencies that were stored in single precision.
_EVEN_WITHIN, _NEAR_WITHIN = 2e-3, 0.15
_LEAST_FILLED = 0.6  # with more gaps, side lobes are nearly as high as paths


@dataclass(frozen=True, eq=False)
class ToneGrid:
    """Evenly spaced slots; ``order`` sorts them, and they resolve ``bin_m`` of path length.

    Unless every slot holds a tone, and exactly so, ``offsets`` says by how many spacings each
    tone is off its slot, or NaN for none.
    """

    order: IntArray
    carrier_hz: float
    bandwidth_hz: float
    offsets: FloatArray | None = None

    @functools.cached_property
    def places(self) -> FloatArray:
        """Each slot's tone, in bandwidths from the carrier."""
        slots = np.arange(len(self.order)) + (0 if self.offsets is None else self.offsets)
        return (slots + 0.5) / len(slots) - 0.5

    @property
    def bin_m(self) -> float:
        """c / bandwidth."""
        return SPEED_OF_LIGHT / self.bandwidth_hz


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
    return ToneGrid(order, aperture.carrier_hz, aperture.bandwidth_hz)


def on_grid(snapshot: Snapshot) -> tuple[ToneGrid, TransferFunction] | None:
    """The grid, and the snapshot with a value for each slot; ``None`` if the tones fit no grid."""
    if not isinstance(snapshot, TransferFunction):
        raise InputError("this method takes transfer functions; create_estimator converts CIRs")
    grid, response = even_grid(snapshot.aperture), snapshot.response
    # The quickest tests for zeros and NaN.
    if (
        grid
        and np.count_nonzero(response) == response.size
        and np.vdot(response, response).real > 0
    ):
        return grid, snapshot
    ports = response.reshape(-1, 1, response.shape[-1])
    is_live = measured_tones(ports.T)
    ports = ports[is_live] if is_live.any() else ports
    known = ~np.isnan(ports).any(axis=(0, 1))
    # Zeros are values only where too little would be left without them.
    for usable in (known & ports.any(axis=(0, 1)), known):
        if nearest := _nearest_grid(snapshot.aperture, usable.tobytes()):
            grid, tones, slots = nearest
            filled = np.zeros((len(ports), 1, len(grid.order)), complex)
            filled[..., slots] = ports[..., tones]
            return grid, dataclasses.replace(snapshot, response=filled)
    return None


def on_even_grid(snapshot: Snapshot, method: str) -> tuple[ToneGrid, TransferFunction]:
    """For the papers' methods, which know no gaps."""
    placed = on_grid(snapshot)
    if placed is None or placed[0].offsets is not None:
        raise InputError(f"{method} needs evenly spaced tones, none missing; auto takes any")
    return placed


@functools.lru_cache(maxsize=16)
def _nearest_grid(aperture: Aperture, mask: bytes) -> tuple[ToneGrid, IntArray, IntArray] | None:
    """With the usable tones in rising order, and the slot of each."""
    usable: BoolArray = np.frombuffer(mask, bool)
    order = np.argsort(aperture.frequency_hz)
    tones = order[usable[order]]
    if len(tones) < FEWEST_TONES:
        return None
    tones_hz = aperture.frequency_hz[tones]
    gaps_hz = np.diff(tones_hz)
    usual = np.abs(gaps_hz / np.sort(gaps_hz)[len(gaps_hz) // 2] - 1) < 0.5
    steps = np.maximum(np.rint(gaps_hz / gaps_hz[usual].mean()), 1)
    count = int(steps.sum()) + 1
    if count > min(len(tones) / _LEAST_FILLED, MOST_TONES):
        return None
    slots = np.append(0, steps.cumsum()).astype(int)
    places = slots - (count - 1) / 2
    spacing_hz, carrier_hz = np.polyfit(places, tones_hz, 1).tolist()
    offsets = np.full(count, np.nan)
    offsets[slots] = (tones_hz - carrier_hz) / spacing_hz - places
    worst = np.abs(offsets[slots]).max()
    if worst > _NEAR_WITHIN:
        return None
    is_even = count == len(tones) and worst < _EVEN_WITHIN
    grid = ToneGrid(np.arange(count), carrier_hz, count * spacing_hz, None if is_even else offsets)
    return grid, tones, slots

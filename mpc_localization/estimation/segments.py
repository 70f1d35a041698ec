"""Sweeps in segments, and other tones that fit no even grid, for the estimators that need one."""

import dataclasses
import functools
import logging

import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.estimation.delay.tones import FEWEST_TONES, on_grid
from mpc_localization.estimation.delay_profile import over_delay, usable_ports
from mpc_localization.estimation.sounder_response import resampled
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, TransferFunction

log = logging.getLogger(__name__)

_COMPACT_SHARE = 0.9  # of the power, within a quarter of the range of lengths
_NEAR = 0.1  # of a step
_QUICK_TONES, _MOST_TONES = 512, 2048  # for RIMAX, which takes the tones as they are


def on_even_tones(snapshot: TransferFunction) -> TransferFunction:
    """Where RIMAX would be slow, refuse it, or use one port for want of positions.

    Kept are the tones on the coarsest segment's grid; or else a short channel is interpolated; or
    else the longest segment stands for the sweep.
    """
    tones_hz, ports = usable_ports(snapshot)
    if len(tones_hz) < FEWEST_TONES:
        return snapshot
    slots = np.ptp(tones_hz) / np.median(np.diff(np.sort(tones_hz)))
    if len(ports) == 1 and slots <= _QUICK_TONES:
        return snapshot
    choices = _choices(snapshot.aperture)
    if choices and on_grid(thinned := _only(snapshot, *choices[0])):
        return _stated(thinned, snapshot.aperture)
    power, window_m = over_delay(tones_hz, ports, signed=True)
    near = np.roll(power, len(power) // 8 - power.argmax())[: len(power) // 4]
    if len(ports) > 1 and near.sum() > _COMPACT_SHARE * power.sum():
        aperture = _evened(snapshot.aperture, window_m)
        response = resampled(snapshot, aperture.frequency_hz)
        if on_grid(drawn := dataclasses.replace(snapshot, response=response, aperture=aperture)):
            return drawn
    if choices and max(slots, len(tones_hz)) >= _MOST_TONES:
        return _stated(_only(snapshot, *choices[1]), snapshot.aperture)
    return snapshot


def _only(snapshot: TransferFunction, tones: IntArray, aperture: Aperture) -> TransferFunction:
    return dataclasses.replace(snapshot, response=snapshot.response[..., tones], aperture=aperture)


def _stated(snapshot: TransferFunction, whole: Aperture) -> TransferFunction:
    tones_hz = snapshot.aperture.frequency_hz
    _say_once(
        f"the sweep's segments share no grid, so {len(tones_hz)} of its {len(whole.frequency_hz)} "
        f"tones are used, from {tones_hz[0] / 1e9:g} to {tones_hz[-1] / 1e9:g} GHz"
    )
    return snapshot


_say_once = functools.lru_cache(maxsize=16)(log.warning)


@functools.lru_cache(maxsize=16)
def _choices(aperture: Aperture) -> list[tuple[IntArray, Aperture]]:
    """The tones on the coarsest segment's grid, and those of the longest segment."""
    order = np.argsort(aperture.frequency_hz)
    tones_hz = aperture.frequency_hz[order]
    steps_hz = np.diff(tones_hz)
    ends = np.flatnonzero(np.abs(np.diff(steps_hz)) > 0.01 * steps_hz[1:]) + 1
    runs = [run for run in np.split(np.arange(len(steps_hz)), ends) if len(run) >= FEWEST_TONES]
    if not runs:
        return []
    coarsest = max(runs, key=lambda run: steps_hz[run].mean())
    places = (tones_hz - tones_hz[coarsest[0]]) / steps_hz[coarsest].mean()
    off = np.abs(places - places.round())
    near = np.argsort(off)[: np.count_nonzero(off < _NEAR)]
    thinned = near[np.unique(places[near].round(), return_index=True)[1]]
    longest = max(runs, key=len)
    return [
        (order[kept], dataclasses.replace(aperture, frequency_hz=tones_hz[kept]))
        for kept in (thinned, np.append(longest, longest[-1] + 1))
    ]


@functools.lru_cache(maxsize=16)
def _evened(aperture: Aperture, window_m: float) -> Aperture:
    low_hz, high_hz = aperture.frequency_hz.min(), aperture.frequency_hz.max()
    count = round((high_hz - low_hz) * window_m / SPEED_OF_LIGHT) + 1
    return dataclasses.replace(aperture, frequency_hz=np.linspace(low_hz, high_hz, count))

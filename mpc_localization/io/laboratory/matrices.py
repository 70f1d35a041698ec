"""Which variable is the channel, over frequency or over delay, and what its axes are."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.io.laboratory.sweeps import Fields, Sweep
from mpc_localization.io.laboratory.taps import FEWEST_TONES, over_frequency, sampled_rows

_AXES = ("snapshot", "rx", "tx", "tone")
_MOST_UNNAMED_PORTS = 8
_CHANNEL_NAME = re.compile(r"(.*\.)?(h|h_?[ft]|s_?21|ctf|cfr|csi|c?ir)", re.I)
_PART_NAMES = (("real", "imag"), ("Real", "Imag"), ("re", "im"), ("Re", "Im"), ("I", "Q"))


def sweeps_in(fields: Fields) -> Iterator[Sweep]:
    """The sweeps of a file whose variables ``fields`` holds."""
    if "first_path_index" in fields.variables:
        raise InputError("holds a UWB chip's responses, which are read from snapshots.npz")
    signal, is_cir = _signal(fields)
    tones, delays, times = (_vector(fields, name) for name in ("frequency_hz", "delay_s", "time_s"))
    sizes = [len(axis) for axis in (tones, delays) if axis is not None]
    if tones is None and (delays is not None or fields.get("tap_s") is not None):
        is_cir = True
    if not np.iscomplexobj(signal) and not (is_cir and signal.min() < 0 < signal.max()):
        raise InputError("the channel has no phase: name response_imag or phase_deg too")
    positions = fields.positions()
    signal = _arranged(signal, _tone_axis(signal, sizes, is_cir), times, positions, fields)
    if is_cir is None:
        rows = sampled_rows(signal, -1)
        is_cir = _peak(rows) > _peak(np.fft.ifft(rows, norm="ortho"))
    if tones is not None:
        tones = np.linspace(tones[0], tones[1], signal.shape[-1]) if len(tones) == 2 else tones
        carrier_hz = fields.get("carrier_hz")
        if tones.min() < 0 or (carrier_hz is not None and 1e6 < tones.max() < carrier_hz.max() / 2):
            tones = _from_baseband(tones, fields)
        tones = fields.in_hertz("frequency_hz", tones)
    if is_cir:
        tones, signal = over_frequency(signal, tones, delays, fields)
    elif tones is None and (bandwidth_hz := fields.number("bandwidth_hz")):
        offsets = np.fft.fftshift(np.fft.fftfreq(signal.shape[-1], 1 / bandwidth_hz))
        tones = _from_baseband(offsets, fields)
    if tones is None or len(tones) != signal.shape[-1]:
        raise InputError(
            f"the response has {signal.shape[-1]} tones: name their frequencies with --column "
            f"frequency_hz:=NAME, or frequency_hz:=FIRST:LAST; {fields.listing()}"
        )
    if times is not None and (len(times) != len(signal) or not np.isfinite(times).all()):
        raise InputError(f"time_s must be a finite number for each of {len(signal)} snapshots")
    has_clock = (clock := fields.get("common_clock")) is None or bool(clock.all())
    anchors = np.ravel(1 if (ids := fields.get("anchor")) is None else ids.real)
    if len(anchors) not in (1, len(signal)) or np.any(anchors != anchors.round()):
        raise InputError(
            f"anchor must be a whole number, or one for each of {len(signal)} snapshots"
        )
    anchors = np.broadcast_to(anchors, len(signal))
    for row in range(len(signal)) if times is None else np.lexsort((anchors, times)):
        time_s = None if times is None else float(times[row])
        yield Sweep(tones, signal[row], positions, int(anchors[row]), time_s, has_clock)


def _from_baseband(offset_hz: FloatArray, fields: Fields) -> FloatArray:
    if (span_hz := float(np.ptp(offset_hz))) < 1e4:
        raise InputError(f"the band is {span_hz:g} Hz wide; name its unit, as in frequency_mhz")
    return offset_hz + fields.carrier_hz(span_hz)


def _vector(fields: Fields, name: str) -> FloatArray | None:
    """An axis, which may have been saved again with each snapshot."""
    if (values := fields.get(name)) is None:
        return None
    for axis in range(values.ndim):
        if (values == (first := values.take([0], axis))).all() and name != "time_s":
            values = first
    is_axis = values.size == max(values.shape) and not np.iscomplexobj(values)
    return values.ravel().astype(float) if is_axis and values.size > (name != "time_s") else None


def _signal(fields: Fields) -> tuple[NDArray[Any], bool | None]:
    """The channel's values, and whether they are over delay, if their name tells."""
    is_named = any(ours.startswith(("response", "cir")) for ours in fields.columns)
    for name in ("response", "cir"):
        if is_named and not any(ours.startswith(name) for ours in fields.columns):
            continue
        parts = (name, f"{name}_real", f"{name}_imag", "response_db", "phase_rad")
        whole, real, imaginary, level_db, phase = map(fields.get, parts)
        real = whole if real is None else real
        if len({part.shape for part in (real, imaginary, level_db, phase) if part is not None}) > 1:
            raise InputError(f"the parts of the {name} differ in shape; {fields.listing()}")
        if phase is not None and (real is not None or level_db is not None):
            size = real if level_db is None else 10 ** (level_db / 20)
            return size * np.exp(1j * phase), name == "cir"
        if real is not None:
            return real if imaginary is None else real + 1j * imaginary, name == "cir"
    variables = {k: v for k, v in fields.variables.items() if v.size >= FEWEST_TONES}
    found = {name: values for name, values in variables.items() if np.iscomplexobj(values)}
    for name, values in variables.items():
        for real_word, imaginary_word in _PART_NAMES:
            other = imaginary_word.join(name.rsplit(real_word, 1))
            if other != name and other in variables and variables[other].shape == values.shape:
                found[name] = values + 1j * variables[other]
    if len(found) > 1:
        found = {name: values for name, values in found.items() if _CHANNEL_NAME.fullmatch(name)}
        found = {"H": found["H"]} if found.keys() == {"H", "h"} else found
        for name in found if len(found) == 1 else ():
            fields.say(f"the channel is taken from {name}; --column response:=NAME names another")
    if len(found) != 1 or is_named:
        raise InputError(
            "name the complex channel with --column response:=NAME for H(f), cir:=NAME for h(tau), "
            "response_real and response_imag, or response_db and phase_deg; " + fields.listing()
        )
    return next(iter(found.values())), None


def _peak(rows: ComplexArray) -> float:
    """How uneven the mean power is along the rows. A channel's is far more so over delay."""
    return float(rows.shape[1] * np.sum(np.sum(np.abs(rows) ** 2, axis=0) ** 2))


def _tone_axis(signal: NDArray[Any], sizes: list[int], is_cir: bool | None) -> int:
    """The axis that is as long as the frequencies or delays; of several, the most peaked."""
    axes = [axis for axis, size in enumerate(signal.shape) if size >= FEWEST_TONES]
    if not axes:
        raise InputError(f"the channel has the shape {signal.shape}: under {FEWEST_TONES} tones")

    def peak(axis: int) -> float:
        rows = sampled_rows(signal, axis)
        over_delay = np.fft.ifft(rows, norm="ortho")[:, 1:]  # what does not change peaks at zero
        return max(_peak(rows) * (is_cir is not False), _peak(over_delay) * (not is_cir))

    return max([axis for axis in axes if signal.shape[axis] in sizes] or axes, key=peak)


def _arranged(
    signal: NDArray[Any],
    tone_axis: int,
    times: FloatArray | None,
    positions: dict[str, FloatArray],
    fields: Fields,
) -> NDArray[Any]:
    """(N, rx, tx, F). Axes with one role are joined as by MATLAB's ``(:)``."""
    shape = [size for size in signal.shape if size > 1]
    roles = {tone_axis - signal.shape[:tone_axis].count(1): "tone"}
    if "axes" in fields.columns:
        roles = dict(enumerate(re.split(r"[\s,]+", fields.columns["axes"].lower())))
        if len(roles) != len(shape) or not {"tone"} <= set(roles.values()) <= set(_AXES):
            raise InputError(f"axes must name each of {shape} as one of {', '.join(_AXES)}")
    counts = {name[:2]: len(places) for name, places in positions.items()}
    for role, count in (counts | ({} if times is None else {"snapshot": len(times)})).items():
        free = [axis for axis in range(len(shape)) if axis not in roles]
        runs = [free[a:b] for a in range(len(free)) for b in range(a + 1, len(free) + 1)]
        runs = sorted((run for run in runs if math.prod(shape[a] for a in run) == count), key=len)
        roles |= dict.fromkeys(runs[0] if runs else (), role)
    free = [axis for axis in range(len(shape)) if axis not in roles]
    ends = [end for end in ("rx", "tx") if end not in counts]
    sizes = [shape[axis] for axis in free]
    is_matrix = len(free) == 2 == len(ends) and max(sizes) <= max(min(sizes), _MOST_UNNAMED_PORTS)
    if free and times is None and not is_matrix:
        odd_one = max(free[::-1], key=lambda axis: (sizes.count(shape[axis]) == 1, shape[axis]))
        roles[odd_one] = "snapshot"
    for axis in free:
        if axis not in roles:
            roles[axis] = ends.pop(0) if ends else "snapshot"
    if len(free) > 1:
        names = ",".join(roles[axis] for axis in range(len(shape)))
        fields.say(f"the axes {shape} are read as {names}; --column axes:=... gives another order")
    groups = [[axis for axis in range(len(shape))[::-1] if roles[axis] == role] for role in _AXES]
    ordered = signal.reshape(shape).transpose([axis for group in groups for axis in group])
    return ordered.reshape([math.prod(shape[axis] for axis in group) for group in groups])

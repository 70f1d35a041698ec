"""The sounder's own response, from a back-to-back sweep, and responses on other tones."""

import dataclasses
import functools
import itertools
import re

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError, SettingError, errors_at
from mpc_localization.estimation.clocks import Aligner, strongest_length_m
from mpc_localization.estimation.delay_profile import delayed, usable_ports
from mpc_localization.radio import SPEED_OF_LIGHT, Aperture, Snapshot, TransferFunction

_MOST_SWEEPS = 1000
_WEAKEST_SHARE = 10 ** (-25 / 20)  # dividing by less of the usual amplitude would only raise noise
_WIDEST_GAP = 4.5  # in spacings; no curve is drawn across more


def resampled(snapshot: TransferFunction, tones_hz: FloatArray) -> ComplexArray:
    """(rx, tx, F) on these tones, or NaN. Only the strongest delay may turn the phase quickly."""
    if np.array_equal(snapshot.aperture.frequency_hz, tones_hz):
        return snapshot.response
    from scipy.interpolate import CubicSpline

    length_m = strongest_length_m(snapshot)
    own_hz, first = np.unique(snapshot.aperture.frequency_hz, return_index=True)
    flat = delayed(snapshot, -length_m).response[..., first]
    is_known = np.isfinite(flat).any(axis=(0, 1))
    own_hz, gaps_hz = own_hz[is_known], np.diff(own_hz[is_known])
    values = CubicSpline(own_hz, np.nan_to_num(flat[..., is_known]), axis=-1)(tones_hz)
    nearest = np.interp(tones_hz, own_hz, np.arange(len(own_hz))).round().astype(int)
    off_hz = np.abs(own_hz[nearest] - tones_hz)
    is_inside = (tones_hz > own_hz[0]) & (tones_hz < own_hz[-1])
    values[..., off_hz > np.median(gaps_hz) * np.where(is_inside, _WIDEST_GAP / 2, 0.1)] = np.nan
    return np.asarray(values * np.exp(-2j * np.pi * tones_hz * length_m / SPEED_OF_LIGHT))


class BackToBack:
    """The mean of a file's sweeps, which is divided out of each snapshot."""

    def __init__(self, file: str, columns: str) -> None:
        from mpc_localization.geometry import Site
        from mpc_localization.io import read_recording

        parts = re.split(r"(?:^|\s+)(\w+):=", columns.strip())
        if parts[0]:
            raise SettingError("estimator.calibration_columns: write them as response:=H ...")
        mapping = dict(zip(parts[1::2], parts[2::2], strict=True))
        snapshots = read_recording(file, site=Site(), columns=mapping).snapshots
        self._file = file
        with errors_at(file):
            self._sweep = _mean(list(itertools.islice(snapshots, _MOST_SWEEPS)))
        self._inverse = functools.lru_cache(16)(self._inverse_on)

    def divided_out(self, snapshot: Snapshot) -> TransferFunction:
        """Tones that the sweep lacks, or hardly passes, become NaN."""
        if not isinstance(snapshot, TransferFunction):
            raise InputError("a chip's impulse response takes a pulse_file, not a calibration_file")
        ours, theirs = self._sweep.response.shape[:2], snapshot.response.shape[:2]
        if any(size not in (1, other) for size, other in zip(ours, theirs, strict=True)):
            raise InputError.at(self._file, None, f"has {ours} ports, but the snapshot {theirs}")
        response = snapshot.response * self._inverse(snapshot.aperture)
        return dataclasses.replace(snapshot, response=response)

    def _inverse_on(self, aperture: Aperture) -> ComplexArray:
        response = resampled(self._sweep, aperture.frequency_hz)
        if np.isfinite(response).mean() < 0.5:
            low, high = np.sort(self._sweep.aperture.frequency_hz)[[0, -1]] / 1e9
            cause = f"covers {low:g} to {high:g} GHz, which is under half of the snapshot's band"
            raise InputError.at(self._file, None, cause)
        size = np.nan_to_num(np.abs(response))
        is_passed = size > _WEAKEST_SHARE * np.quantile(size, 0.9, axis=-1, keepdims=True)
        return np.divide(1, response, out=np.full_like(response, np.nan), where=is_passed)


def _mean(snapshots: list[Snapshot]) -> TransferFunction:
    sweeps = [each for each in snapshots if isinstance(each, TransferFunction)]
    if not sweeps or len({(each.aperture, each.response.shape) for each in sweeps}) > 1:
        raise InputError("a calibration must hold sweeps, all of the same tones and ports")
    if len(usable_ports(sweeps[0])[0]) < 2 or not np.nan_to_num(sweeps[0].response).any():
        raise InputError("the calibration holds no signal")
    if not sweeps[0].aperture.common_clock:
        aligner = Aligner()
        sweeps = [aligner.aligned(each)[0] for each in sweeps]
    responses = np.array([each.response for each in sweeps])
    turns = np.angle(np.nansum(responses * responses[0].conj(), axis=(1, 2, 3)))
    mean = (responses.T * np.exp(-1j * turns)).T.mean(axis=0)
    return dataclasses.replace(sweeps[0], response=mean)

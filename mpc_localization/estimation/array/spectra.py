"""Angular spectra: Bartlett, MVDR and MUSIC, (3.10) to (3.14) of Salmi (2009).

They treat the tones and the other end's ports as looks at one array. They ignore port times
and dense multipath, and serve for plots and as yardsticks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation.array.intake import Intake
from mpc_localization.estimation.array.model import End, Model
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.radio import TransferFunction

SPECTRA = ("bartlett", "mvdr", "music")
_LOADING = 1e-6  # of the mean eigenvalue, so that a covariance of low rank can be inverted
_PROFILE_ELEVATIONS = np.radians([-30.0, -15.0, 0.0, 15.0, 30.0])


class DelayAngleProfile(NamedTuple):
    """``power`` (lengths, azimuths), as received: the elements' gain is in it."""

    length_m: FloatArray
    azimuth_rad: FloatArray
    power: FloatArray


class Spectra:
    """The spectra of one snapshot; ``end`` is ``"rx"`` for arrival or ``"tx"`` for departure."""

    def __init__(self, snapshot: TransferFunction) -> None:
        self._model, self._response = Intake(ArraySettings(use_port_times=False)).take(snapshot)

    def azimuth_ends(self) -> list[str]:
        """The ends that can observe azimuth."""
        return [end for end in ("rx", "tx") if _end(self._model, end).coverage.reported[0]]

    def angular(
        self,
        method: str,
        azimuth_rad: ArrayLike,
        elevation_rad: ArrayLike = 0.0,
        *,
        end: str = "rx",
        sources: int | None = None,
    ) -> FloatArray:
        """Power over these directions, in their broadcast shape, for the best polarisation.

        MUSIC takes the number of ``sources`` from the eigenvalues (MDL) unless it is given.
        """
        if method not in SPECTRA:
            raise InputError(f"a spectrum is one of {', '.join(SPECTRA)}, not {method!r}")
        looks = self._by_port(end)
        looks = looks.reshape(len(looks), -1).astype(complex)
        values, vectors = np.linalg.eigh(looks @ looks.conj().T / looks.shape[1])
        values = np.maximum(values, _LOADING * values.mean() + np.finfo(float).tiny)
        if method == "music":
            sources = _count_sources(values, looks.shape[1]) if sources is None else sources
            if not 0 <= sources < len(values):
                raise InputError(f"MUSIC needs fewer sources than its {len(values)} ports")
            weights = (np.arange(len(values)) < len(values) - sources).astype(float)
        else:
            weights = values if method == "bartlett" else 1 / values
        directions = np.stack(np.broadcast_arrays(azimuth_rad, elevation_rad), axis=-1).astype(
            float
        )
        beams = (
            _end(self._model, end).manifold.subspaces(directions.reshape(-1, 2)) @ vectors.conj()
        )
        extremes = np.linalg.eigvalsh((beams * weights) @ beams.conj().swapaxes(1, 2))
        least = np.maximum(extremes[:, 0], np.finfo(float).eps * weights.max())
        return (extremes[:, -1] if method == "bartlett" else 1 / least).reshape(
            directions.shape[:-1]
        )

    def delay_angle(self, end: str = "rx", azimuths: int = 180) -> DelayAngleProfile:
        """Bartlett's spectrum at each delay, under a Hann window, at the best elevation."""
        tones, array = self._model.tones, _end(self._model, end)
        frequency_hz = self._model.aperture.frequency_hz
        window = (
            np.cos(np.pi * (frequency_hz - frequency_hz.mean()) / self._model.aperture.bandwidth_hz)
            ** 2
        )
        to_delays = (tones.steering(tones.grid_m).conj() * window / window.sum()).T
        signals = (self._by_port(end) @ to_delays).transpose(2, 0, 1)
        covariance = signals @ signals.conj().swapaxes(1, 2) / signals.shape[2]
        azimuth = (np.arange(azimuths) + 0.5) * 2 * np.pi / azimuths - np.pi
        power = np.zeros((len(covariance), azimuths))
        for elevation in _PROFILE_ELEVATIONS if array.coverage.fitted[1] else [0.0]:
            directions = np.column_stack([azimuth, np.full(azimuths, elevation)])
            beams = array.manifold.subspaces(directions)
            projectors = (beams.conj().swapaxes(1, 2) @ beams).reshape(azimuths, -1)
            seen = (covariance.reshape(len(covariance), -1) @ projectors.T).real
            power = np.maximum(power, seen * array.manifold.visible(directions))
        return DelayAngleProfile(tones.grid_m, azimuth, power)

    def _by_port(self, end: str) -> ComplexArray:
        """(this end's ports, the other's, tones)."""
        if not any(_end(self._model, end).coverage.reported):
            raise InputError(
                f"the {end} end cannot observe an angle, so it has no angular spectrum"
            )
        return self._response if end == "rx" else self._response.swapaxes(0, 1)


def _end(model: Model, end: str) -> End:
    if end not in ("rx", "tx"):
        raise InputError(f"an end is 'rx' or 'tx', not {end!r}")
    return model.rx if end == "rx" else model.tx


def _count_sources(rising: FloatArray, looks: int) -> int:
    """Minimum description length (Wax and Kailath 1985)."""
    noise = np.arange(1, len(rising) + 1)
    sources = len(rising) - noise
    misfit = noise * np.log(np.cumsum(rising) / noise) - np.cumsum(np.log(rising))
    length = looks * misfit + sources * (2 * len(rising) - sources) * np.log(looks) / 2
    return int(sources[length.argmin()])

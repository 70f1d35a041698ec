"""One array's response as a function of direction, in the form that the estimators use."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry.rays import azimuth_elevation, unit_vectors
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray

_SLOPE_STEP_RAD = 1e-6
_SAMPLES = 600
_VISIBLE_DB = -25.0  # directions in which the whole array is deafer than this are not searched
_HEARD_WELL_DB, _DEAFNESS_DB = -10.0, 3.5
_SECOND_POLARISATION = 0.1  # the least power of a second polarisation for it to be estimated
_PURE = 0.99


class Manifold:
    """Steering vectors of unit norm about the array's centroid.

    A path's weight is then what the array receives of it, which hardly depends on the path's
    direction, even on the flank of a horn. That keeps the fit well conditioned.

    Attributes:
        polarisations: the letters of the one or two that the array can tell apart.
        samples: (N, 2) azimuths and elevations, spread evenly over where the array can see.
    """

    def __init__(self, array: AntennaArray, carrier_hz: float) -> None:
        self.ports, self._carrier_hz = len(array), carrier_hz
        centroid = array.positions_m.mean(axis=0)
        self.array = AntennaArray(array.positions_m - centroid, array.pattern)
        self._centre = AntennaArray(centroid[None])
        sphere = _even_sphere(_SAMPLES)
        waves = self.array.response(sphere[:, 0], sphere[:, 1], carrier_hz)
        power = (np.abs(waves) ** 2).sum(axis=(1, 2))
        self._most_power = float(power.max())
        self._least_power = self._most_power * 10 ** (_VISIBLE_DB / 10)
        self._mixture, self.polarisations = _polarisations(waves[power >= self._least_power])
        self.samples = sphere[self.visible(sphere)]

    def _response(self, directions: FloatArray) -> ComplexArray:
        waves = self.array.response(directions[:, 0], directions[:, 1], self._carrier_hz)
        if self._mixture is None:
            return waves
        return self._mixture[0] * waves[:, :1] + self._mixture[1] * waves[:, 1:]

    def power(self, directions: FloatArray) -> FloatArray:
        """(N,) power gain of all ports together, for (N, 2) azimuths and elevations."""
        return (np.abs(self._response(directions)) ** 2).sum(axis=(1, 2))

    def visible(self, directions: FloatArray) -> np.ndarray:
        """(N,) whether the array hears enough from there."""
        return self.power(directions) >= self._least_power

    def steering(self, directions: FloatArray) -> ComplexArray:
        """(N, polarisations, ports), each of unit Frobenius norm."""
        return self._normalised(directions)[0]

    def with_slopes(self, directions: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The steering vector (N, 3, polarisations, ports) and the deafness (N, 3).

        Each value is followed by its slopes in azimuth and elevation. Deafness counts, in
        deviations, how unlikely a path is for lying where the array hardly hears: without it, a
        weak path in a beam could be fitted as an absurdly strong one outside.
        """
        if self.array.pattern is None:
            return self._isotropic_slopes(directions), np.zeros((len(directions), 3))
        nudged = directions[:, None] + _SLOPE_STEP_RAD * np.array([[0, 0], [1, 0], [0, 1]])
        vectors, power = self._normalised(nudged.reshape(-1, 2))
        vectors = vectors.reshape(len(directions), 3, *vectors.shape[1:])
        gain_db = 10 * np.log10(power / self._most_power).reshape(-1, 3)
        deafness = np.maximum(_HEARD_WELL_DB - gain_db, 0) / _DEAFNESS_DB
        for values in (vectors, deafness):
            values[:, 1:] = (values[:, 1:] - values[:, :1]) / _SLOPE_STEP_RAD
        return vectors, deafness

    def _isotropic_slopes(self, directions: FloatArray) -> ComplexArray:
        """In closed form, which is quicker."""
        (cos_az, cos_el), (sin_az, sin_el) = np.cos(directions.T), np.sin(directions.T)
        unit_and_slopes = np.array(
            [
                [cos_el * cos_az, cos_el * sin_az, sin_el],
                [-cos_el * sin_az, cos_el * cos_az, 0 * sin_el],
                [-sin_el * cos_az, -sin_el * sin_az, cos_el],
            ]
        ).transpose(2, 0, 1)
        wavenumber = 2 * np.pi * self._carrier_hz / SPEED_OF_LIGHT
        vectors = 1j * (unit_and_slopes @ (wavenumber * self.array.positions_m.T))
        vectors[:, 0] = np.exp(vectors[:, 0]) / np.sqrt(self.ports)
        vectors[:, 1:] *= vectors[:, :1]
        return vectors[:, :, None]

    def _normalised(self, directions: FloatArray) -> tuple[ComplexArray, FloatArray]:
        waves = self._response(directions)
        power = np.einsum("nwp,nwp->n", waves, waves.conj()).real + 1e-20 * self._most_power
        return waves / np.sqrt(power)[:, None, None], power

    def scale(self, directions: FloatArray) -> ComplexArray:
        """(N,) the array's true response over its steering vector."""
        phase = self._centre.response(directions[:, 0], directions[:, 1], self._carrier_hz)
        return np.sqrt(self.power(directions)) * phase[:, 0, 0]

    def subspaces(self, directions: FloatArray) -> ComplexArray:
        """As :meth:`steering`, with the polarisations made orthonormal."""
        vectors = self.steering(directions)
        tiny = np.finfo(np.float32).eps
        first = vectors[:, :1]
        first /= np.linalg.norm(first, axis=2, keepdims=True) + tiny
        rest = vectors[:, 1:]
        rest -= (rest * first.conj()).sum(axis=2, keepdims=True) * first
        rest /= np.linalg.norm(rest, axis=2, keepdims=True) + tiny
        return vectors

    def curvature(self, directions: FloatArray) -> FloatArray:
        """(N, 2, 2) M: a beam steered wrong by the small angles d loses the share ``d M d``."""
        slopes, basis = self.with_slopes(directions)[0][:, 1:], self.subspaces(directions)[:, None]
        slopes = slopes - slopes @ basis.conj().swapaxes(2, 3) @ basis
        return np.einsum("niwp,njwp->nij", slopes.conj(), slopes).real


def angles_of(vectors: FloatArray) -> FloatArray:
    """(..., 2) azimuths and elevations of (..., 3) vectors."""
    return np.stack(azimuth_elevation(vectors), axis=-1)


def vectors_of(directions: FloatArray) -> FloatArray:
    """The inverse of :func:`angles_of`."""
    return unit_vectors(directions[..., 0], directions[..., 1])


def _even_sphere(count: int) -> FloatArray:
    """A Fibonacci lattice."""
    index = np.arange(count) + 0.5
    azimuth = (index * np.pi * (3 - np.sqrt(5))) % (2 * np.pi) - np.pi
    return np.column_stack([azimuth, np.arcsin(2 * index / count - 1)])


def _polarisations(waves: ComplexArray) -> tuple[ComplexArray | None, str]:
    """``None`` for a dual-polarised array, else the wave (2,) that it is matched to."""
    gram = waves.conj() @ waves.swapaxes(1, 2)
    weaker, stronger = np.linalg.eigvalsh(gram).T
    if np.median(weaker / stronger) > _SECOND_POLARISATION:
        return None, "vh"
    wave = np.linalg.eigh(gram.sum(axis=0))[1][:, -1]
    main = int(np.abs(wave).argmax())
    if abs(wave[main]) ** 2 > _PURE:
        return np.eye(2, dtype=complex)[main], "vh"[main]
    return wave * np.exp(-1j * np.angle(wave[main])), "vh"[main]

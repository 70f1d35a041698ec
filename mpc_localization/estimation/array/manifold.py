"""One array's response as a function of direction, in the form that the estimators use."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.array.steering import element_response, normalise, orthonormalise
from mpc_localization.geometry.rays import azimuth_elevation, unit_vectors
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray
from mpc_localization.radio.eadf import Eadf
from mpc_localization.radio.elements import ISOTROPIC, Beams, beam_shapes

_SLOPE_STEP_RAD = 1e-6
_SAMPLES = 600
_VISIBLE_DB = -25.0  # directions in which the whole array has less gain than this are not searched
_USUAL_GAIN_DB = -10.0
_SECOND_POLARISATION = 0.1  # the least power of a second polarisation for it to be estimated
_PURE = 0.99
_FAINTEST = 1e-20  # of the most power; keeps a null from dividing by zero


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
        centroid = self.centroid_m = array.positions_m.mean(axis=0)
        self.array = AntennaArray(array.positions_m - centroid, array.pattern)
        self._centre = AntennaArray(centroid[None])
        sphere = _even_sphere(_SAMPLES)
        waves = self.array.response(sphere[:, 0], sphere[:, 1], carrier_hz)
        power = (np.abs(waves) ** 2).sum(axis=(1, 2))
        self._most_power = float(power.max())
        self._least_power = self._most_power * 10 ** (_VISIBLE_DB / 10)
        self._mixture, self.polarisations = _polarisations(waves[power >= self._least_power])
        self._formula = None
        if not isinstance(array.pattern, Eadf):
            beams = array.pattern or Beams.of(ISOTROPIC, np.zeros(len(array)))
            boresights, exponent, floor, polarised = beam_shapes(beams)
            phases = 2 * np.pi * carrier_hz / SPEED_OF_LIGHT * self.array.positions_m
            polarised = self._mixed(polarised[None].astype(complex))[0]
            self._formula = phases, boresights, exponent, floor, polarised
        self.samples = sphere[self.visible(sphere)]

    def _mixed(self, waves: ComplexArray) -> ComplexArray:
        if self._mixture is None:
            return waves
        return self._mixture[0] * waves[:, :1] + self._mixture[1] * waves[:, 1:]

    def _waves(self, directions: FloatArray, sloped: bool = False) -> ComplexArray:
        """(N, 1 or 3, polarisations, ports): the response, and if ``sloped`` its two slopes."""
        if self._formula is not None:
            return element_response(*self._formula, directions, sloped)
        nudges = _SLOPE_STEP_RAD * np.array([[0, 0], [1, 0], [0, 1]])[: 1 + 2 * sloped]
        azimuth, elevation = (directions[:, None] + nudges).reshape(-1, 2).T
        waves = self._mixed(self.array.response(azimuth, elevation, self._carrier_hz))
        waves = np.ascontiguousarray(waves).reshape(len(directions), len(nudges), *waves.shape[1:])
        waves[:, 1:] = (waves[:, 1:] - waves[:, :1]) / _SLOPE_STEP_RAD
        return waves

    def power(self, directions: FloatArray) -> FloatArray:
        """(N,) power gain of all ports together, for (N, 2) azimuths and elevations."""
        parts = self._waves(directions).view(float)
        return np.einsum("newp,newp->n", parts, parts)

    def visible(self, directions: FloatArray) -> np.ndarray:
        """(N,) whether the array has enough gain there."""
        return self.power(directions) >= self._least_power

    def steering(self, directions: FloatArray) -> ComplexArray:
        """(N, polarisations, ports), each of unit Frobenius norm."""
        return self._normalised(self._waves(directions))[0][:, 0]

    def with_slopes(self, directions: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The steering vector (N, 3, polarisations, ports) and the gain deficit (N, 3).

        Each value is followed by its slopes in azimuth and elevation. The deficit counts, in
        deviations, how unlikely a path is for lying where the array has little gain: without it, a
        weak path in a beam could be fitted as an absurdly strong one outside.
        """
        return self._normalised(self._waves(directions, sloped=True))

    def _normalised(self, waves: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        usual_power = self._most_power * 10 ** (_USUAL_GAIN_DB / 10)
        return waves, normalise(waves, _FAINTEST * self._most_power, usual_power)

    def scale(self, directions: FloatArray) -> ComplexArray:
        """(N,) the array's true response over its steering vector."""
        phase = self._centre.response(directions[:, 0], directions[:, 1], self._carrier_hz)
        return np.sqrt(self.power(directions)) * phase[:, 0, 0]

    def subspaces(self, directions: FloatArray) -> ComplexArray:
        """As :meth:`steering`, with the polarisations made orthonormal."""
        vectors = self.steering(directions)
        orthonormalise(vectors)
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

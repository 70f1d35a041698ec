"""Antenna elements given by a formula: isotropic, patch and horn."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.radio.checks import real_array

_FULL_CIRCLE = 2 * math.pi
_MAX_GAIN_DBI = 100.0


@dataclass(frozen=True)
class Element:
    """A beam that is round about its boresight, over a floor of side and back lobes.

    At an angle t off boresight the amplitude is ``gain (floor + (1 - floor) cos(t / 2)^n)``,
    where n gives the half-power ``beamwidth_rad``. A floor of 0 dB makes it isotropic.
    """

    beamwidth_rad: float = math.pi
    gain_dbi: float = 0.0
    floor_db: float = 0.0

    @classmethod
    def patch(cls, beamwidth_rad: float = math.radians(90), gain_dbi: float = 6.0) -> "Element":
        """A wide beam with a back lobe 26 dB down."""
        return cls(beamwidth_rad, gain_dbi, -26.0)

    @classmethod
    def horn(cls, beamwidth_rad: float = math.radians(22.5), gain_dbi: float = 18.1) -> "Element":
        """A near-Gaussian beam; the defaults are the horns of Lai et al. (2019)."""
        return cls(beamwidth_rad, gain_dbi, -45.0)


ISOTROPIC = Element()


@dataclass(frozen=True, eq=False)
class Beams:
    """The element at each port, as (ports, 6) rows.

    The columns are boresight azimuth, boresight elevation, slant, beamwidth (all in radians),
    gain in dBi and floor in dB. A slant of 0 is vertical polarisation and pi / 2 horizontal.
    """

    table: FloatArray

    def __post_init__(self) -> None:
        table = real_array("beams", self.table, "ports", 6)
        beamwidth, gain_dbi, floor_db = table[:, 3:].T
        if (beamwidth < 1e-3).any() or (beamwidth >= _FULL_CIRCLE).any():
            raise InputError(
                "beams: a beamwidth must lie between 0.001 and 2 pi; is it in degrees?"
            )
        if (floor_db > 0).any() or (np.abs(gain_dbi) > _MAX_GAIN_DBI).any():
            raise InputError("beams: a floor must be at most 0 dB, and a gain within 100 dB of 0")
        object.__setattr__(self, "table", table)

    @classmethod
    def of(
        cls,
        element: Element,
        azimuth: ArrayLike,
        elevation: ArrayLike = 0.0,
        slant: ArrayLike = 0.0,
    ) -> "Beams":
        """One kind of element, turned to each port's boresight and slant."""
        shape = element.beamwidth_rad, element.gain_dbi, element.floor_db
        return cls(np.column_stack(np.broadcast_arrays(azimuth, elevation, slant, *shape)))

    def __len__(self) -> int:
        return len(self.table)

    def select(self, ports: ArrayLike) -> "Beams":
        """The pattern of some of the ports."""
        return Beams(self.table[np.asarray(ports)])

    def gains(self, azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
        """Amplitudes (directions, 2, ports) for a vertical and a horizontal wave."""
        boresights, exponent, floor, polarised = self._shapes
        cosine = unit_vectors(azimuth, elevation) @ boresights.T
        lobe = np.exp(exponent * np.log(np.maximum((1 + cosine) / 2, np.finfo(float).eps)))
        return (floor + (1 - floor) * lobe)[:, None, :] * polarised

    @functools.cached_property
    def _shapes(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        return beam_shapes(self)


def beam_shapes(beams: Beams) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each port's boresight (ports, 3), exponent and floor, and its peak amplitudes (2, ports)."""
    facing, tilt, slant, beamwidth, gain_dbi, floor_db = beams.table.T
    exponent = math.log(0.5) / (4 * np.log(np.cos(beamwidth / 4)))
    polarised = 10 ** (gain_dbi / 20) * np.array([np.cos(slant), np.sin(slant)])
    return unit_vectors(facing, tilt), exponent, 10 ** (floor_db / 20), polarised

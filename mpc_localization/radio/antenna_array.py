"""An antenna array: where its ports lie, and what each of them sees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.radio.checks import real_array
from mpc_localization.radio.constants import SPEED_OF_LIGHT
from mpc_localization.radio.eadf import Eadf
from mpc_localization.radio.elements import ISOTROPIC, Beams, Element

Pattern = Beams | Eadf


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """Ports at any ``positions_m`` (ports, 3); without a pattern, isotropic and vertical.

    The pattern multiplies the phase that the position gives. For a measured pattern that
    already holds this phase, give positions of zero.
    """

    positions_m: FloatArray
    pattern: Pattern | None = None

    def __post_init__(self) -> None:
        positions = real_array("positions_m", self.positions_m, "ports", 3)
        object.__setattr__(self, "positions_m", positions)
        if self.pattern is not None and len(self.pattern) != len(self):
            raise InputError(f"pattern has {len(self.pattern)} ports, for {len(self)} positions")

    @classmethod
    def linear(cls, count: int, spacing_m: float, element: Element = ISOTROPIC) -> "AntennaArray":
        """A row along y that faces +x."""
        return cls.planar(count, 1, spacing_m, element)

    @classmethod
    def planar(
        cls, columns: int, rows: int, spacing_m: float, element: Element = ISOTROPIC
    ) -> "AntennaArray":
        """An upright panel that faces +x, numbered row by row from the bottom."""
        y, z = np.meshgrid(_centred(columns), _centred(rows))
        positions = spacing_m * np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()])
        return cls(positions, _beams(element, np.zeros(y.size)))

    @classmethod
    def circular(
        cls,
        count: int,
        radius_m: float,
        element: Element = ISOTROPIC,
        *,
        rings: int = 1,
        ring_spacing_m: float = 0.0,
    ) -> "AntennaArray":
        """Stacked level rings of ``count`` elements each that face outward, the first along +x."""
        azimuth = np.tile(2 * np.pi * np.arange(count) / count, rings)
        positions = radius_m * unit_vectors(azimuth, np.zeros_like(azimuth))
        positions[:, 2] = ring_spacing_m * np.repeat(_centred(rings), count)
        return cls(positions, _beams(element, azimuth))

    def dual_polarised(self) -> "AntennaArray":
        """Each element as two neighbouring ports, the second turned by 90 degrees."""
        pattern = self.pattern or Beams.of(ISOTROPIC, np.zeros(len(self)))
        if isinstance(pattern, Eadf):
            raise InputError("a measured pattern already states each port's polarisation")
        table = np.repeat(pattern.table, 2, axis=0)
        table[1::2, 2] += np.pi / 2
        return AntennaArray(np.repeat(self.positions_m, 2, axis=0), Beams(table))

    def __len__(self) -> int:
        return len(self.positions_m)

    def select(self, ports: ArrayLike) -> "AntennaArray":
        """The array of some of the ports, picked by a mask or by indices."""
        pattern = None if self.pattern is None else self.pattern.select(ports)
        return AntennaArray(self.positions_m[np.asarray(ports)], pattern)

    def response(
        self, azimuth: FloatArray, elevation: FloatArray, carrier_hz: float
    ) -> ComplexArray:
        """``pattern exp(2j pi fc / c r.u)``, as (directions, 2, ports): vertical, horizontal."""
        advance_m = unit_vectors(azimuth, elevation) @ self.positions_m.T
        phase = np.exp(2j * np.pi * carrier_hz / SPEED_OF_LIGHT * advance_m)[:, None, :]
        if self.pattern is None:
            return phase * np.array([[1.0], [0.0]])
        return np.asarray(phase * self.pattern.gains(azimuth, elevation))


def _centred(count: int) -> FloatArray:
    return np.arange(count, dtype=np.float64) - (count - 1) / 2


def _beams(element: Element, azimuth: FloatArray) -> Beams | None:
    return None if element == ISOTROPIC else Beams.of(element, azimuth)

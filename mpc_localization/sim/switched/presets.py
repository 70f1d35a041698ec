"""The radios of the papers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpc_localization.geometry.rays import unit_vectors
from mpc_localization.radio import AntennaArray, Aperture, Beams, Element

Arrays = tuple[AntennaArray, AntennaArray]

_HORN_STEP_RAD = np.radians(22.5)
_HORN_RADIUS_M = 0.015  # of the phase centres; the paper does not give it


@dataclass(frozen=True)
class Preset:
    """A radio's band and, where it has any, its rx and tx arrays and its time on each pair."""

    carrier_hz: float
    bandwidth_hz: float
    tones: int
    arrays: Callable[[], Arrays] | None = None
    dwell_s: float = 0.0

    def aperture(self) -> Aperture:
        """What its recordings say of it."""
        offsets = (np.arange(self.tones) - (self.tones - 1) / 2) / self.tones
        rx, tx = self.arrays() if self.arrays else (None, None)
        tones = self.carrier_hz + offsets * self.bandwidth_hz
        return Aperture.of_arrays(tones, rx, tx, dwell_s=self.dwell_s)


def _horn_fan(count: int, tilt_rad: float) -> AntennaArray:
    """Horns a beamwidth apart about +x; every other one is tilted."""
    azimuth = _HORN_STEP_RAD * (np.arange(count) - (count - 1) / 2)
    elevation = np.resize([0.0, tilt_rad], count)
    positions = _HORN_RADIUS_M * unit_vectors(azimuth, elevation)
    return AntennaArray(positions, Beams.of(Element.horn(), azimuth, elevation))


def _lai_arrays() -> Arrays:
    return _horn_fan(16, _HORN_STEP_RAD), _horn_fan(8, -_HORN_STEP_RAD)


def _salmi_arrays() -> Arrays:
    """Two stacked rings of eight dual-polarised patches, half a wavelength apart, at each end."""
    array = AntennaArray.circular(8, 0.036, Element.patch(), rings=2, ring_spacing_m=0.026)
    return array.dual_polarised(), array.dual_polarised()


PRESETS = {
    # Two words of 2047 chips on each of 128 pairs make 262 us. The tones keep 128 ns of each word.
    "lai": Preset(60.5e9, 2e9, 256, _lai_arrays, dwell_s=2 * 2047 / 2e9),
    # Two periods of 1.6 us on each of 1024 pairs make 3.3 ms.
    "salmi": Preset(5.3e9, 120e6, 193, _salmi_arrays, dwell_s=2 * 193 / 120e6),
    "mahler": Preset(5.7e9, 1e9, 1024),
    # Channel 5 of IEEE 802.15.4.
    "uwb_chip": Preset(6.4896e9, 499.2e6, 128),
}

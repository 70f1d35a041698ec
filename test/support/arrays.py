"""Small sounders and scenes for the tests of the array estimators."""

import numpy as np

from benchmarks.paths.array_scenes import ring_aperture
from mpc_localization.radio import AntennaArray, Aperture, Background, Element, Paths

CARRIER_HZ, BANDWIDTH_HZ = 6e9, 500e6
WAVELENGTH_M, CELL_M = 0.05, 0.6
TONES_HZ = CARRIER_HZ + (np.arange(64) / 64 - 0.5) * BANDWIDTH_HZ
RINGS = ring_aperture(12, 6, 64, CARRIER_HZ, BANDWIDTH_HZ)
NOISE = Background(1.0)


def patches(count=6):
    return AntennaArray.circular(count, 0.025, Element.patch(), rings=2, ring_spacing_m=0.024)


def with_arrays(rx=None, tx=None, **options):
    return Aperture.of_arrays(TONES_HZ, rx, tx, **options)


def three_paths(gain_db=0.0, **changes):
    columns = {
        "gain_db": gain_db + np.array([0.0, -4.0, -8.0]),
        "phase_rad": [0.3, -2.0, 1.0],
        "aoa_az_rad": [0.4, -0.9, 3.14],
        "aoa_el_rad": [0.1, -0.2, 0.3],
        "aod_az_rad": [-2.0, 0.5, 1.5],
        "aod_el_rad": [-0.1, 0.25, 0.0],
        **changes,
    }
    return Paths(
        columns.pop("time_s", 0.0), 1, columns.pop("length_m", [5.0, 9.3, 17.1]), **columns
    )

"""The response that specular paths give at a sounder's ports: (2.21) of Salmi (2009)."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.radio.aperture import Aperture
from mpc_localization.radio.constants import SPEED_OF_LIGHT
from mpc_localization.radio.paths import Paths

POLARISATIONS = "vh"
Angles = tuple[FloatArray, FloatArray]


def phasors(turns: FloatArray) -> ComplexArray:
    """``exp(2j pi turns)`` in single precision, which is several times quicker."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result  # type: ignore[return-value]


def superpose(rx: ComplexArray, tx: ComplexArray, tones: ComplexArray) -> ComplexArray:
    """(R, T, F) from each path's factors: rx (P, B, R), tx (P, B, T) and tones (P, F).

    B counts the transmitted polarisations, and ``rx`` holds the paths' weights.
    """
    pairs = rx[:, 0, :, None] * tx[:, 0, None, :]
    for polarisation in range(1, rx.shape[1]):
        pairs += rx[:, polarisation, :, None] * tx[:, polarisation, None, :]
    count, rx_ports, tx_ports = pairs.shape
    flat = pairs.reshape(count, rx_ports * tx_ports).astype(tones.dtype, copy=False)
    return (flat.T @ tones).reshape(rx_ports, tx_ports, tones.shape[1])


def specular_response(
    aperture: Aperture,
    length_m: FloatArray,
    weights: ComplexArray,
    arrival: Angles,
    departure: Angles,
    doppler_hz: FloatArray,
) -> ComplexArray:
    """(R, T, F) in single precision; ``weights`` is (P, received, sent), vertical first."""
    rx_times_s, tx_times_s = aperture.port_times_s()
    rx = aperture.rx.response(*arrival, aperture.carrier_hz)
    tx = aperture.tx.response(*departure, aperture.carrier_hz)
    rx = weights.transpose(0, 2, 1) @ rx * phasors(np.outer(doppler_hz, rx_times_s))[:, None]
    tx = tx * phasors(np.outer(doppler_hz, tx_times_s))[:, None]
    return superpose(rx, tx, phasors(np.outer(length_m, -aperture.frequency_hz / SPEED_OF_LIGHT)))


def response_of(paths: Paths, aperture: Aperture) -> ComplexArray:
    """What a sounder would measure of these paths, (rx, tx, F), without noise.

    A column that is absent counts as zero. Without polarimetric columns, the paths are vertical.
    """
    columns = paths.columns()

    def column(name: str) -> FloatArray:
        return columns.get(name, np.zeros(len(paths)))

    def weight(pair: str) -> ComplexArray:
        size = 10 ** (column(f"gain{pair}_db") / 20)
        return np.asarray(size * np.exp(1j * column(f"phase{pair}_rad")), complex)

    weights = np.zeros((len(paths), 2, 2), complex)
    for received, sent in np.ndindex(2, 2):
        pair = f"_{POLARISATIONS[sent]}{POLARISATIONS[received]}"
        if f"gain{pair}_db" in columns:
            weights[:, received, sent] = weight(pair)
    if not weights.any():
        weights[:, 0, 0] = weight("")
    arrival, departure = ((column(f"{e}_az_rad"), column(f"{e}_el_rad")) for e in ("aoa", "aod"))
    return specular_response(
        aperture, paths.length_m, weights, arrival, departure, column("doppler_hz")
    )

"""The loops that make steering vectors and their slopes, over an array's ports and over tones.

Over ports, vectors are (N, entries, polarisations, ports). Entry 0 is the value, and any further
ones are its slopes in azimuth, elevation and Doppler shift.
"""

import cython
import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.compiled import (
    AnyMatrix,
    AnyVector,
    Complex,
    ComplexMatrix,
    ComplexStack,
    Flag,
    Index,
    Matrix,
    Real,
    Single,
    SingleComplexStack,
    SingleMatrix,
    SingleStack,
    Vector,
    cos,
    exp,
    floor,
    isfinite,
    log,
    pi,
    sin,
    sqrt,
)

_EPSILON = float(np.finfo(float).eps)
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_DEFICIT_SIGMA_DB = 3.5  # the loss of gain that counts as one deviation
_SINC_REACH, _SINC_STEEPNESS = 10, 15.5  # interpolates as well as single precision can hold


@cython.cfunc
def _phasor(angle: float) -> Complex:
    return cos(angle) + 1j * sin(angle)


@cython.cfunc
def _dot(vectors: Matrix, row: Index, x: float, y: float, z: float) -> Real:
    return vectors[row, 0] * x + vectors[row, 1] * y + vectors[row, 2] * z


@cython.cfunc
def _inner(rows: ComplexStack, n: Index, first: Index, second: Index) -> Complex:
    total: Complex = 0
    for i in range(rows.shape[2]):
        left: Complex = rows[n, first, i]
        total += left.conjugate() * rows[n, second, i]
    return total


def element_response(
    wave_phases: Matrix,
    boresights: Matrix,
    exponent: Vector,
    side_lobe: Vector,
    polarised: ComplexMatrix,
    directions: AnyMatrix,
    sloped: Flag,
) -> ComplexArray:
    """For elements from :func:`beam_shapes`. ``wave_phases`` is position times wavenumber."""
    count, waves, ports = directions.shape[0], polarised.shape[0], polarised.shape[1]
    entries: Index = 3 if sloped else 1
    response = np.empty((count, entries * waves, ports), np.complex128)
    rows: ComplexStack = response
    epsilon: float = _EPSILON
    for n in range(count):
        cos_az, sin_az = cos(directions[n, 0]), sin(directions[n, 0])
        cos_el, sin_el = cos(directions[n, 1]), sin(directions[n, 1])
        x, y, z = cos_el * cos_az, cos_el * sin_az, sin_el
        x_by_el, y_by_el = -z * cos_az, -z * sin_az
        for port in range(ports):
            gain: float = side_lobe[port]
            steepness: float = 0.0
            if gain < 1:
                closeness: float = max((1 + _dot(boresights, port, x, y, z)) / 2, epsilon)
                lobe: float = (1 - gain) * exp(exponent[port] * log(closeness))
                gain += lobe
                steepness = lobe * exponent[port] / (2 * closeness)
            phase: Complex = _phasor(_dot(wave_phases, port, x, y, z))
            for wave in range(waves):
                value: Complex = phase * polarised[wave, port]
                rows[n, wave, port] = value * gain
                if sloped:
                    rows[n, waves + wave, port] = value * (
                        steepness * _dot(boresights, port, -y, x, 0)
                        + 1j * (gain * _dot(wave_phases, port, -y, x, 0))
                    )
                    rows[n, 2 * waves + wave, port] = value * (
                        steepness * _dot(boresights, port, x_by_el, y_by_el, cos_el)
                        + 1j * (gain * _dot(wave_phases, port, x_by_el, y_by_el, cos_el))
                    )
    return response.reshape(count, entries, waves, ports)


def normalise(vectors: ComplexArray, least_power: float, usual_power: float) -> FloatArray:
    """Bring the values to unit norm, with their slopes, in place.

    Returns the gain deficit (N, entries): by how many deviations the power is under the usual.
    """
    count, entries, waves, ports = vectors.shape
    rows: ComplexStack = vectors.reshape(count, entries, waves * ports)
    gain_deficit = np.zeros((count, entries))
    deficit: Matrix = gain_deficit
    per_neper: float = 10 / log(10) / _DEFICIT_SIGMA_DB
    for n in range(rows.shape[0]):
        power: float = _inner(rows, n, 0, 0).real + least_power
        scale: float = 1 / sqrt(power)
        for i in range(rows.shape[2]):
            rows[n, 0, i] = rows[n, 0, i] * scale
        if power < usual_power:
            deficit[n, 0] = per_neper * log(usual_power / power)
        for entry in range(1, rows.shape[1]):
            growth: float = scale * _inner(rows, n, 0, entry).real
            for i in range(rows.shape[2]):
                rows[n, entry, i] = rows[n, entry, i] * scale - rows[n, 0, i] * growth
            if power < usual_power:
                deficit[n, entry] = -2 * per_neper * growth
    return gain_deficit


def orthonormalise(vectors: ComplexStack) -> None:
    """The one or two polarisations of (N, polarisations, ports), in place."""
    epsilon: float = _SINGLE_EPSILON
    for n in range(vectors.shape[0]):
        for wave in range(vectors.shape[1]):
            if wave:
                shared: Complex = _inner(vectors, n, 0, wave)
                for port in range(vectors.shape[2]):
                    vectors[n, wave, port] = vectors[n, wave, port] - shared * vectors[n, 0, port]
            scale: float = 1 / (sqrt(_inner(vectors, n, wave, wave).real) + epsilon)
            for port in range(vectors.shape[2]):
                vectors[n, wave, port] = vectors[n, wave, port] * scale


def at_port_times(
    vectors: ComplexStack, waves: Index, times_s: Vector, doppler_hz: AnyVector
) -> ComplexArray:
    """(N, 3 waves, ports) with each port turned by the Doppler shift, and that slope appended."""
    rows = vectors.shape[1]
    result = np.empty((vectors.shape[0], rows + waves, vectors.shape[2]), np.complex64)
    turned: SingleComplexStack = result
    for n in range(vectors.shape[0]):
        for port in range(vectors.shape[2]):
            rate: float = 2 * pi * times_s[port]
            turn: Complex = _phasor(rate * doppler_hz[n])
            for row in range(rows):
                turned[n, row, port] = vectors[n, row, port] * turn
            for row in range(waves):
                turned[n, rows + row, port] = vectors[n, row, port] * turn * (1j * rate)
    return result


def interpolate(
    table: SingleMatrix, step_m: float, lap_sign: float, length_m: AnyVector
) -> np.ndarray:
    """(N, 2, F): between the rows of a table over length, and the slope, by a windowed sinc.

    The window is ``exp(steepness (sqrt(1 - (x / reach)^2) - 1))`` at x rows off. A row is
    multiplied by ``lap_sign`` each time that the length laps the table.
    """
    rows = table.shape[0]
    result = np.zeros((length_m.shape[0], 2, table.shape[1]), np.float32)
    sums: SingleStack = result
    reach: Index = _SINC_REACH
    steepness: float = _SINC_STEEPNESS
    for n in range(length_m.shape[0]):
        place: float = length_m[n] / step_m
        place -= 2 * rows * floor(place / (2 * rows))
        if not (isfinite(place) and 0 <= place <= 2 * rows):
            result[n] = np.nan
            continue
        nearest: Index = int(place + 0.5)
        below: Index = int(place)
        sine, cosine = sin(pi * (place - nearest)), cos(pi * (place - nearest))
        for row in range(below + 1 - reach, below + 1 + reach):
            offset: float = place - row
            parity: float = -1.0 if (row - nearest) % 2 else 1.0
            sinc: float = parity * sine / (pi * offset) if offset else 1.0
            sinc_slope: float = (parity * cosine - sinc) / offset if offset else 0.0
            root: float = sqrt(max(1 - (offset / reach) ** 2, 0.0))
            window: float = exp(steepness * (root - 1))
            fall: float = steepness * offset / reach / max(root * reach, 1.0)
            lapped: Index = (row + 2 * rows) % (2 * rows)
            if lapped >= rows:
                lapped, window = lapped - rows, window * lap_sign
            value: Single = sinc * window
            slope: Single = (sinc_slope - sinc * fall) * window / step_m
            for tone in range(table.shape[1]):
                entry: Single = table[lapped, tone]
                sums[n, 0, tone] += value * entry
                sums[n, 1, tone] += slope * entry
    return result

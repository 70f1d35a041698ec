"""A path's length and angles, their Jacobians and the densities of their errors.

A ray is the straight line from its image: the anchor, mirrored in each surface that the ray meets.
An image is five numbers: x, y and z, the constant in the ray's azimuth of departure, and what walls
or a reflector add to its length. The constant is NaN where the departure is unknown.
``path_errors`` has what is assumed of radios and buildings.
"""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    AnyVector,
    Flag,
    Index,
    IndexMatrix,
    Indices,
    Matrix,
    Real,
    Stack,
    Vector,
    Void,
    atan2,
    exp,
    hypot,
    isnan,
    log,
    nan,
    pi,
    remainder,
    sqrt,
)
from mpc_localization.localization.models.path_errors import MODEL, UNDIRECTED_M, Peaks


def mirror(
    walls: AnyMatrix,
    anchors: AnyMatrix,
    bounced: IndexMatrix,
    vertical: Indices,
    passed: IndexMatrix,
) -> tuple[FloatArray, FloatArray]:
    """The (R,) constants in the departures of R rays, and the (R, 5, Q) Jacobians of their images.

    The Q errors are: for each column of ``bounced``, that wall's shift to its left and its turn
    about its middle; for each column of ``passed``, its excess length; the heights of floor and
    ceiling.
    """
    passes: Index = passed.shape[1]
    first_pass: Index = 2 * bounced.shape[1]
    departures, jacobians = (
        np.empty(len(bounced)),
        np.zeros((len(bounced), 5, first_pass + passes + 2)),
    )
    departure: Vector = departures
    jacobian: Stack = jacobians
    for r in range(len(bounced)):
        departure[r] = _mirror_in_walls(
            walls, anchors[r, 0], anchors[r, 1], bounced[r], jacobian[r]
        )
        for column in range(passes):
            jacobian[r, 4, first_pass + column] = passed[r, column] >= 0
        count: Index = vertical[r] if vertical[r] > 0 else -vertical[r]
        for bounce in range(count):  # each later bounce mirrors what the earlier ones moved
            plane: Index = first_pass + passes + (bounce + (vertical[r] > 0)) % 2
            jacobian[r, 2, plane] += 2.0 if (count - bounce) % 2 else -2.0
    return departures, jacobians


@cython.cfunc
def _mirror_in_walls(walls: AnyMatrix, x: float, y: float, met: Indices, jacobian: Matrix) -> Real:
    """Mirror a point wall by wall, and carry its derivatives along.

    Shifting a wall moves the image twice as far, and turning it turns the image about the wall's
    middle by twice the angle. A wall of azimuth ``w`` maps a direction ``a`` to ``2 w - a``.
    """
    departure: float = pi
    for bounce in range(len(met)):
        wall: Index = met[bounce]
        if wall < 0:
            break
        along_x: float = walls[wall, 2] - walls[wall, 0]
        along_y: float = walls[wall, 3] - walls[wall, 1]
        middle_x: float = walls[wall, 0] + along_x / 2
        middle_y: float = walls[wall, 1] + along_y / 2
        length: float = hypot(along_x, along_y)
        left_x, left_y = -along_y / length, along_x / length
        depth: float = 2 * ((x - middle_x) * left_x + (y - middle_y) * left_y)
        x, y = x - depth * left_x, y - depth * left_y
        for column in range(2 * bounce):
            depth = 2 * (jacobian[0, column] * left_x + jacobian[1, column] * left_y)
            jacobian[0, column] -= depth * left_x
            jacobian[1, column] -= depth * left_y
        shift, turn = 2 * bounce, 2 * bounce + 1
        jacobian[0, shift], jacobian[1, shift] = 2 * left_x, 2 * left_y
        jacobian[0, turn], jacobian[1, turn] = 2 * (middle_y - y), 2 * (x - middle_x)
        jacobian[3, turn] = -2.0 if bounce % 2 else 2.0
        departure += jacobian[3, turn] * atan2(along_y, along_x)
    return departure


@cython.cfunc
def predict(
    image: Vector,
    wall_bounces: Index,
    level_bounces: Index,
    nearest_m: float,
    has_angles: Flag,
    values: Vector,
    slopes: Matrix,
) -> Void:
    """Fill a ray's five quantities in the map's frame, for an image as seen from the antenna.

    ``slopes`` is (5, 5), by the image's numbers, and zero to begin with. Unless it ``has_angles``,
    only the length with its slopes and the azimuth of arrival are filled.
    """
    x: float = image[0]
    y: float = image[1]
    z: float = image[2]
    level: float = max(sqrt(x * x + y * y), nearest_m)
    distance: float = sqrt(level * level + z * z)
    values[0], values[1] = distance + image[4], atan2(y, x)
    slopes[0, 0], slopes[0, 1], slopes[0, 2], slopes[0, 4] = (
        x / distance,
        y / distance,
        z / distance,
        1,
    )
    if has_angles:
        slopes[1, 0], slopes[1, 1] = -y / (level * level), x / (level * level)
        values[2] = atan2(z, level)
        tilt: float = -z / (level * distance * distance)
        slopes[2, 0], slopes[2, 1], slopes[2, 2] = x * tilt, y * tilt, level / (distance * distance)
        handedness: float = -1.0 if wall_bounces % 2 else 1.0
        rise: float = 1.0 if level_bounces % 2 else -1.0
        values[3] = image[3] + handedness * values[1]
        values[4] = nan if isnan(image[3]) else rise * values[2]
        for axis in range(3):
            slopes[3, axis], slopes[4, axis] = handedness * slopes[1, axis], rise * slopes[2, axis]
        slopes[3, 3] = 1.0


def predict_all(
    images: Matrix, wall_bounces: IntArray | None = None, level_bounces: IntArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The (R, 5) quantities of (R, 5) images, and the (R, 5) slopes of their lengths.

    Angles need the numbers of bounces.
    """
    has_angles: Flag = wall_bounces is not None
    walls: Indices = np.zeros(len(images), np.int64) if wall_bounces is None else wall_bounces
    levels: Indices = walls if level_bounces is None else level_bounces
    all_values, all_slopes = np.zeros((len(images), 5)), np.empty((len(images), 5))
    values: Matrix = all_values
    length_slopes: Matrix = all_slopes
    slopes: Matrix = np.zeros((5, 5))
    nearest_m: float = UNDIRECTED_M
    for r in range(len(images)):
        predict(images[r], walls[r], levels[r], nearest_m, has_angles, values[r], slopes)
        for axis in range(5):
            length_slopes[r, axis] = slopes[0, axis]
    return all_values, all_slopes


@cython.cfunc
def merge(
    values: Matrix,
    gain_db: Vector,
    open_share: Vector,
    merging_m: float,
    weights: Matrix,
    peaks: Matrix,
) -> Void:
    """Fill the fields of ``Peaks`` for K rays with (K, D) quantities, the length first.

    Neighbours count by their power and by a Gaussian of their distance, in units of ``merging_m``
    and of an array's beam of 0.1 rad. ``peaks`` holds the last four fields as rows.
    """
    count: Index = len(values)
    per_m: float = 1 / max(merging_m, 1e-9)
    for k in range(count):
        weights[k, k] = exp(gain_db[k] * (log(10.0) / 10))
        for j in range(k):
            weights[k, j], weights[j, k] = 0.0, 0.0
            distance: float = ((values[j, 0] - values[k, 0]) * per_m) ** 2
            if distance < 12:
                for d in range(1, values.shape[1]):
                    distance += (remainder(values[j, d] - values[k, d], 2 * pi) / 0.1) ** 2
            if distance < 12:
                closeness: float = exp(-distance)
                weights[k, j] = closeness * weights[j, j] * open_share[j]
                weights[j, k] = closeness * weights[k, k] * open_share[k]
    for k in range(count):
        total: float = 1e-300
        first: float = 0.0
        second: float = 0.0
        for j in range(count):
            apart_m: float = values[j, 0] - values[k, 0]
            total += weights[k, j]
            first += weights[k, j] * apart_m
            second += weights[k, j] * apart_m * apart_m
        scale: float = 1 / total
        for j in range(count):
            weights[k, j] *= scale
        peaks[0, k] = values[k, 0] + first * scale
        peaks[1, k] = max(second * scale - (first * scale) ** 2, 0.0)
        peaks[2, k], peaks[3, k] = log(total) * (10 / log(10.0)), weights[k, k]


def merge_all(values: Stack, gain_db: Matrix, open_share: Matrix, resolution_m: float) -> Peaks:
    """:func:`merge` at each of n places."""
    count: Index = values.shape[1]
    all_weights, all_peaks = (
        np.empty((len(values), count, count)),
        np.empty((len(values), 4, count)),
    )
    weights: Stack = all_weights
    peaks: Stack = all_peaks
    merging_m: float = MODEL.merging * resolution_m
    for n in range(len(values)):
        merge(values[n], gain_db[n], open_share[n], merging_m, weights[n], peaks[n])
    return Peaks(all_weights, *all_peaks.swapaxes(0, 1))


@cython.cfunc
def error_weight(error: float, variance: float) -> Real:
    """The inverse variance with which an error pulls, under :func:`error_density`."""
    return 7 / (7 * variance + error * error)


@cython.cfunc
def error_density(error: float, variance: float) -> Real:
    """Student's t, since an echo next to an unmapped one is often several deviations off.

    Seven degrees of freedom make it a fourth power, which is quick.
    """
    fall: float = variance * error_weight(error, variance)
    return 16 / (5 * pi * sqrt(7 * variance)) * (fall * fall) * (fall * fall)


@cython.cfunc
def gain_density(error_db: float, variance: float) -> Real:
    """Normal; but one gain in twenty is anything within 30 dB."""
    return 0.95 * exp(-error_db * error_db / (2 * variance)) / sqrt(2 * pi * variance) + 0.05 / 30


def error_terms(errors: AnyVector, variances: AnyVector) -> tuple[FloatArray, FloatArray]:
    """:func:`error_weight` and :func:`error_density` of each error."""
    terms = np.empty((2, len(errors)))
    filled: Matrix = terms
    for i in range(len(errors)):
        filled[0, i] = error_weight(errors[i], variances[i])
        filled[1, i] = error_density(errors[i], variances[i])
    return terms[0], terms[1]


def gain_densities(errors_db: FloatArray, variance: float) -> FloatArray:
    """:func:`gain_density` of each error."""
    densities = errors_db.flatten()
    filled: Vector = densities
    for i in range(len(filled)):
        filled[i] = gain_density(filled[i], variance)
    return densities.reshape(errors_db.shape)


@cython.cfunc
def interpolate(knots: Vector, values: Vector, x: float) -> Real:
    """As ``numpy.interp``, for the curves of detection, of the noise floor and of the antenna."""
    above: Index = 0
    while above < len(knots) and knots[above] <= x:
        above += 1
    if above == 0 or above == len(knots):
        return values[max(above - 1, 0)]
    share: float = (x - knots[above - 1]) / (knots[above] - knots[above - 1])
    return values[above - 1] + share * (values[above] - values[above - 1])

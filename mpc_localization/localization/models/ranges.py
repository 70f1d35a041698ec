"""A range's prediction, its Jacobian and the densities of its error; see ``range_errors``."""

import cython

from mpc_localization.compiled import Real, Vector, Void, exp, fabs, pi, sqrt


@cython.cfunc
def predict(x: float, y: float, z: float, scale: float, slopes: Vector) -> Real:
    """The range before any offset, for an antenna at ``(x, y, z)`` from the anchor.

    Fills the (4,) ``slopes`` by the antenna's x, y and z and by the scale; the last is the
    distance. Those by the anchor's place have the other sign, and that by any offset is one.
    """
    distance = max(sqrt(x * x + y * y + z * z), 0.02)  # nearer, there is no direction
    gain = (1 + scale) / distance
    slopes[0], slopes[1], slopes[2], slopes[3] = gain * x, gain * y, gain * z, distance
    return (1 + scale) * distance


@cython.cfunc
def normal_density(error: float, variance: float) -> Real:
    return exp(-error * error / (2 * variance)) / sqrt(2 * pi * variance)


@cython.cfunc
def excess_density(excess_m: float, median_m: float) -> Real:
    """Lomax's, of the size: its tail is so heavy that no length is out of the question."""
    return median_m / ((median_m + fabs(excess_m)) * (median_m + fabs(excess_m)))


@cython.cfunc
def long_share(error_m: float, variance: float) -> Real:
    """The probability that the error is positive without its noise, by a logistic curve."""
    return 1 / (1 + exp(-1.7 * error_m / sqrt(variance)))


@cython.cfunc
def densities(
    error_m: float, variance: float, late_m: float, median_m: float, causes: Vector
) -> Void:
    """Fill the first four ``causes`` with the density of a reading less its prediction.

    They hold if it is direct, with an error of this ``variance``; late, by an echo that adds a
    mean and a deviation of ``late_m``; too long, by an excess of this median; or as much too short.
    """
    excess, is_long = excess_density(error_m, median_m), long_share(error_m, variance)
    causes[0] = normal_density(error_m, variance)
    causes[1] = normal_density(error_m - late_m, variance + late_m * late_m)
    causes[2], causes[3] = is_long * excess, (1 - is_long) * excess

"""Joint maximum-likelihood refinement of delays, with the amplitudes projected out."""

import cython
import numpy as np

from mpc_localization.compiled import (
    Index,
    Matrix,
    Real,
    Vector,
    Void,
    cos,
    fabs,
    floor,
    pi,
    sin,
    sqrt,
)
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.matrices import inverse_cholesky, multiply

_DAMPING = cython.declare(cython.double, constants.PEAK_INFORMATION)
_LEAST_SHRINKAGE = cython.declare(cython.double, constants.LEAST_SHRINKAGE)


@cython.cclass
class Fit:
    """Minimises ``|data - S(delays) a|^2 + sum(ridge |a|^2)`` by variable projection.

    The data are C ``columns`` of N bins. S holds the whitened pulses of K ``paths``, and D their
    derivatives by delay, the slopes. The Fisher matrix of the delays is ``2 (D' P D) * (a a')``,
    where P projects away from S. The arrays have room for ``most`` paths.

    Attributes:
        delays: in bins of 1 / bandwidth. The caller sets them, and the ``ridge``.
        amplitudes: (K, C) of pulses that had unit energy before whitening, freed of the ridge's
            pull toward zero.
        power: squared amplitudes, summed over the columns.
        energy: of each whitened pulse; ``power * energy`` is the SNR without overlap.
        evidence: log-likelihood lost if the other paths' amplitudes had to cover for one.
        misfit: the whitened residual's sum of squares.
        rows: (2K + C, N) the pulses, the slopes and the data, whitened; ``gram`` correlates them.
    """

    def __init__(self, count: Index, columns: Index, most: Index) -> None:
        self.count, self.columns, self.paths, self.misfit = count, columns, 0, 0.0
        self.delays, self.ridge, self.power, self.energy = np.zeros((4, most))
        self.evidence, self.deviations, self.step, self.gradient = np.zeros((4, most))
        self.amplitudes, self.fitted, self.moved = np.zeros((3, most, columns))
        self.data, self.residual = np.zeros((2, columns, count))
        self.precision, self.deviation = np.zeros((2, count))
        angles, signs = pi * np.arange(count) / count, (-1.0) ** np.arange(count)
        self.circle = np.array([np.sin(angles), np.cos(angles)]) * signs
        self.whitened_circle = np.zeros((4, count))  # times each bin's deviation, then over it
        self.terms = np.zeros((most, 6))  # h, dh/dt, f, df/dt, and the sin and cos of pi t / N
        size, block = 2 * most + columns, constants.BLOCK_SIZE
        self.rows, self.gram = np.zeros((size, count)), np.zeros((size, size))
        self.whitening, self.information, self.root = np.zeros((3, most, most + 1))
        self.regression = np.zeros((most, most + columns))
        self.block_start = self.block_size = 0
        self.block_weights = np.zeros((block, block))
        self.block_product = np.zeros((max(size, block), block))

    @cython.ccall
    def whiten(self, data: Matrix, level: Vector) -> Void:
        """Take (C, N) data, with this variance in each bin."""
        whitened: Matrix = self.whitened_circle
        self.block_size = 0
        for n in range(level.shape[0]):
            self.deviation[n], self.precision[n] = sqrt(level[n]), 1 / level[n]
        for axis in range(2):
            for n in range(level.shape[0]):
                whitened[axis, n] = self.circle[axis, n] * self.deviation[n]
            for n in range(level.shape[0]):
                whitened[2 + axis, n] = whitened[axis, n] * self.precision[n]
        for c in range(self.columns):
            for n in range(level.shape[0]):
                self.data[c, n] = data[c, n] * self.deviation[n] * self.precision[n]

    @cython.ccall
    def decorrelate(self, start: Index, correlation: Matrix) -> Void:
        """Until the next :meth:`whiten`, also undo the correlation of some bins from ``start`` on.

        What dense multipath leaks into the bins ahead of it can be predicted from the bins that it
        fills. Taking that out leaves the first path's leading edge in noise alone.
        """
        size: Index = correlation.shape[0]
        self.block_start, self.block_size = start, size
        root: Matrix = self.block_product[:size, :size]
        inverse_cholesky(correlation, root)
        multiply(root.T, root, self.block_weights[:size, :size], 1, 0)
        for n in range(size):  # the bins count once already
            self.block_weights[n, n] -= 1

    @cython.ccall
    def refine(self, paths: Index) -> Void:
        """Take Gauss-Newton steps until the pulses' curvature over one is lost in the residual."""
        if not 0 < paths <= self.delays.shape[0]:
            raise ValueError(f"there is no room for {paths} paths")
        self.paths = paths
        for _ in range(constants.MOST_STEPS):
            self.correlate()
            self.solve_amplitudes()
            self.solve_step()
            if self.take_step() * self.count < constants.NEGLIGIBLE * self.misfit:
                break

    @cython.ccall
    def correlate(self) -> Void:
        """Fill the ``rows`` and their ``gram`` matrix, but for the pairs of columns of data."""
        size: Index = 2 * self.paths + self.columns
        for c in range(self.columns):
            row: Index = 2 * self.paths + c
            energy: float = 0.0
            for n in range(self.count):
                self.rows[row, n] = self.data[c, n]
                energy += self.data[c, n] ** 2
            self.gram[row, 2 * self.paths : size] = 0
            self.gram[row, row] = energy
        self.sample_pulses()
        self.correlate_pairs()
        if self.block_size:
            block: Matrix = self.rows[:size, self.block_start : self.block_start + self.block_size]
            weighted: Matrix = self.block_product[:size, : self.block_size]
            multiply(
                block, self.block_weights[: self.block_size, : self.block_size], weighted, 1, 0
            )
            multiply(weighted, block.T, self.gram[:size, :size], 1, 1)

    @cython.ccall
    def find_residual(self) -> Void:
        """Fill the (C, N) ``residual`` with what the last step left of the data, not whitened."""
        left: Matrix = self.residual
        rows: Matrix = self.rows
        paths: Index = self.paths
        for c in range(self.columns):
            for n in range(left.shape[1]):
                left[c, n] = self.data[c, n]
            for k in range(paths):
                amplitude: float = self.fitted[k, c]
                moved: float = self.moved[k, c]
                for n in range(left.shape[1]):
                    left[c, n] -= amplitude * rows[k, n] + moved * rows[paths + k, n]
            for n in range(left.shape[1]):
                left[c, n] *= self.deviation[n]

    @cython.ccall
    def find_deviations(self) -> Void:
        """Fill the Cramer-Rao ``deviations`` of the delays, which widen where paths overlap."""
        paths: Index = self.paths
        for k in range(paths):
            self.information[k, k] += 1 - _DAMPING  # never less sure than one bin
        inverse_cholesky(self.information[:paths, :paths], self.root)
        for k in range(paths):
            self.information[k, k] -= 1 - _DAMPING
            self.deviations[k] = sqrt(_inverse_diagonal(self.root, k, paths))

    @cython.cfunc
    def solve_amplitudes(self) -> Void:
        """Regress the slopes and the data on the pulses, and leave the rest of them in ``gram``."""
        paths: Index = self.paths
        size: Index = 2 * paths + self.columns
        for k in range(paths):
            self.energy[k] = self.gram[k, k]
            self.gram[k, k] += self.ridge[k]
        whitening: Matrix = self.whitening[:paths, :paths]
        regression: Matrix = self.regression[:paths, : size - paths]
        inverse_cholesky(self.gram[:paths, :paths], whitening)
        multiply(whitening, self.gram[:paths, paths:size], regression, 1, 0)
        multiply(regression.T, regression, self.gram[paths:size, paths:size], -1, 1)
        multiply(whitening.T, regression[:, paths:], self.fitted[:paths], 1, 0)

    @cython.cfunc
    def solve_step(self) -> Void:
        """From the Fisher matrix, which ``PEAK_INFORMATION`` damps."""
        paths: Index = self.paths
        for j in range(paths):
            for k in range(j + 1):
                product: float = 0.0
                for c in range(self.columns):
                    product += self.fitted[j, c] * self.fitted[k, c]
                self.information[j, k] = 2 * product * self.gram[paths + j, paths + k]
            self.information[j, j] += _DAMPING
            self.gradient[j] = self.step[j] = 0
            for c in range(self.columns):
                self.gradient[j] += 2 * self.fitted[j, c] * self.gram[paths + j, 2 * paths + c]
        inverse_cholesky(self.information[:paths, :paths], self.root)
        for j in range(paths):
            whitened: float = 0.0
            for k in range(j + 1):
                whitened += self.root[j, k] * self.gradient[k]
            for k in range(j + 1):
                self.step[k] += self.root[j, k] * whitened
        longest: float = constants.LONGEST_STEP
        for k in range(paths):
            self.step[k] = min(max(self.step[k], -longest), longest)

    @cython.cfunc
    def take_step(self) -> Real:
        """Move the delays, and carry the rest along to first order, which saves a second pass.

        Gives the mean of ``SNR step^4`` over the paths.
        """
        paths: Index = self.paths
        misfit: float = 0.0
        for j in range(paths):
            curvature: float = (self.information[j, j] - _DAMPING) * self.step[j] / 2
            for k in range(j):
                curvature += self.information[j, k] * self.step[k]
            misfit += self.step[j] * (curvature - self.gradient[j])
            self.delays[j] += self.step[j]
            for c in range(self.columns):
                self.moved[j, c] = self.step[j] * self.fitted[j, c]
        for c in range(2 * paths, 2 * paths + self.columns):
            misfit += self.gram[c, c]
        change: Matrix = self.amplitudes[:paths]
        multiply(self.regression[:paths, :paths], self.moved[:paths], change, 1, 0)
        multiply(self.whitening[:paths, :paths].T, change, self.fitted[:paths], -1, 1)

        neglected: float = 0.0
        for k in range(paths):
            variance: float = _inverse_diagonal(self.whitening, k, paths)
            shrinkage: float = max(1 - self.ridge[k] * variance, _LEAST_SHRINKAGE)
            power: float = 0.0
            for c in range(self.columns):
                self.amplitudes[k, c] = self.fitted[k, c] / shrinkage
                power += self.amplitudes[k, c] ** 2
            self.power[k], self.evidence[k] = power, power * shrinkage / variance
            misfit -= self.ridge[k] * power * shrinkage**2
            neglected += power * self.energy[k] * (self.step[k] ** 2) ** 2
        self.misfit = misfit
        return neglected / paths

    @cython.cfunc
    def sample_pulses(self) -> Void:
        """Fill the rows, and correlate each path with itself and with the data.

        With ``a = pi (n - t) / N``, a pulse is ``(-1)^n h / sin(a)``, for ``h = -sin(pi t) / N``.
        The sine of a comes by angle addition, so no bin needs trigonometry.
        """
        rows: Matrix = self.rows
        circle: Matrix = self.whitened_circle
        terms: Matrix = self.terms
        count: Index = self.count
        paths: Index = self.paths
        rate: float = pi / count
        off_bin: float = constants.OFF_BIN
        for k in range(paths):
            delay: float = self.delays[k]
            if fabs(delay - floor(delay + 0.5)) < off_bin:
                delay += 2 * off_bin
            height: float = -sin(pi * delay) / count
            rise: float = -cos(pi * delay) * rate
            sine: float = sin(rate * delay)
            cosine: float = cos(rate * delay)
            # All over the height, so that the long loop has few products, and one quotient.
            across: float = cosine / height
            along: float = sine / height
            for n in range(count):
                pulse: float = 1 / (across * circle[0, n] - along * circle[1, n])
                turning: float = rate * along * circle[0, n] + rate * across * circle[1, n]
                rows[k, n], rows[paths + k, n] = pulse, (rise / height + turning * pulse) * pulse
            cotangents: float = 0.0
            for n in range(count):
                cotangents += rows[k, n] * (sine * circle[2, n] + cosine * circle[3, n])
            self.sum_products(k, k, paths + k)
            for c in range(0, self.columns, 2):
                self.sum_products(k, 2 * paths + c, 2 * paths + c + 1)
            terms[k, 0], terms[k, 1], terms[k, 4], terms[k, 5] = height, rise, sine, cosine
            terms[k, 2] = cotangents
            terms[k, 3] = (rise * cotangents + rate * self.gram[k, k]) / height

    @cython.cfunc
    def correlate_pairs(self) -> Void:
        """Correlate the paths with one another, in K^2 operations where sums would take K^2 N.

        As ``1 / (sin a sin b) = (cot a - cot b) / sin(b - a)``, the pulses at t and u have the
        correlation ``(h(u) f(t) - h(t) f(u)) / sin(pi (t - u) / N)``, with one sum for each path:
        ``f(t) = h(t) sum(precision cot a)``. Its derivatives by t and u are those of the slopes.
        """
        terms: Matrix = self.terms
        gram: Matrix = self.gram
        paths: Index = self.paths
        rate: float = pi / self.count
        near: float = rate * constants.SUMMED_WITHIN
        for j in range(paths):
            h: float = terms[j, 0]
            dh: float = terms[j, 1]
            f: float = terms[j, 2]
            df: float = terms[j, 3]
            for k in range(j):
                sine: float = terms[j, 4] * terms[k, 5] - terms[j, 5] * terms[k, 4]
                if fabs(sine) < near:
                    self.sum_products(j, k, paths + k)
                    continue
                turn: float = rate * (terms[j, 5] * terms[k, 5] + terms[j, 4] * terms[k, 4])
                inverse: float = 1 / sine
                both: float = (terms[k, 0] * f - h * terms[k, 2]) * inverse
                by_t: float = (terms[k, 0] * df - dh * terms[k, 2] - both * turn) * inverse
                by_u: float = (terms[k, 1] * f - h * terms[k, 3] + both * turn) * inverse
                slopes: float = terms[k, 1] * df - dh * terms[k, 3] + turn * (by_t - by_u)
                slopes = slopes * inverse - both * rate * rate
                gram[j, k] = gram[k, j] = both
                gram[paths + j, k] = gram[k, paths + j] = by_t
                gram[j, paths + k] = gram[paths + k, j] = by_u
                gram[paths + j, paths + k] = gram[paths + k, paths + j] = slopes

    @cython.cfunc
    def sum_products(self, path: Index, first: Index, second: Index) -> Void:
        """Correlate a path's pulse and slope with two rows, bin by bin."""
        slope: Index = self.paths + path
        pulse_first: float = 0.0
        pulse_second: float = 0.0
        slope_first: float = 0.0
        slope_second: float = 0.0
        for n in range(self.count):
            pulse_first += self.rows[path, n] * self.rows[first, n]
            pulse_second += self.rows[path, n] * self.rows[second, n]
            slope_first += self.rows[slope, n] * self.rows[first, n]
            slope_second += self.rows[slope, n] * self.rows[second, n]
        self.gram[path, first] = self.gram[first, path] = pulse_first
        self.gram[path, second] = self.gram[second, path] = pulse_second
        self.gram[slope, first] = self.gram[first, slope] = slope_first
        self.gram[slope, second] = self.gram[second, slope] = slope_second


@cython.cfunc
@cython.inline
def _inverse_diagonal(inverse_factor: Matrix, k: Index, size: Index) -> Real:
    total: float = 0.0
    for j in range(k, size):
        total += inverse_factor[j, k] ** 2
    return total

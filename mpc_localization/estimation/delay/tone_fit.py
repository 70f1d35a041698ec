"""The joint refinement for pulses that have no closed form, and are made from their tones."""

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.estimation.delay import constants
from mpc_localization.estimation.delay.fit import Fit
from mpc_localization.estimation.delay.tones import ToneGrid


class ToneFit(Fit):
    """A :class:`Fit` that knows the grid's gaps and each tone's true frequency.

    If ``sloped``, each path's gain also varies as ``(f / carrier) ** exponent``. The exponents are
    fitted with the delays, under a prior that holds them near their common mean.
    """

    def __init__(self, grid: ToneGrid, ports: int, most: int, sloped: bool) -> None:
        count = len(grid.order)
        super().__init__(count, 2 * ports, most)
        self._is_present, self._sloped = ~np.isnan(grid.places), sloped
        self._places, index = np.nan_to_num(grid.places), np.arange(count)
        share = self._places * grid.bandwidth_hz / grid.carrier_hz
        self._log_frequency = np.log1p(share)
        self._centring = np.exp(-1j * np.pi * (count - 1) * index / count)
        self.forget()

    def forget(self) -> None:
        """Before a new snapshot."""
        self._known_delays, self._exponents = np.zeros(1), np.zeros(1)

    def refine(self, paths: int) -> None:
        """Take Gauss-Newton steps until the next would gain next to nothing."""
        self.paths, delays = paths, np.asarray(self.delays)[:paths]
        apart = np.abs(delays[:, None] - self._known_delays)
        exponents = self._exponents[apart.argmin(axis=1)]
        for left in range(constants.MOST_STEPS, -1, -1):
            step, gain = self._solve(delays, exponents)
            if not left or gain * self.count < constants.NEGLIGIBLE * paths * self.misfit / 4:
                break
            delays += step[:paths].clip(-constants.LONGEST_STEP, constants.LONGEST_STEP)
            if self._sloped:
                exponents += step[paths:].clip(-1, 1)
                exponents = exponents.clip(-constants.STEEPEST, constants.STEEPEST)
        self._known_delays, self._exponents = delays.copy(), exponents

    def find_residual(self) -> None:
        """The last step has left it."""

    def find_deviations(self) -> None:
        """With the exponents unknown too. The amplitudes become those at the carrier."""
        paths = self.paths
        self._information[range(paths), range(paths)] += 1 - constants.PEAK_INFORMATION
        variance = np.abs(np.linalg.inv(self._information).diagonal())
        np.asarray(self.deviations)[:paths] = np.sqrt(variance[:paths])
        np.asarray(self.amplitudes)[:paths] *= self._at_carrier[:, None]

    def _pulses(self, delays: FloatArray, exponents: FloatArray) -> ComplexArray:
        """(2K or 3K, N) whitened, then their slopes by delay and by exponent.

        Gaps lower the level of the bins, and the pulses are made larger to match.
        """
        count = self.count
        shapes = self._is_present * np.exp(np.outer(exponents, self._log_frequency))
        self._at_carrier = 1 / np.sqrt((shapes**2).mean(axis=1) * self._is_present.mean())
        in_period = (delays + 0.5) % count - 0.5  # tones off their slots tell the periods apart
        turns = (
            np.outer(in_period, self._places)
            + ((delays - in_period) * (1 - 1 / count) / 2)[:, None]
        )
        tones = np.exp(-2j * np.pi * turns) * (shapes * self._at_carrier[:, None])
        rows = [tones, tones * (-2j * np.pi * self._places)]
        if self._sloped:
            rows.append(tones * self._log_frequency)
        return np.fft.ifft(np.vstack(rows)) * (self._centring / np.asarray(self.deviation))

    def _solve(self, delays: FloatArray, exponents: FloatArray) -> tuple[FloatArray, float]:
        """Fill in all that follows from these parameters; gives the step, and what it gains."""
        paths, parts = len(delays), np.asarray(self.data)
        data = parts[::2] + 1j * parts[1::2]
        rows = np.vstack([self._pulses(delays, exponents), data])
        gram = rows.conj() @ rows.T
        if size := self.block_size:
            block = rows[:, self.block_start : self.block_start + size]
            gram += block.conj() @ np.asarray(self.block_weights)[:size, :size] @ block.T
        energy, ridge = gram.diagonal()[:paths].real, np.asarray(self.ridge)[:paths]
        ridge = np.maximum(ridge, constants.TINY_SHARE * energy)
        inverse = np.linalg.inv(gram[:paths, :paths] + np.diag(ridge))
        regression = inverse @ gram[:paths, paths:]
        rest = gram[paths:, paths:] - gram[paths:, :paths] @ regression
        free = len(rest) - len(data)
        fitted = regression[:, free:]

        variance = np.abs(inverse.diagonal())
        shrinkage = np.maximum(1 - ridge * variance, constants.LEAST_SHRINKAGE)
        amplitudes = fitted / shrinkage[:, None]
        power = (np.abs(amplitudes) ** 2).sum(axis=1)
        left = data - fitted.T @ rows[:paths]
        self.misfit = rest[free:, free:].trace().real - ridge @ (power * shrinkage**2)
        np.asarray(self.amplitudes)[:paths] = amplitudes.view(float)
        np.asarray(self.power)[:paths], np.asarray(self.energy)[:paths] = power, energy
        np.asarray(self.evidence)[:paths] = power * shrinkage / variance
        np.asarray(self.rows)[:paths] = np.abs(rows[:paths])
        residual = np.asarray(self.residual)
        residual[::2], residual[1::2] = np.array([left.real, left.imag]) * self.deviation

        each = np.tile(fitted, (free // paths, 1))
        information = 2 * (rest[:free, :free] * (each.conj() @ each.T)).real
        gradient = 2 * (each.conj() * rest[:free, free:]).real.sum(axis=1)
        information[range(paths), range(paths)] += constants.PEAK_INFORMATION
        if self._sloped:
            common = constants.COMMON_EXPONENT**2 / constants.OWN_EXPONENT**2
            prior = (np.eye(paths) - common / (1 + paths * common)) / constants.OWN_EXPONENT**2
            prior *= max(self.misfit / data.size, 1)  # the level may still be far too low
            information[paths:, paths:] += prior
            gradient[paths:] -= prior @ exponents
        information[range(free), range(free)] *= 1 + constants.TINY_SHARE
        self._information, step = information, np.linalg.solve(information, gradient)
        return step, float(step @ gradient) / 2

"""Joint maximum-likelihood refinement of delays, with the amplitudes projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.delay import constants

# Real or complex: the same algebra serves delay bins and tones.
Matrix = NDArray[Any]
Pulses = Callable[[FloatArray], Matrix]


@dataclass(frozen=True, eq=False)
class Fit:
    """K paths fitted to whitened data of shape (N, columns). Delays are in bins of 1 / bandwidth.

    Attributes:
        delays: (K,) after the last Gauss-Newton step.
        amplitudes: (K, columns) of pulses that had unit energy before whitening, freed of
            the ridge's pull toward zero.
        pulses: (K, N) whitened.
        residual: (N, columns) whitened.
        power: (K,) squared amplitudes, summed over the columns.
        energy: (K,) of each whitened pulse; ``power * energy`` is the SNR without overlap.
        evidence: (K,) log-likelihood lost if the other paths' amplitudes had to cover for one.
        information: (K, K) Fisher matrix of the delays, with unknown amplitudes.
    """

    delays: FloatArray
    amplitudes: Matrix
    pulses: Matrix
    residual: Matrix
    power: FloatArray
    energy: FloatArray
    evidence: FloatArray
    information: FloatArray

    def deviations(self) -> FloatArray:
        """Cramer-Rao deviations of the delays, which widen where paths overlap."""
        return np.sqrt(np.linalg.inv(self.information).diagonal())


def gauss_newton_step(pulses: Pulses, data: Matrix, delays: FloatArray, ridge: FloatArray) -> Fit:
    """One step on ``|data - S(delays) a|^2 + sum(ridge |a|^2)``, by variable projection.

    ``pulses(delays)`` gives (2K, N): the whitened pulses S, then their derivatives D by delay.
    The Fisher matrix is ``2 Re[(D' P D) * (a* a^T)]``, where P projects away from S.
    """
    count = len(delays)
    rows = pulses(delays)
    gram = rows.conj() @ rows.T
    matched = rows.conj() @ data
    energy = gram.diagonal()[:count].real.copy()
    gram.flat[: count * (2 * count + 1) : 2 * count + 1] += ridge
    inverse = np.linalg.inv(gram[:count, :count])
    amplitudes = inverse @ matched[:count]
    cross = gram[count:, :count]
    coupling = inverse @ gram[:count, count:]

    products = amplitudes.conj() @ amplitudes.T
    information = 2 * ((gram[count:, count:] - cross @ coupling) * products).real
    gradient = 2 * (amplitudes.conj() * (matched[count:] - cross @ amplitudes)).real.sum(axis=1)
    damped = information.copy()
    damped.flat[:: count + 1] += constants.PEAK_INFORMATION
    step = np.linalg.solve(damped, gradient)
    information.flat[:: count + 1] += 1.0  # never less sure than one bin, and never singular

    step = np.minimum(np.maximum(step, -constants.LONGEST_STEP), constants.LONGEST_STEP)

    # Carry amplitudes and residual along the step to first order, which saves a second pass.
    moved = step[:, None] * amplitudes
    amplitudes = amplitudes - coupling @ moved
    variance = inverse.diagonal().real
    shrinkage = np.maximum(1 - ridge * variance, constants.LEAST_SHRINKAGE)
    unbiased = amplitudes / shrinkage[:, None]
    power = (unbiased.conj() * unbiased).real.sum(axis=1)
    return Fit(
        delays=delays + step,
        amplitudes=unbiased,
        pulses=rows[:count],
        residual=data - rows.T @ np.concatenate([amplitudes, moved]),
        power=power,
        energy=energy,
        evidence=power * shrinkage / variance,
        information=information,
    )


def refine(pulses: Pulses, data: Matrix, delays: FloatArray, ridge: FloatArray) -> Fit:
    """Step until the pulses' curvature over the last step is lost in the residual."""
    for _ in range(constants.MOST_STEPS):
        fit = gauss_newton_step(pulses, data, delays, ridge)
        neglected = (fit.power * fit.energy) @ (fit.delays - delays) ** 4 / len(delays)
        if neglected < constants.NEGLIGIBLE * np.vdot(fit.residual, fit.residual).real / len(data):
            break
        delays = fit.delays
    return fit

"""A height that follows a rate of climb, and one height out of many hypotheses."""

from mpc_localization.compiled import Index, Matrix, Stack, Vector, exp
from mpc_localization.localization.filter.gaussian import add_to_row, fade


def climb(
    mean: Matrix,
    covariance: Stack,
    log_noise: Vector,
    slot: Index,
    rate: Index,
    span_s: float,
    lasts_s: float,
    density: float,
    liveliness: float,
) -> None:
    """The rate dies away in ``lasts_s``. Its noise takes a power of the manoeuvre's factor."""
    kept: float = exp(-span_s / lasts_s)
    moving_s: float = lasts_s * (1 - kept)
    for b in range(len(mean)):
        noise: float = density * exp(liveliness * log_noise[b])
        mean[b, slot] += moving_s * mean[b, rate]
        add_to_row(covariance[b], slot, moving_s, rate)
        fade(mean[b], covariance[b], rate, kept, noise * lasts_s / 2)
        covariance[b, slot, slot] += noise * moving_s * moving_s * span_s / 3
        covariance[b, slot, rate] += noise * moving_s * moving_s / 2
        covariance[b, rate, slot] += noise * moving_s * moving_s / 2


def average(mean: Matrix, covariance: Stack, log_weight: Vector, slot: Index) -> tuple:
    """An entry's mean over all hypotheses, and its variance."""
    total: float = 0.0
    first: float = 0.0
    second: float = 0.0
    for b in range(len(mean)):
        weight: float = exp(log_weight[b] - log_weight[0])
        total += weight
        first += weight * mean[b, slot]
        second += weight * (mean[b, slot] * mean[b, slot] + covariance[b, slot, slot])
    return first / total, second / total - (first / total) ** 2

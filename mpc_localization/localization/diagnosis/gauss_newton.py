"""One reweighted Gauss-Newton step for K explanations of the same N ranges."""

from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.diagnosis import noise
from mpc_localization.localization.diagnosis.tuning import Tuning

# The unknowns that follow the track's. Further heights follow, and each anchor's offset comes last.
SCALE, OFFSET, SHIFT_X, SHIFT_Y, HEIGHT = range(5)


class Problem(NamedTuple):
    """What stays the same from step to step.

    Attributes:
        range_m: (N,).
        links: (N, A) one for each range's anchor.
        height_basis: (N, H) whose combination is the antenna's height.
        beacons, level_m: (K, N) where each range's anchor stands, and how high.
        shifted: (K, N) one where that is the anchor which the explanation names.
        freed: the same, if it has unknowns. That anchor starts far off, and must not be cast out.
        mean, precision: (K, U) the prior. An infinite precision fixes an unknown.
        absorbed: how many residuals the track can zero.
    """

    range_m: FloatArray
    links: FloatArray
    height_basis: FloatArray
    beacons: ComplexArray
    level_m: FloatArray
    shifted: FloatArray
    freed: FloatArray
    mean: FloatArray
    precision: FloatArray
    absorbed: int


@compiled
def improve(
    problem: Problem,
    unknowns: FloatArray,
    places: ComplexArray,
    track_slopes: ComplexArray,
    error_m: FloatArray,
    iteration: int,
    tuning: Tuning,
) -> bool:
    """Renew the (K, N) ``error_m``. If that moved them much, step the ``unknowns`` and say so.

    ``places`` and the (K or 1, N, P) ``track_slopes`` are the track's at these unknowns.
    """
    count, height_basis = track_slopes.shape[2], problem.height_basis
    rest, heights = unknowns[:, count:], HEIGHT + np.arange(height_basis.shape[1])
    shift_m = rest[:, SHIFT_X] + 1j * rest[:, SHIFT_Y]
    across = places - problem.beacons - problem.shifted * shift_m[:, None]
    rise_m = rest[:, heights] @ height_basis.T - problem.level_m
    distance_m = np.sqrt(across.real**2 + across.imag**2 + rise_m**2) + tuning.tiny_m
    gain, before_m = 1 + rest[:, SCALE, None], error_m.copy()
    offset_m = rest[:, OFFSET, None] + rest[:, heights[-1] + 1 :] @ problem.links.T
    error_m[:] = problem.range_m - gain * distance_m - offset_m
    sigma_m = noise.robust_sigma(error_m, problem.absorbed)
    is_settled = (np.abs(error_m - before_m) < tuning.converged_sigmas * sigma_m).all()
    if is_settled or iteration >= tuning.iterations:
        return False

    towards = across.conj() * (gain / distance_m)
    jacobian = np.empty((*places.shape, unknowns.shape[1]))
    jacobian[..., :count] = (towards[..., None] * track_slopes).real
    slopes = jacobian[..., count:]
    slopes[..., SCALE], slopes[..., OFFSET] = distance_m, 1
    slopes[..., SHIFT_X] = -problem.shifted * towards.real
    slopes[..., SHIFT_Y] = problem.shifted * towards.imag
    slopes[..., heights] = (gain * rise_m / distance_m)[..., None] * height_basis
    slopes[..., heights[-1] + 1 :] = problem.links
    is_free = np.isfinite(problem.precision)
    jacobian *= is_free[:, None]
    precision = np.where(is_free, problem.precision, 0.0)

    freed = problem.freed
    typical_m = (freed * np.abs(error_m)).sum(1) / np.maximum(freed.sum(1), 1)
    # Annealing: the ends of a track that is still bent must not be cast out either.
    early_m = error_m.std(1, keepdims=True) * tuning.annealing**iteration
    wide_m = np.maximum(np.maximum(sigma_m, early_m), freed * typical_m[:, None])
    weights = noise.weights(error_m, wide_m)
    weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
    normal = weighted @ jacobian
    diagonal = np.einsum("kii->ki", normal)
    diagonal += precision + tuning.damping
    # Near the anchors' level the slope in z vanishes, and curvature must bound the step.
    curvature = weights * np.abs(error_m) / distance_m
    diagonal[:, count + heights] += curvature @ height_basis**2 / len(heights)
    gradient = weighted @ error_m[..., None] - (precision * (unknowns - problem.mean))[..., None]
    unknowns += np.linalg.solve(normal, gradient)[..., 0]
    return True

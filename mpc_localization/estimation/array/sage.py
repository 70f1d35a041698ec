"""SAGE (Fessler and Hero; Fleury et al., as in section 3.2.2 of Salmi 2009)."""

from mpc_localization.estimation.array.rimax import Rimax
from mpc_localization.estimation.array.solver import Fit, Prior, refine, residual

_STEPS_FOR_A_PATH = 2
_SETTLED = 0.02  # log-likelihood a path that a cycle must gain


def cycle(fit: Fit, prior: Prior, cycles: int) -> Fit:
    """Maximise the likelihood over one path at a time, with the others held.

    The expectation step gives a path's hidden data: its own signal plus the whole residual.
    The maximisation step fits that path to them, off the grid.
    """
    for _ in range(cycles if len(fit.paths) else 0):
        left, paths = fit.residual(), fit.paths[:0]
        for index in range(len(fit.paths)):
            row = slice(index, index + 1)
            path = fit.paths[row]
            factors = fit.factors.select(row)
            hidden = residual(left, factors, -path.weights)
            before = Fit(fit.whitener, hidden, path, factors)
            alone = refine(before, prior[row], _STEPS_FOR_A_PATH)
            left, paths = left if alone is before else alone.residual(), paths + alone.paths
        before, fit = fit, fit.of(paths)
        if before.cost - fit.cost < _SETTLED * len(paths):
            break
    return fit


class Sage(Rimax):
    """Space-alternating expectation maximisation on each snapshot alone.

    The search, the background and the choice of how many paths there are come from RIMAX, so
    the two differ in the optimiser alone. SAGE converges slowly where paths overlap.
    """

    _refine = staticmethod(cycle)

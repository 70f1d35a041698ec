"""Anchors that range to each other, placed with no drive."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import shortest_path

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.batch.solver import Factor, Problem
from mpc_localization.localization.survey.adjustment.links import Links
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.state import SiteState
from mpc_localization.localization.survey.adjustment.unknowns import SiteUnknowns
from mpc_localization.localization.survey.anchors.trilateration import Circles, mirrored

_SCALE_SIGMA = 0.003  # of clocks, and of what a weaker signal adds
_SLACKS_M = 3.0, 1.0, 0.3, 0.1
_STARTS, _ANCHORS_IN_ALL = 8, 400  # the most starts, and the most anchors of all starts together
_STRETCH = 0.25  # of the logarithms of the links, by which starts differ
_SWEEPS, _LEARNING_STEPS = 3, 5
_BETTER_NATS = 0.5
# A link is clear, blocked to some degree, or wild: its excess's mean and deviation, and the prior.
_KINDS = np.array(
    [(0, 0, 4), (0.3, 0.12, 1.5), (0.75, 0.3, 2), (1.7, 0.7, 2), (4, 2, 0.7), (0, 10, 0.1)]
)
_PRIOR_BLOCKED = 0.5  # links, beside the clear ones above: many a site has none
_PRIOR_SCATTERS_M = (0.06,) * 3
_DRAWS, _DRAWS_IN_ALL = (100, 800), 30_000  # the latter times the anchors


class Network(Problem):
    """All anchors of ``unknowns`` are found ones, so nothing but damping holds their frame."""

    def __init__(self, unknowns: SiteUnknowns, links: Links) -> None:
        self.state, self.links = SiteState(unknowns, unknowns.drawn.copy()), links
        self.ids = np.unique(links.ends)
        self.columns = self.state.anchor_columns(self.ids)

    @property
    def places(self) -> ComplexArray:
        """(A,) in the order of the ``ids``."""
        return places(self.state.values[self.columns].T)

    def at(self, spots: ComplexArray) -> "Network":
        """A copy with the anchors elsewhere."""
        other = copy.copy(self)
        other.links = copy.copy(self.links)
        other.state = SiteState(self.state.unknowns, self.state.values.copy())
        other.state.values[self.columns[:2]] = spots.real, spots.imag
        return other

    def scene(self) -> SiteState:
        """What the links are given."""
        return self.state

    def factors(self) -> list[Factor]:
        """The links."""
        return [self.links]

    def prior(self, slack_m: float) -> Equations:
        """Offsets are held until the places are near, or they would take up a wrong shape."""
        values, scale = self.state.values, self.state.scale_column
        equations = Equations(len(values))
        self.state.unknowns.constrain(equations, values)
        self.scale_row = equations.add_normal(-values[[scale]], _SCALE_SIGMA, (scale, 1.0))
        if slack_m > _SLACKS_M[-2]:
            equations.add(np.zeros(len(self.ids)), np.inf, (self.columns[3], 1.0))
        return equations

    def move(self, equations: Equations, slack_m: float) -> bool:
        """Take the step; gives whether it gained little."""
        self.equations = equations
        self.state.values += equations.solve()
        return equations.gain() < 0.01

    def cost(self) -> float:
        """The negative log posterior, less a constant."""
        return self.linearise().cost

    def elsewhere(self, row: int, slack_m: float) -> tuple[ComplexArray, FloatArray]:
        """Other places for one anchor while the rest stay, and how much more those cost."""
        is_own = self.links.ends == self.ids[row]
        values, own = self.state.values, is_own.any(axis=0)
        others = values[self.state.anchor_columns(self.links.ends[::-1].T[is_own.T])].T
        known = np.append(values[self.columns[2:, row]] * (1, 0.5), values[self.state.scale_column])
        range_m, sigma_m = self.links.range_m[own], np.hypot(self.links.scatter_m, slack_m)
        circles = Circles(others, range_m - others[:, 3] / 2, range_m**0, known, sigma_m, 1)
        spots = np.append(self.places[row], circles.best_places())
        costs = circles.costs(spots)
        return spots[1:], costs[1:] - costs[0]


def fitted(unknowns: SiteUnknowns, links: Links) -> list[Network]:
    """From several starts, the best first."""
    network = Network(unknowns, links)
    trials = [_converged(network.at(spots)) for spots in _first_places(network)]
    best = min(trials, key=Network.cost)
    for _ in range(_LEARNING_STEPS):
        best.settle(most_steps=3)
        best.links.learn(best.equations)
        unknowns.learn(best.equations)
    for trial in trials:
        trial.links.scatter_m = best.links.scatter_m
        trial.settle()
    return sorted(trials, key=Network.cost)


def sampled(network: Network) -> FloatArray:
    """(S, 4, A) draws of the anchors' numbers from the posterior, by Gibbs's method.

    With few links to spare, many choices of the blocked ones fit, and the best is seldom the truth.
    """
    rng, trial, draws = np.random.default_rng(0), network.at(network.places), []
    links, count, (means_m, spreads_m, prior) = trial.links, len(network.ids), _KINDS.T
    shares, offsets = np.append(1.0, prior[1:] / 50), network.columns[3]
    for _ in range(np.clip(_DRAWS_IN_ALL // count, *_DRAWS)):
        equations = trial.linearise()
        error_m, sigmas_m = (
            links.residual_m[:, None] - means_m,
            np.hypot(spreads_m, links.scatter_m),
        )
        nats = np.log(shares / sigmas_m) - (error_m / sigmas_m) ** 2 / 2
        kind = (nats + rng.gumbel(size=nats.shape)).argmax(axis=1)
        counts = np.bincount(kind, minlength=len(prior))
        blocked = rng.beta(_PRIOR_BLOCKED + counts[1:].sum(), prior[0] + counts[0])
        shares = np.append(1 - blocked, blocked * rng.dirichlet((prior + counts)[1:])) + 1e-12
        clear_m = np.append(links.residual_m[kind == 0], _PRIOR_SCATTERS_M)
        links.scatter_m = np.sqrt(clear_m @ clear_m / rng.chisquare(len(clear_m)))
        # A fit to randomly disturbed ranges and priors is a draw, given each link's kind.
        links.rows.residual[:] = rng.normal(links.residual_m - means_m[kind], sigmas_m[kind])
        links.rows.weight[:] = sigmas_m[kind] ** -2
        rows = trial.state.unknowns.rows
        for own in offsets, [trial.state.unknowns.common_offset]:
            rows.residual[own] += rng.normal(0, rows.weight[own] ** -0.5)
        trial.scale_row.residual[:] += rng.normal(0, _SCALE_SIGMA)
        trial.state.values += equations.solve()
        laid = laid_onto(trial.places, network.places, np.ones(count))
        draws.append([laid.real, laid.imag, *trial.state.values[network.columns[2:]]])
    return np.array(draws[len(draws) // 10 :])


def laid_onto(spots: ComplexArray, targets: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Places moved as one, and mirrored if that fits better; a few far targets do not count."""
    results = []
    for side in spots, mirrored(spots, spots):
        weight = weights
        for _ in range(_LEARNING_STEPS):
            side, centre = (
                side - np.average(side, weights=weight),
                np.average(targets, None, weight),
            )
            side = centre + side * np.exp(
                1j * np.angle(weight @ ((targets - centre) * side.conj()))
            )
            weight = weights / (1 + np.abs(side - targets) ** 2)
        results.append(side)
    return min(results, key=lambda side: weights @ np.log1p(np.abs(side - targets) ** 2))


def _first_places(network: Network) -> Iterator[ComplexArray]:
    """By multidimensional scaling of shortest paths (Shang et al., 2003), stretched at random."""
    ends, count = np.searchsorted(network.ids, network.links.ends), len(network.ids)
    rise_m = np.diff(network.state.values[network.columns[2]][ends], axis=0)[0]
    flat_m = np.sqrt(np.maximum(network.links.range_m**2 - rise_m**2, 0.01))
    rng, centring = np.random.default_rng(0), np.eye(count) - 1 / count
    for start in range(np.clip(_ANCHORS_IN_ALL // count, 2, _STARTS)):
        graph = np.zeros((count, count))
        graph[tuple(ends)] = flat_m * np.exp(rng.normal(0, _STRETCH * bool(start), len(flat_m)))
        squares = shortest_path(graph, directed=False) ** 2
        sizes, axes = np.linalg.eigh(-centring @ squares @ centring / 2)
        yield places(axes[:, -2:] * np.sqrt(np.maximum(sizes[-2:], 0.01)))


def _converged(network: Network) -> Network:
    for slack_m in _SLACKS_M:
        network.settle(slack_m)
    for _ in range(_SWEEPS):  # an anchor with a link that does not fit may be on a wrong side
        has_moved, misfits = False, network.links.ends[:, network.links.clear < 0.5]
        for row in np.flatnonzero(np.isin(network.ids, misfits)).tolist():
            spots, costs = network.elsewhere(row, _SLACKS_M[-1])
            if costs[0] < -_BETTER_NATS:
                network.state.values[network.columns[:2, row]] = spots[0].real, spots[0].imag
                has_moved = True
        if not has_moved:
            break
        network.settle(_SLACKS_M[-1])
    network.settle()
    return network

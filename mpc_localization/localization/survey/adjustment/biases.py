"""Errors of ranges that belong to the place: they recur on each lap, and never average out.

Each link's bias is a sum of random fields of three sizes. The fit absorbs much of them, above all
of the widest, so their deviations come from comparing the residuals with what the same fit leaves
of simulated fields.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations, Rows
from mpc_localization.localization.batch.ranges import RangeFactor

_SIDES_M = 0.8, 2.5, 8.0  # of the squares on which the fields are constant
_SHIFTS = 0.25, 0.75  # of their grids, in sides
_WEIGHED_SPAN = 0.7  # of a link's track
_DRAWS = 6
_TRIALS = np.array(list(itertools.product(np.geomspace(0.04, 4.0, 14), repeat=len(_SIDES_M))))
_NEXT_SIZE = 0.7  # the deviation of the logarithm of one field's size over the next one's
_LINK_SQUARES = 3.0  # what it is worth that a link is like the others
# A link that errs more than the others is blocked in part, and the fit has absorbed most of that.
_HIDDEN_EXCESS = 2.5  # over what shows


class Biases(NamedTuple):
    """Of each of M readings, which come link by link from the antenna's (M, 2 or more) ``track``.

    Attributes:
        repeats: how many of its link lie on its smallest square.
        factor: its link's fields, over the usual ones.
        lasting: the sum of its covariances with all readings, by which it is weighed.
        wide_m: (3, M) the deviations of the fields that are left out of that sum.
    """

    repeats: IntArray
    factor: FloatArray
    lasting: FloatArray
    wide_m: FloatArray

    @classmethod
    def first(cls, link: IntArray, track: FloatArray, bias_m: float) -> "Biases":
        """Before any residual is known."""
        spot = _squares(link, track, _SIDES_M[0], _SHIFTS[0])
        repeats, none = np.bincount(spot)[spot], np.zeros((len(_SIDES_M), len(link)))
        return cls(repeats, np.ones(len(link)), repeats.astype(float) * bias_m**2, none)

    def learnt(
        self,
        equations: Equations,
        ranges: RangeFactor,
        track: FloatArray,
        noise_m: float,
        scatter_m: float,
    ) -> tuple["Biases", float]:
        """As the readings' rows of solved equations show them, and their usual deviation."""
        link = ranges.link
        bases, firsts = _fields(link, track), np.unique(link, return_index=True)[1]
        powers = _powers(equations, ranges, bases, noise_m, self.factor)
        sizes_m, ratios = _sizes(*powers, self.factor[firsts], scatter_m)
        # A field about as wide as the track shifts all readings alike, and so weighs none.
        spans = np.maximum.reduceat(track, firsts) - np.minimum.reduceat(track, firsts)
        is_wide = np.array(_SIDES_M) > max(
            _WEIGHED_SPAN * np.median(np.hypot(*spans.T[:2])), _SIDES_M[0]
        )
        sums = [basis @ (basis.T @ np.ones(len(link))) for basis in bases]
        ratio = ratios[link]
        wide = np.outer(is_wide * sizes_m**2, ratio)
        wide[-1] += _HIDDEN_EXCESS**2 * np.sum(sizes_m[1:] ** 2) * (ratio - 1)
        lasting = ratio * ((~is_wide * sizes_m**2) @ sums)
        learnt = Biases(self.repeats, np.sqrt(ratio), lasting, np.sqrt(wide))
        return learnt, float(np.linalg.norm(sizes_m))

    def covariance(
        self, rows: Rows, link: IntArray, track: FloatArray, with_all: FloatArray
    ) -> FloatArray:
        """(K, K): what ``wide_m`` adds to that of K unknowns, from the (size, K) one."""
        jacobian, total = rows.jacobian(len(with_all)), np.zeros(with_all.shape[1:] * 2)
        for size_m, basis in zip(self.wide_m, _fields(link, track), strict=True):
            if size_m.any():
                influence = (basis.T.multiply(size_m * rows.weight) @ jacobian) @ with_all
                total += influence.T @ influence
        return total


def _squares(link: IntArray, places: FloatArray, side_m: float, shift: float) -> IntArray:
    """(M,) a number from 0 for each link and square of the floor."""
    x, y = np.floor((places[:, :2] - places[0, :2]) / side_m + shift).astype(np.int64).T
    return np.unique((link << 42) + (x << 21) + y, return_inverse=True)[1]


def _fields(link: IntArray, places: FloatArray) -> list[sparse.csr_matrix]:
    """For each size, (M, S): takes independent unit draws to a field of unit variance."""
    result, count = [], len(_SHIFTS)
    for side_m in _SIDES_M:
        own = np.array([_squares(link, places, side_m, shift) for shift in _SHIFTS])
        own[1:] += np.cumsum(own.max(axis=1) + 1)[:-1, None]
        entries = np.full(own.size, count**-0.5), own.T.ravel(), count * np.arange(len(link) + 1)
        result.append(sparse.csr_matrix(entries))
    return result


def _powers(
    equations: Equations,
    ranges: RangeFactor,
    bases: list[sparse.csr_matrix],
    noise_m: float,
    factor: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """For each size and link, the weighted power of the residuals' means on its squares.

    First as seen, (3, L). Then (3, L, 5) as simulated: for noise and all other measurements, for
    errors as the weights state them, which gives the degrees of freedom, and for each unit field.
    """
    rows, link = ranges.rows, ranges.link
    rng, weight = np.random.default_rng(0), rows.weight

    def signs(count: int) -> FloatArray:
        return rng.choice([-1.0, 1.0], (count, _DRAWS))

    white = signs(len(link))
    draws = [noise_m * white, white / np.sqrt(weight)[:, None]]
    draws += [factor[:, None] * (basis @ signs(basis.shape[1])) for basis in bases]
    left = weight[:, None] * equations.leftovers(rows, ranges.centred(np.hstack(draws)), _DRAWS)
    powers = np.empty((len(bases), link[-1] + 1, left.shape[1]))
    for power, basis in zip(powers, bases, strict=True):
        owner = np.zeros((len(power), basis.shape[1]))
        owner[np.repeat(link, len(_SHIFTS)), basis.indices] = 1.0
        power[:] = owner @ ((basis.T @ left) ** 2 / (basis.power(2).T @ weight)[:, None])
    powers /= len(_SHIFTS)
    return powers[..., 0], powers[..., 1:].reshape(*powers.shape[:2], -1, _DRAWS).mean(axis=3)


def _sizes(
    seen: FloatArray, drawn: FloatArray, factors: FloatArray, scatter_m: float
) -> tuple[FloatArray, FloatArray]:
    """The fields' deviations, and each link's variance over theirs; ``factors`` went into it."""
    others, freedom, by_field = drawn[..., 0], drawn[..., 1], drawn[..., 2:]

    def bands(values: FloatArray) -> FloatArray:
        """What squares of one size hold beyond those of the next: nearly independent figures."""
        return np.maximum(-np.diff(values.sum(axis=1), axis=0, append=0.0), 1e-9)

    variances = (scatter_m * _TRIALS) ** 2
    expected = bands(others) + variances @ bands(by_field).T
    costs = (bands(seen) / expected + np.log(expected)) @ bands(freedom) / 2
    costs += (np.diff(np.log(_TRIALS)) ** 2).sum(axis=1) / (2 * _NEXT_SIZE**2)
    # The mean over all that may be, since a short drive cannot rule out a large wide field.
    variance = np.average(variances, axis=0, weights=np.exp(costs.min() - costs))
    lasting = np.maximum(by_field[1] @ variance, 1e-12)
    ratio = factors**2 * np.maximum(seen[1] - others[1], 0.0) / lasting
    worth = freedom[1] * (lasting / (lasting + others[1])) ** 2
    ratio = (worth * ratio + _LINK_SQUARES) / (worth + _LINK_SQUARES)
    return np.sqrt(variance), np.maximum(ratio, 1.0)

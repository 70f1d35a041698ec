"""How often links are blocked and readings are outliers, as learnt; and what follows from that."""

import cython
import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.compiled import (
    AnyMatrix,
    Flag,
    FlagMatrix,
    Flags,
    Index,
    Indices,
    Matrix,
    Vector,
    exp,
    isnan,
    log,
    sqrt,
)
from mpc_localization.localization.models.range_errors import MODEL
from mpc_localization.localization.models.ranges import excess_density, normal_density
from mpc_localization.localization.sensors.ranges.tuning import TUNING

# What a hypothesis remembers of a link: two probabilities, and the residual of its last reading.
BLOCKED, SHORT, LAST_RESIDUAL = range(3)
_BANDS = 6


@cython.cfunc
@cython.inline
def _kind(squared_m2: float, is_walled: Flag) -> Index:
    """Links of like length, with or without a wall of the plan, are blocked about as often."""
    band: Index = (squared_m2 > 4**2) + (squared_m2 > 8**2) + (squared_m2 > 13**2)
    return 2 * (band + (squared_m2 > 20**2) + (squared_m2 > 30**2)) + is_walled


def link_kinds(x: float, y: float, points: AnyMatrix, is_walled: Flags) -> IntArray:
    """Of the links from an anchor at ``(x, y)`` to points whose first columns are x and y."""
    result = np.empty(len(points), np.int64)
    kinds: Indices = result
    for p in range(len(points)):
        squared: float = (points[p, 0] - x) ** 2 + (points[p, 1] - y) ** 2
        kinds[p] = _kind(squared, is_walled[p])
    return result


def stray_side(residual_m: float, grazing_m: float, scatter_m: float) -> Index:
    """1 for a reading that strays as a blocked link can, -1 for one that is too short, else 0.

    The residual is what is left after the assumed excess ``grazing_m``. Without one, noise gives as
    many of either side. That excess is no evidence in itself: the scale can take it back, and it
    would then bear itself out for ever.
    """
    stray_m: float = TUNING.stray_scatters * scatter_m
    return -1 if residual_m + grazing_m < -stray_m else int(abs(residual_m) > stray_m)


class Links:
    """Learnt from the best hypothesis, while it is trusted.

    Attributes:
        clear_causes: the shares of a clear link's readings that are direct, late, long and short.
        blocked_shares: how often links of each kind are blocked.
    """

    def __init__(self) -> None:
        late, wild = MODEL.late_share, MODEL.wild_share
        self._prior_causes = np.array([1 - late - 2 * wild, late, wild, wild])
        self._prior_blocked = np.array([MODEL.blocked_share, MODEL.walled_share] * _BANDS)
        self.clear_causes = self._prior_causes.copy()
        self.blocked_shares = self._prior_blocked.copy()
        self._cause_counts, self._link_counts = np.zeros(4), np.zeros((2 * _BANDS, 2))
        self._log_excess, self._excess_count = log(MODEL.excess_m), TUNING.prior_readings

    def surplus_share(self, kind: Index) -> float:
        """By how much more often than expected links of this kind have proved blocked."""
        return max(self.blocked_shares.item(kind) - self._prior_blocked.item(kind), 0.0)

    def excess_m(self, scatter_m: float) -> float:
        """The median excess length of a blocked link."""
        return max(exp(self._log_excess), MODEL.excess_scatters * scatter_m)

    def learn(self, causes: Matrix, innovation_m: float) -> None:
        """From the first row of an ``Outcome``'s causes."""
        shares: Vector = self.clear_causes
        priors: Vector = self._prior_causes
        counts: Vector = self._cause_counts
        kept: float = 1 - 1 / TUNING.memory_readings
        prior_readings: float = TUNING.prior_readings
        total: float = 0.0
        for k in range(4):
            counts[k] = kept * counts[k] + causes[0, k]
            shares[k] = counts[k] + prior_readings * priors[k]
            total += shares[k]
        most: float = TUNING.most_wild_share * total
        shares[2], shares[3] = min(shares[2], most), min(shares[3], most)
        total = shares[0] + shares[1] + shares[2] + shares[3]
        for k in range(4):
            shares[k] /= total

        blocked: float = causes[0, 4]
        if innovation_m > 0:
            self._excess_count = min(self._excess_count + blocked, TUNING.memory_readings)
            self._log_excess += (
                blocked * (log(innovation_m) - self._log_excess) / self._excess_count
            )

    def count(self, kind: Index, blocked: float, stretches: float) -> None:
        """A link was ``blocked`` with this probability, for some ``stretches`` of their own state.

        Each kind of link starts from the surplus that all kinds together have shown.
        """
        links: Matrix = self._link_counts
        priors: Vector = self._prior_blocked
        shares: Vector = self.blocked_shares
        kept: float = 1 - stretches / TUNING.memory_stretches
        prior_count: float = TUNING.prior_stretches
        most: float = TUNING.most_blocked_share
        links[kind, 0] = max(kept * links[kind, 0] + stretches * blocked, 0.0)
        links[kind, 1] = kept * links[kind, 1] + stretches
        surplus: float = 0.0
        total: float = TUNING.pool_stretches
        for k in range(len(links)):
            weight: float = prior_count / (prior_count + links[k, 1])
            surplus += weight * (links[k, 0] - priors[k] * links[k, 1])
            total += weight * links[k, 1]
        for k in range(len(links)):
            usual: float = max(priors[k] + surplus / total, priors[k])
            shares[k] = min((links[k, 0] + prior_count * usual) / (links[k, 1] + prior_count), most)

    def evidence(self, memory: Vector, heard: list) -> tuple:
        """Of one hypothesis's ``heard`` links, which each have a ``column`` and a ``kind``.

        Returns the log likelihood of their states over that from an unrelated pose, and how many
        are short, and surely clear.
        """
        shares: Vector = self.blocked_shares
        priors: Vector = self._prior_blocked
        chance_clear: float = TUNING.chance_clear_share
        chance_off: float = (1 - chance_clear) / 2
        short_ratio: float = log(MODEL.short_share / chance_off)
        log_ratio: float = 0.0
        short_links: float = 0.0
        sure_links: float = 0.0
        for link in heard:
            column: Index = link.column
            kind: Index = link.kind
            if not isnan(memory[column]):
                clear: float = 1 - memory[column] - memory[column + 1]
                log_ratio += clear * log((1 - shares[kind]) / chance_clear)
                log_ratio += memory[column] * log(shares[kind] / chance_off)
                log_ratio += memory[column + 1] * short_ratio
                short_links += memory[column + 1]
                sure_links += clear * min(1 - shares[kind] ** 2, 1 - shares[kind] + priors[kind])
        return log_ratio, short_links, sure_links

    def score(
        self,
        points: AnyMatrix,
        rings: Matrix,
        is_walled: FlagMatrix,
        offsets: Vector,
        cell_m: float,
    ) -> FloatArray:
        """(P,) log likelihood of rings, of which each counts once: as clear, blocked or short.

        A ring is its anchor's x and y, the antenna's height above that, the distance, its variance
        and the median excess. ``is_walled`` is (rings, P), and ``offsets`` come off all distances.
        """
        result = np.ones(len(points))
        total: Vector = result  # a few densities multiply without underflow
        shares: Vector = self.blocked_shares
        short_share: float = MODEL.short_share
        for r in range(len(rings)):
            spread: float = rings[r, 4] + cell_m * cell_m / 9
            for p in range(len(points)):
                level: float = (points[p, 0] - rings[r, 0]) ** 2 + (points[p, 1] - rings[r, 1]) ** 2
                excess: float = rings[r, 3] - offsets[p] - sqrt(level + rings[r, 2] ** 2)
                blocked: float = shares[_kind(level, is_walled[r, p])]
                density: float = blocked if excess > 0 else short_share
                density *= excess_density(excess, rings[r, 5])
                if excess * excess < 12**2 * spread:  # beyond, a clear link is nothing beside that
                    density += (1 - blocked) * normal_density(excess, spread)
                total[p] *= density
        return np.log(result)

"""The set-ups that compete to explain the ranges."""

import itertools
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.tuning import TUNING

Key = tuple[Cause | None, tuple[int, ...]]


@dataclass(frozen=True)
class Explanation:
    """The set-up with one change; without a ``cause`` it is right as given.

    ``unknowns`` counts what the fit is free to find: a height (1) or a lift (more), the shift
    of an anchor (2), or, without a cause, the excess of an anchor that is blocked throughout (1).
    ``height_m`` and ``shift_m`` are where the fit starts, or stays if it has no unknowns.
    In a swap, the ``anchors`` stand where the site has the ``others``.
    """

    cause: Cause | None = None
    anchors: tuple[int, ...] = ()
    unknowns: int = 0
    height_m: float | None = None
    shift_m: complex = 0j
    others: tuple[int, ...] = ()
    tape_m: float = TUNING.tape_m

    @property
    def order(self) -> dict[int, int]:
        """For each anchor with a wrong id, the id under which the site has its place."""
        return dict(zip(self.anchors, self.others, strict=False))

    @property
    def is_shuffle(self) -> bool:
        """Whether it takes more than one swap."""
        return len(self.others) > 2 or set(self.others) != set(self.order)

    @property
    def key(self) -> Key:
        """Equal for explanations that blame the same thing, as all shuffles do."""
        return self.cause, () if self.is_shuffle else self.anchors

    @property
    def frozen(self) -> bool:
        """Whether it holds a height or a shift that an earlier window gave."""
        return self.cause in (Cause.HEIGHT, Cause.MOVED) and not self.unknowns

    def start_height_m(self, setting_m: float) -> float:
        """The antenna's height that a fit starts from."""
        return setting_m if self.height_m is None else self.height_m

    def layout(self, site: Site, heard: tuple[int, ...]) -> FloatArray:
        """(A, 3): where the ``heard`` anchors stand if this explanation is true."""
        other = self.order
        positions = np.array([site.anchor(other.get(i, i)).position for i in heard], float)
        if self.cause is Cause.MIRROR:
            positions[:, 1] *= -1
        if self.cause is Cause.MOVED and self.anchors[0] in heard:
            positions[heard.index(self.anchors[0]), :2] += self.shift_m.real, self.shift_m.imag
        return positions


AS_GIVEN, CARELESS = Explanation(), Explanation(tape_m=TUNING.careless_tape_m)
LIFT_UNKNOWNS = TUNING.lift_knots // 2  # its prior ties the pieces together


def swaps(heard: tuple[int, ...]) -> list[Explanation]:
    """Each pair of anchors with each other's ids."""
    return [reordered({one: other, other: one}) for one, other in itertools.combinations(heard, 2)]


def reordered(others: dict[int, int]) -> Explanation:
    """Each of these anchors stands where the site has its other."""
    wrong = tuple(sorted(key for key, other in others.items() if key != other))
    return Explanation(Cause.SWAP, wrong, others=tuple(others[key] for key in wrong))


def single_anchors(heard: tuple[int, ...]) -> list[Explanation]:
    """Each anchor moved, and its innocent rival: that anchor blocked."""
    blocked = [Explanation(None, (anchor,), 1) for anchor in heard]
    return blocked + [Explanation(Cause.MOVED, (anchor,), 2) for anchor in heard]


def heights(level_m: float, setting_m: float) -> list[Explanation]:
    """Other heights, starting off the anchors' ``level_m``, where ranges have no slope in z."""
    side = 1.0 if setting_m >= level_m else -1.0
    far_m = max(abs(setting_m - level_m), 2.0)
    starts = [(1, 0.5), (1, far_m), (1, -far_m), (LIFT_UNKNOWNS, far_m)]
    return [Explanation(Cause.HEIGHT, (), count, level_m + side * up) for count, up in starts]

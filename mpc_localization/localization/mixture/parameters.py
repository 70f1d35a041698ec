"""The slowly changing errors of plan and radios, and which of them are in the state."""

import enum
import math

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.localization.mixture.hypotheses import MOTION_SIZE, Hypotheses

DEFAULT_WALL_SIGMA_M = 0.02
MAX_HELD = 48
_MIN_WALL_SIGMA_M = 0.002
_MAX_WALL_TURN_RAD = 0.03
_MEMORY_S = 900.0  # what was learnt fades over this time, so that no variance shrinks to nothing


class Shared(enum.IntEnum):
    """Parameters that exist once."""

    HEIGHT = 0
    FLOOR = 1
    CEILING = 2
    RANGE_OFFSET = 3
    RANGE_SCALE = 4
    HEADING_OFFSET = 5
    JITTER = 6
    PATH_SCALE = 7


class PerAnchor(enum.IntEnum):
    """Parameters that each anchor has."""

    PATH_OFFSET = 0
    RANGE_OFFSET = 1
    YAW = 2


_SHARED_SIGMA = {
    Shared.HEIGHT: 0.03,
    Shared.RANGE_OFFSET: 0.3,
    Shared.RANGE_SCALE: 0.04,
    Shared.HEADING_OFFSET: 0.02,
    Shared.JITTER: 0.01,
    Shared.PATH_SCALE: 0.0005,
}
_ANCHOR_SIGMA = {PerAnchor.PATH_OFFSET: 0.02, PerAnchor.RANGE_OFFSET: 0.1, PerAnchor.YAW: 0.03}


class Parameters:
    """Numbers every parameter of a site, and lends slots in the state to those in use.

    A wall has two: a shift to its left, and a turn about its middle. A plan's errors are the
    same at every step, so only a state that holds them can average them out and give an honest
    covariance. Past ``MAX_HELD``, the one that has been unused for longest gives up its slot and
    leaves its mean behind, which keeps a step's cost independent of the site's size.
    """

    def __init__(self, site: Site) -> None:
        given = DEFAULT_WALL_SIGMA_M if site.wall_sigma_m is None else site.wall_sigma_m
        wall_sigma = max(given, _MIN_WALL_SIGMA_M)
        shortest = wall_sigma * math.sqrt(2) / _MAX_WALL_TURN_RAD
        turns = wall_sigma * math.sqrt(2) / np.maximum(segment_lengths(site.walls), shortest)
        sigmas: list[ArrayLike] = [
            [_SHARED_SIGMA.get(name, wall_sigma) for name in Shared],
            [_ANCHOR_SIGMA[name] for name in PerAnchor] * len(site.anchors),
            np.column_stack([np.full(len(turns), wall_sigma), turns]).ravel(),
        ]
        self.prior_variance: FloatArray = np.hstack(sigmas) ** 2
        self._anchor_row = {anchor.id: row for row, anchor in enumerate(site.anchors)}
        self._first_wall = len(Shared) + len(PerAnchor) * len(site.anchors)
        self._slot = np.full(len(self.prior_variance), -1)
        self._left_mean = np.zeros(len(self.prior_variance))
        self._held = np.zeros(0, np.int64)
        self._last_use = np.zeros(len(self.prior_variance), np.int64)
        self._uses = 0

    def of_anchor(self, anchor_id: int, name: PerAnchor) -> int:
        """The number of one of an anchor's parameters."""
        return len(Shared) + len(PerAnchor) * self._anchor_row[anchor_id] + name

    def of_wall(self, wall: int) -> tuple[int, int]:
        """The numbers of a wall's shift and turn."""
        return self._first_wall + 2 * wall, self._first_wall + 2 * wall + 1

    def held_slot(self, number: int) -> int | None:
        """Where a parameter lies in the state, if it is there."""
        return int(self._slot[number]) if self._slot[number] >= 0 else None

    def value(self, hypotheses: Hypotheses, number: int) -> float:
        """The best hypothesis's estimate, in the state or not."""
        slot = self._slot[number]
        held = slot >= 0 and len(hypotheses)
        return float(hypotheses.mean[0, slot] if held else self._left_mean[number])

    def slot(self, hypotheses: Hypotheses, number: int) -> int:
        """Where one parameter lies in the state."""
        return int(self.slots(hypotheses, np.array([number]))[0])

    def slots(self, hypotheses: Hypotheses, numbers: IntArray) -> IntArray:
        """Where parameters lie in the state; they stay there until the next :meth:`tick`."""
        self._last_use[numbers] = self._uses + 1
        slots = self._slot[numbers]
        if slots.min() < 0:
            self._admit(hypotheses, np.unique(numbers[slots < 0]))
            slots = self._slot[numbers]
        return slots

    def tick(self, hypotheses: Hypotheses, span_s: float) -> None:
        """Let time pass before a radio update."""
        self._uses += 1
        variances, prior = hypotheses.variances()[:, MOTION_SIZE:], self.prior_variance[self._held]
        variances += np.maximum(prior - variances, 0) * min(span_s / _MEMORY_S, 1.0)
        if len(self._held) > MAX_HELD:
            by_age = np.argsort(-self._last_use[self._held], kind="stable")
            self._drop(hypotheses, np.sort(by_age[:MAX_HELD]))

    def prior(self) -> tuple[FloatArray, FloatArray]:
        """Mean and variance of the held parameters, for a hypothesis that knows nothing."""
        return self._left_mean[self._held], self.prior_variance[self._held]

    def _admit(self, hypotheses: Hypotheses, numbers: IntArray) -> None:
        first = MOTION_SIZE + len(self._held)
        self._held = np.concatenate([self._held, numbers])
        self._slot[numbers] = first + np.arange(len(numbers))
        hypotheses.grow(len(numbers))
        hypotheses.mean[:, first:] = self._left_mean[numbers]
        hypotheses.variances()[:, first:] = self.prior_variance[numbers]

    def _drop(self, hypotheses: Hypotheses, kept: IntArray) -> None:
        if len(hypotheses) and hypotheses.confirmed[0]:
            self._left_mean[self._held] = hypotheses.mean[0, MOTION_SIZE:]
        self._slot[self._held] = -1
        self._held = self._held[kept]
        self._slot[self._held] = MOTION_SIZE + np.arange(len(kept))
        entries = np.concatenate([np.arange(MOTION_SIZE), MOTION_SIZE + kept])
        hypotheses.mean = hypotheses.mean[:, entries]
        hypotheses.covariance = hypotheses.covariance[:, entries[:, None], entries]

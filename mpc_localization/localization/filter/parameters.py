"""The slowly changing errors of plan and sensors, and which of them are in the state."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.filter import kalman
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import MOTION_SIZE

_HEIGHT_SIGMA_M = 0.03  # of the antenna, as a tape measure gives it
_MOST_GROWTH = 1.5  # of a prior variance in one step, so that the readings can object
_NOTABLE_CHANGE, _MOST_EXCHANGED = 0.1, 10.0
_MOST_SIGMAS = 10.0  # a size that was learnt, over the usual one
_INHERITED_SHARE = 0.7  # what was learnt under a wrong pose is partly wrong


@dataclass(eq=False)
class Group:
    """Parameters that are treated alike.

    Attributes:
        most_held: how many of them the state holds at once.
        memory_s, memory_m: what was learnt fades over this time, and over this much travel, so
            that no variance shrinks to nothing.
        is_inherited: whether a new hypothesis takes over most of what the best one has learnt.
        is_local: whether they belong to a place, and so mean nothing once they are unused.
    """

    most_held: int
    memory_s: float = math.inf
    memory_m: float = math.inf
    is_inherited: bool = False
    is_local: bool = False


class Parameters:
    """Numbers what the sensors declare, and lends slots in the state to those in use.

    An error that is the same at every step can be averaged out, and give an honest covariance,
    only by a state that holds it. Past its group's limit, the parameter that has been unused for
    longest gives up its slot and leaves its mean behind. So a step's cost is independent of the
    site's size.

    Attributes:
        height: the number of the error in the antenna's height, which all sensors share.
        prior_variance: of each parameter; a sensor may change it as it learns.
        first_memory: what a new hypothesis remembers.
    """

    def __init__(self) -> None:
        self.prior_variance, self.first_memory = np.zeros(0), np.zeros(0)
        self._left_mean, self._fading = np.zeros(0), np.zeros((0, 2))
        self._slot, self._last_use, self._group, self._held = np.zeros((4, 0), np.int64)
        self._groups: list[Group] = []
        self._uses, self._may_be_full = 0, False
        (self.height,) = self.declare(Group(1, memory_s=900.0), [_HEIGHT_SIGMA_M]).tolist()

    def declare(self, group: Group, sigmas: ArrayLike, means: ArrayLike = 0.0) -> IntArray:
        """New parameters; their numbers have the shape of ``sigmas``."""
        if group not in self._groups:
            self._groups.append(group)
        variances = np.square(np.asarray(sigmas, float))
        first, count = len(self.prior_variance), variances.size
        self.prior_variance = np.append(self.prior_variance, variances)
        self._left_mean = np.append(self._left_mean, np.broadcast_to(means, variances.shape))
        rates = np.tile([1 / group.memory_s, 1 / group.memory_m], (count, 1))
        self._fading = np.concatenate([self._fading, rates])
        self._group = np.append(self._group, np.full(count, self._groups.index(group)))
        self._slot = np.append(self._slot, np.full(count, -1))
        self._last_use = np.append(self._last_use, np.zeros(count, np.int64))
        return np.arange(first, first + count).reshape(variances.shape)

    def declare_memory(self, first_values: ArrayLike) -> IntArray:
        """New columns of ``Hypotheses.memory``, in the shape of their first values."""
        values, first = np.asarray(first_values, float), len(self.first_memory)
        self.first_memory = np.append(self.first_memory, values)
        return np.arange(first, first + values.size).reshape(values.shape)

    def extend_memory(self, hypotheses: Hypotheses) -> None:
        """Give them the columns that were declared since they were born."""
        added = np.tile(self.first_memory[hypotheses.memory.shape[1] :], (len(hypotheses), 1))
        hypotheses.memory = np.ascontiguousarray(np.hstack([hypotheses.memory, added]))

    def held_slot(self, number: int) -> int | None:
        """Where a parameter lies in the state, if it is there."""
        slot = self._slot.item(number)
        return slot if slot >= 0 else None

    def value(self, hypotheses: Hypotheses, number: int) -> float:
        """The best hypothesis's estimate, in the state or not."""
        slot = self._slot.item(number)
        is_held = slot >= 0 and len(hypotheses.mean)
        return hypotheses.mean.item(0, slot) if is_held else self._left_mean.item(number)

    def values(self, hypotheses: Hypotheses, numbers: IntArray) -> FloatArray:
        """The best hypothesis's estimates, in the state or not."""
        slots, left = self._slot[numbers], self._left_mean[numbers]
        return np.where(slots >= 0, hypotheses.mean[0, slots], left) if len(hypotheses) else left

    def slot(self, hypotheses: Hypotheses, number: int) -> int:
        """Where one parameter lies in the state."""
        if self._slot.item(number) < 0:
            self._admit(hypotheses, np.array([number]))
        self._last_use[number] = self._uses + 1
        return self._slot.item(number)

    def slots(self, hypotheses: Hypotheses, numbers: IntArray) -> IntArray:
        """Where parameters lie in the state; they stay there until the next :meth:`tick`."""
        listed = numbers.ravel()
        slots = kalman.find_slots(listed, self._slot, self._last_use, self._uses + 1)
        if slots is not None:
            return slots.reshape(numbers.shape)
        self._admit(hypotheses, np.array(sorted(set(listed[self._slot[listed] < 0].tolist()))))
        return self._slot[numbers]

    def forget(self, hypotheses: Hypotheses, numbers: IntArray) -> None:
        """Put those of these parameters that are in the state back at their prior."""
        self.fade(hypotheses, numbers, 0.0)

    def set_prior(self, hypotheses: Hypotheses, numbers: IntArray, variance: ArrayLike) -> None:
        """Give these parameters another prior variance, as if they had had it all along."""
        for number, new in np.broadcast(numbers, variance):
            if (slot := self._slot.item(number)) >= 0:
                centre, old = self._left_mean.item(number), self.prior_variance.item(number)
                # An entry that is wider than its prior, as after turning back, would run away.
                is_within = hypotheses.covariance[:, slot, slot].max(initial=0.0) < 1.01 * old
                if new < (_MOST_EXCHANGED if is_within else 1.0) * old:
                    hypotheses.exchange_prior(slot, centre, old, new)
                else:  # what little was learnt under a far narrower prior does not scale up
                    hypotheses.covariance[:, slot, slot] += new - old
            self.prior_variance[number] = new

    def learn_size(
        self, hypotheses: Hypotheses, numbers: IntArray, sigma: float, count: float = 1.0
    ) -> None:
        """Fit the prior variance of like parameters to the best hypothesis, for heavy tails.

        Each estimate's square stands against the share of its prior that the readings have replaced
        (MacKay 1992), and the usual ``sigma`` is worth a ``count`` of such shares.
        """
        squares, shares, old = count * sigma**2, count, self.prior_variance.item(numbers.item(0))
        for number in numbers[self._slot[numbers] >= 0].tolist():
            slot = self._slot.item(number)
            squares += (hypotheses.mean.item(0, slot) - self._left_mean.item(number)) ** 2
            shares += max(1 - hypotheses.covariance.item(0, slot, slot) / old, 0.0)
        new = min(squares / shares, _MOST_GROWTH * old, (_MOST_SIGMAS * sigma) ** 2)
        if abs(new - old) > _NOTABLE_CHANGE * old:
            self.set_prior(hypotheses, numbers, new)

    def centre(self, hypotheses: Hypotheses, numbers: IntArray) -> None:
        """Of parameters whose differences alone are seen, take out what the held ones share.

        Nothing else checks that part, and each wider prior that it called for would enlarge it.
        """
        if len(held := numbers[self._slot[numbers] >= 0]):
            moved = hypotheses.mean[:, self._slot[held]] - self._left_mean[held]
            hypotheses.mean[:, self._slot[held]] -= moved.mean(axis=1, keepdims=True)

    def evidence(
        self, hypotheses: Hypotheses, numbers: IntArray, most: float
    ) -> tuple[FloatArray, FloatArray]:
        """The best hypothesis's likelihood of held parameters: precision, and that times the peak.

        Readings with outliers can move a mean and leave its variance. So that this does not pass
        for a faint sign of something huge, no peak lies further from the prior's than ``most``.
        """
        slots = self._slot[numbers]
        precision = np.linalg.inv(hypotheses.covariance[0][slots[:, None], slots])
        pull = precision @ (hypotheses.mean[0, slots] - self._left_mean[numbers])
        sizes, axes = np.linalg.eigh(precision - np.diag(1 / self.prior_variance[numbers]))
        return axes * np.maximum(sizes, np.abs(pull @ axes) / most) @ axes.T, pull

    def last_used(self, numbers: IntArray, most: int) -> IntArray:
        """Which of these are held, the latest first."""
        (held,) = np.nonzero(self._slot[numbers] >= 0)
        return held[np.argsort(-self._last_use[numbers[held]], kind="stable")[:most]]

    def fade(self, hypotheses: Hypotheses, numbers: IntArray, kept: float) -> None:
        """Keep a share of what the state has learnt of these parameters."""
        numbers = numbers[self._slot[numbers] >= 0]
        hypotheses.fade(self._slot[numbers], kept, self.prior_variance[numbers])
        hypotheses.mean[:, self._slot[numbers]] += (1 - kept) * self._left_mean[numbers]

    def tick(self, hypotheses: Hypotheses, span_s: float, gone_m: float) -> None:
        """Let time pass, and the platform travel, before a radio update."""
        self._uses += 1
        priors = self.prior_variance
        kalman.relax(hypotheses.covariance, self._held, priors, self._fading, span_s, gone_m)
        if self._may_be_full:
            self._may_be_full = False
            self._drop_the_unused(hypotheses)

    def prior(self, hypotheses: Hypotheses) -> tuple[FloatArray, FloatArray]:
        """Mean and covariance of the held parameters, for a new rival of ``hypotheses``."""
        mean, covariance = self._left_mean[self._held], np.diag(self.prior_variance[self._held])
        is_inherited = np.array([group.is_inherited for group in self._groups])
        own = np.flatnonzero(is_inherited[self._group[self._held]])
        if len(hypotheses) and len(own):
            slots, block = MOTION_SIZE + own, np.ix_(own, own)
            mean[own] += _INHERITED_SHARE * (hypotheses.mean[0, slots] - mean[own])
            learnt = hypotheses.covariance[0][np.ix_(slots, slots)]
            covariance[block] += _INHERITED_SHARE**2 * (learnt - covariance[block])
        return mean, covariance

    def _admit(self, hypotheses: Hypotheses, numbers: IntArray) -> None:
        numbers = self._take_over_slots(hypotheses, numbers)
        if not len(numbers):
            return
        first = MOTION_SIZE + len(self._held)
        self._held, self._may_be_full = np.concatenate([self._held, numbers]), True
        self._slot[numbers] = first + np.arange(len(numbers))
        hypotheses.grow(len(numbers))
        hypotheses.mean[:, first:] = self._left_mean[numbers]
        hypotheses.variances()[:, first:] = self.prior_variance[numbers]

    def _take_over_slots(self, hypotheses: Hypotheses, numbers: IntArray) -> IntArray:
        """From those that the next tick would drop. Returns the numbers that still need one."""
        index = self._group.item(numbers.item(-1))
        group, members = self._groups[index], np.flatnonzero(self._group[self._held] == index)
        (own,) = np.nonzero(self._group[numbers] == index)
        surplus = min(len(members) + len(own) - group.most_held, len(own))
        if surplus <= 0:
            return numbers
        last_use = self._last_use[self._held[members]]
        oldest = np.argsort(-last_use, kind="stable")[::-1][:surplus]
        places = members[oldest[last_use[oldest] < self._uses]]
        slots, new = MOTION_SIZE + places, numbers[own[: len(places)]]
        if len(hypotheses) and hypotheses.confirmed[0] and not group.is_local:
            self._left_mean[self._held[places]] = hypotheses.mean[0, slots]
        self._slot[self._held[places]] = -1
        self._held[places], self._slot[new] = new, slots
        hypotheses.covariance[:, slots] = hypotheses.covariance[:, :, slots] = 0.0
        hypotheses.mean[:, slots] = self._left_mean[new]
        hypotheses.variances()[:, slots] = self.prior_variance[new]
        return numbers[self._slot[numbers] < 0]

    def _drop_the_unused(self, hypotheses: Hypotheses) -> None:
        by_use = np.argsort(-self._last_use[self._held], kind="stable")
        is_kept = np.ones(len(self._held), bool)
        for index, group in enumerate(self._groups):
            members = by_use[self._group[self._held[by_use]] == index]
            is_kept[members[group.most_held :]] = False
            is_learnt = len(hypotheses) and hypotheses.confirmed[0] and not group.is_local
            if len(members) > group.most_held and is_learnt:
                self._left_mean[self._held[members]] = hypotheses.mean[0, MOTION_SIZE + members]
        if is_kept.all():
            return
        self._slot[self._held] = -1
        self._held = self._held[is_kept]
        self._slot[self._held] = MOTION_SIZE + np.arange(len(self._held))
        entries = np.flatnonzero(np.concatenate([np.ones(MOTION_SIZE, bool), is_kept]))
        hypotheses.mean = hypotheses.mean.take(entries, 1)
        hypotheses.covariance = hypotheses.covariance.take(entries, 1).take(entries, 2)

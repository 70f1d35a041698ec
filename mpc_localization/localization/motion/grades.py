"""Lets the radios tell how good the odometry is, from encoders to motor commands."""

import math

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import NEWBORN_UPDATES, Rivals
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, ODOMETRY_SCALE, YAW
from mpc_localization.localization.models.motion_errors import GRADES, GRADING

_CRUDEST = len(GRADES) - 1


class GradeBank:
    """The best pose is followed under each of the ``GRADES``, as in Magill's (1965) bank.

    A grade lasts until the radios rule it out, which takes levels tens of metres. Its neighbours
    are then tried again now and then, since floors and loads change.
    """

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """There is a new pose, which has not been tried under any other grade."""
        self._tried_at_m, self._knows_commands = -math.inf, False

    def reweigh(self, hypotheses: Hypotheses, gone_m: float, is_commanded: bool) -> None:
        """Under a coarse radio, keep the grades that are cruder than the best one alive.

        Its errors last for rooms, so it may favour a wrong dead reckoning for a long way. By then
        it is too late to copy the best pose.
        """
        grade, confirmed = hypotheses.grade, hypotheses.confirmed
        if is_commanded:
            grade[~confirmed] = _CRUDEST
        if not gone_m or not confirmed.item(0):
            return
        if is_commanded and not self._knows_commands and (crudest := grade == _CRUDEST).any():
            self._knows_commands = True
            hypotheses.log_weight[crudest] += math.log(GRADING.commanded_odds)
        shares = np.bincount(grade, np.exp(hypotheses.log_weight) * confirmed, len(GRADES))
        least = GRADING.least_share * shares.sum() * np.array([one.share for one in GRADES])
        lacking = np.log(least / np.clip(shares, 1e-9 * least, least))
        lacking[: shares.argmax()] = 0.0
        hypotheses.log_weight -= (
            math.expm1(-gone_m / GRADING.revival_m) * lacking[grade] * confirmed
        )

    def propose(self, hypotheses: Hypotheses, travel_m: float, is_coarse: bool) -> list[Rivals]:
        """The best hypothesis under the grades that none has. The finest is for coarse radios."""
        if travel_m < self._tried_at_m + GRADING.retrial_m or not hypotheses.confirmed.item(0):
            return []
        has_yaw = hypotheses.covariance.item(0, YAW, YAW) < KNOWN_YAW_VARIANCE
        if not has_yaw or hypotheses.age.item(0) <= NEWBORN_UPDATES:
            return []
        is_first, self._tried_at_m = self._tried_at_m == -math.inf, travel_m
        own, alive = hypotheses.grade.item(0), set(hypotheses.grade[hypotheses.confirmed].tolist())
        tried = range(not is_coarse, len(GRADES)) if is_first else (max(own - 1, 1), own + 1)
        if not (grades := [grade for grade in tried if grade < len(GRADES) and grade not in alive]):
            return []
        rivals, was = hypotheses.take([0] * len(grades)), GRADES[own].error_sigmas()
        rivals.grade[:] = grades
        for row, grade in enumerate(grades):
            sigmas = zip(was, GRADES[grade].error_sigmas(), strict=True)
            for slot, (old, new) in enumerate(sigmas, ODOMETRY_SCALE):
                if new > old:
                    rivals.covariance[row, slot, slot] += new**2 - old**2
                elif is_first:
                    rivals.exchange_prior(slot, 0.0, old**2, new**2, row)
        shares = np.array([GRADES[grade].share for grade in grades]) / GRADES[own].share
        return [
            Rivals(rivals, np.log(np.minimum(shares, 1.0) if is_first else GRADING.retrial_odds))
        ]

"""Antenna delays that were never calibrated, and so lengthen all of an anchor's paths."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.sensors.paths.errors import PathErrors

OFFSET_RANGE_M = (-0.3, 1.0)  # what uncalibrated DW1000 modules show
_UNCALIBRATED_SHARE = 0.1  # the prior of that
_STEP_M, _STEP_RESOLUTIONS = 0.13, 1 / 3  # between guesses: one Gaussian spans it
_MOST_PARENTS, _LEAST_PARENT_LOG_WEIGHT = 8, -5.0  # hypotheses that get guesses
_TRIAL_S = 1.5  # in which guesses that still overlap are kept apart
_SCALE_SIGMA, _TIGHT_SCALE = 0.03, 0.001  # uncalibrated, and as yet undoubted


def guess_share(step_m: float) -> float:
    """The prior of an uncalibrated offset within one step of this width."""
    return _UNCALIBRATED_SHARE * step_m / (OFFSET_RANGE_M[1] - OFFSET_RANGE_M[0])


class Delays:
    """An offset is either all but zero or anything up to a metre, which no one Gaussian can say.

    So each guess gets a hypothesis, and a calibrated radio pays nothing for the doubt.
    """

    def __init__(self, errors: PathErrors) -> None:
        self._errors, self._parameters = errors, errors.parameters
        self._known_m: dict[int, float] = {}

    def known_m(self, anchor_id: int) -> float:
        """The offset that the last confirmed pose had, beyond the site's."""
        return self._known_m.get(anchor_id, 0.0)

    def forget(self) -> None:
        """Doubt every anchor again when it is next heard."""
        self._known_m.clear()

    def observe(self, hypotheses: Hypotheses, anchor_id: int) -> bool:
        """Remember an anchor's offset. Returns whether it is new, and so calls for guesses."""
        slot = self.hold(hypotheses, anchor_id)
        if len(hypotheses) and anchor_id not in self._known_m:
            self._known_m[anchor_id] = 0.0
            return True
        if len(hypotheses) and hypotheses.confirmed[0]:
            self._known_m[anchor_id] = hypotheses.mean.item(0, slot)
        return False

    def hold(self, hypotheses: Hypotheses, anchor_id: int) -> int:
        """Bring the anchor's offset and the scale into the state; returns the offset's slot."""
        self._parameters.slot(hypotheses, self._errors.scale)
        return self._parameters.slot(hypotheses, self._errors.offset[anchor_id])

    def seed(self, seeds: Hypotheses, guesses_m: dict[int, FloatArray], sigma_m: float) -> None:
        """Give new hypotheses the known offsets, or each anchor's (B,) guesses where not NaN."""
        for anchor_id in guesses_m:
            self._known_m.setdefault(anchor_id, 0.0)
        for anchor_id, known_m in self._known_m.items():
            if (slot := self._parameters.held_slot(self._errors.offset[anchor_id])) is None:
                continue
            seeds.mean[:, slot] = known_m
            if anchor_id in guesses_m:
                guessed = np.isfinite(guesses_m[anchor_id])
                seeds.restart(slot, guesses_m[anchor_id][guessed], sigma_m**2, guessed)
                self._doubt_scale(seeds, guessed)

    def guesses(self, hypotheses: Hypotheses, anchor_id: int, resolution_m: float) -> Rivals:
        """Against the site's offset: that it is off as the other anchors' are, or anyhow."""
        slot, step_m = (
            self.hold(hypotheses, anchor_id),
            max(_STEP_M, _STEP_RESOLUTIONS * resolution_m),
        )
        parents = hypotheses.log_weight > _LEAST_PARENT_LOG_WEIGHT
        parents[_MOST_PARENTS:] = False
        usual_m, anyhow_m = self._usual_m(hypotheses, anchor_id), np.arange(*OFFSET_RANGE_M, step_m)
        is_off = parents & (usual_m**2 > 3**2 * hypotheses.covariance[0, slot, slot])
        anyhow, alike = np.repeat(np.flatnonzero(parents), len(anyhow_m)), np.flatnonzero(is_off)
        rivals = hypotheses.take(np.append(anyhow, alike))
        guesses_m = np.append(np.resize(anyhow_m, len(anyhow)), usual_m[alike])
        rivals.restart(slot, guesses_m, (step_m / 2) ** 2)
        self._doubt_scale(rivals, np.ones(len(rivals), bool))
        log_odds = np.zeros(len(rivals))
        log_odds[: len(anyhow)] = math.log(guess_share(step_m))
        return Rivals(rivals, log_odds, _TRIAL_S)

    def _usual_m(self, hypotheses: Hypotheses, new_id: int) -> FloatArray:
        """(B,) the median offset of the anchors heard before, as each hypothesis has them."""
        others = [(key, known_m) for key, known_m in self._known_m.items() if key != new_id]
        offsets_m = np.zeros((len(hypotheses), max(len(others), 1)))
        for column, (anchor_id, known_m) in enumerate(others):
            slot = self._parameters.held_slot(self._errors.offset[anchor_id])
            offsets_m[:, column] = known_m if slot is None else hypotheses.mean[:, slot]
        return np.sort(offsets_m, axis=1)[:, offsets_m.shape[1] // 2]

    def _doubt_scale(self, hypotheses: Hypotheses, uncalibrated: BoolArray) -> None:
        """A radio whose offset was never calibrated may have the wrong scale as well."""
        slot = self._parameters.slot(hypotheses, self._errors.scale)
        is_tight = hypotheses.covariance[:, slot, slot] < _TIGHT_SCALE**2
        untouched = is_tight & (np.abs(hypotheses.mean[:, slot]) < _TIGHT_SCALE)
        hypotheses.restart(slot, 0.0, _SCALE_SIGMA**2, uncalibrated & untouched)

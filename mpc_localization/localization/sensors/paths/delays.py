"""Antenna delays that were never calibrated, and so lengthen all of an anchor's paths."""

import math

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.sensors.paths.errors import PathErrors

OFFSET_RANGE_M = (-0.3, 1.0)  # what uncalibrated DW1000 modules show
_UNCALIBRATED_SHARE = 0.1  # the prior of that
_STEP_M, _STEP_RESOLUTIONS = 0.13, 1 / 3  # between guesses: one Gaussian spans it
_MOST_PARENTS, _LEAST_PARENT_LOG_WEIGHT = 8, -7.0  # hypotheses that are branched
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

    def hear(self, hypotheses: Hypotheses, anchor_id: int, resolution_m: float) -> None:
        """Branch at an anchor's first paths; later, remember its offset."""
        slot = self.hold(hypotheses, anchor_id)
        if len(hypotheses) and anchor_id not in self._known_m:
            self._branch(hypotheses, slot, max(_STEP_M, _STEP_RESOLUTIONS * resolution_m))
            self._known_m[anchor_id] = 0.0
        elif len(hypotheses) and hypotheses.confirmed[0]:
            self._known_m[anchor_id] = float(hypotheses.mean[0, slot])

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

    def _branch(self, hypotheses: Hypotheses, slot: int, step_m: float) -> None:
        """The site's offset is right, or it is off as the other anchors' are, or anyhow."""
        guesses_m, guess_sigma_m = np.arange(*OFFSET_RANGE_M, step_m), step_m / 2
        options = [(guess_m, guess_sigma_m, guess_share(step_m)) for guess_m in guesses_m]
        sigma_m = math.sqrt(hypotheses.covariance[0, slot, slot])
        options.append((hypotheses.mean[0, slot], sigma_m, 1.0))
        parents = hypotheses.log_weight > _LEAST_PARENT_LOG_WEIGHT
        parents[_MOST_PARENTS:] = False
        usual_m = self._usual_m(hypotheses)
        is_off = parents & (np.abs(usual_m) > 3 * sigma_m)
        alike = hypotheses.take(is_off)
        alike.restart(slot, usual_m[is_off], guess_sigma_m**2)
        means, sigmas, shares = np.array(options).T
        guesses = hypotheses.branches(parents, slot, means, sigmas)
        guesses.log_weight += np.tile(np.log(shares), np.count_nonzero(parents))
        guesses.trial_s[:] = 1.5
        hypotheses.keep(~parents)
        hypotheses.extend(guesses)
        alike.trial_s[:] = hypotheses.trial_s[-1]
        hypotheses.extend(alike)
        self._doubt_scale(hypotheses, hypotheses.covariance[:, slot, slot] == guess_sigma_m**2)
        hypotheses.rank()

    def _usual_m(self, hypotheses: Hypotheses) -> FloatArray:
        """(B,) the median offset of the anchors heard so far, as each hypothesis has them."""
        offsets_m = np.zeros((len(hypotheses), max(len(self._known_m), 1)))
        for column, (anchor_id, known_m) in enumerate(self._known_m.items()):
            slot = self._parameters.held_slot(self._errors.offset[anchor_id])
            offsets_m[:, column] = known_m if slot is None else hypotheses.mean[:, slot]
        return np.sort(offsets_m, axis=1)[:, offsets_m.shape[1] // 2]

    def _doubt_scale(self, hypotheses: Hypotheses, uncalibrated: BoolArray) -> None:
        """A radio whose offset was never calibrated may have the wrong scale as well."""
        slot = self._parameters.slot(hypotheses, self._errors.scale)
        is_tight = hypotheses.covariance[:, slot, slot] < _TIGHT_SCALE**2
        untouched = is_tight & (np.abs(hypotheses.mean[:, slot]) < _TIGHT_SCALE)
        hypotheses.restart(slot, 0.0, _SCALE_SIGMA**2, uncalibrated & untouched)

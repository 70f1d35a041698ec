"""How far the anchors stand from their listed places, and whether one of them was moved."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Site
from mpc_localization.localization.diagnosis import findings
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group, Parameters

_ANCHORS_HELD, _MOST_JUDGED = 16, 8


@dataclass(frozen=True, eq=False, repr=False)
class PlacementModel:
    """Deviations are of each coordinate."""

    # A site is measured well, as usual or carelessly. A small one is measured better.
    tape_sigmas_m: tuple[float, ...] = (0.025, 0.06, 0.16)
    tape_shares: tuple[float, ...] = (0.4, 0.4, 0.2)
    full_extent_m: float = 10.0
    least_share: float = 0.25
    moved_sigma_m: float = 0.8
    moved_odds: float = 0.02  # of each anchor
    most_m: float = 2.0  # that the readings of an anchor can suggest
    tempering: float = 0.7  # since a place that is visited again repeats its errors
    memory_m: float = 500.0  # for the same reason, and as anchors are put back
    most_growth: float = 3.0  # of a variance at one look, so that the readings can object
    power: float = 1.4  # of the suspicion, by which an anchor is freed; a faint one costs nothing
    faint: float = 0.05
    sure: float = 0.85  # a suspicion that is named, if the displacement is also
    notable_m: float = 0.45
    notable_biases: float = 3.0


MODEL = PlacementModel()


class AnchorPlaces:
    """Each anchor's displacement is in the state, under a prior that follows the evidence.

    Taking the prior out of the best hypothesis leaves what the readings alone say. That gives the
    solution without each anchor's listed place, and its probability, as in aviation's solution
    separation (Brenner 1996). An anchor is freed as far as it is suspect, so the pose's covariance
    spans the solutions that the readings cannot tell apart.

    Attributes:
        numbers: (anchors, 2) of the displacements among the parameters.
        suspicion: (anchors,) the probability that each is the one that was moved.
        is_suspicious, is_undecided: whether one may have been; whether one was, but not which.
    """

    def __init__(self, site: Site, parameters: Parameters) -> None:
        extent_m = np.ptp([anchor.position[:2] for anchor in site.anchors], axis=0).max()
        share = min(max(extent_m / MODEL.full_extent_m, MODEL.least_share), 1.0)
        self._tapes = np.square(share * np.array(MODEL.tape_sigmas_m))
        sigmas = np.full((len(site.anchors), 2), math.sqrt(self._tapes @ MODEL.tape_shares))
        self._parameters = parameters
        self.numbers = parameters.declare(Group(2 * _ANCHORS_HELD), sigmas)
        self.suspicion, self._anchors = np.zeros(len(sigmas)), site.anchors
        self.is_suspicious = self.is_undecided = False
        self._culprit: int | None = None

    def warnings(self, hypotheses: Hypotheses, bias_m: float) -> list[str]:
        """The anchor that was moved, if that stands clear of the readings' own errors."""
        if self._culprit is None:
            return []
        anchor = self._anchors[self._culprit]
        shift = self._parameters.values(hypotheses, self.numbers[self._culprit])
        if (moved_m := math.hypot(*shift)) < max(MODEL.notable_m, MODEL.notable_biases * bias_m):
            return []
        x_m, y_m = anchor.position[:2] + shift
        return [findings.moved(anchor.id, x_m, y_m, moved_m).message]

    def judge(self, hypotheses: Hypotheses, gone_m: float) -> None:
        """Set the priors anew, after some travel."""
        parameters = self._parameters
        rows = parameters.last_used(self.numbers[:, 0], _MOST_JUDGED)
        numbers = self.numbers[rows].ravel()
        parameters.fade(hypotheses, numbers, math.exp(-gone_m / MODEL.memory_m))
        if len(rows) < 3:  # nothing could show which is right
            return
        precision, pull = parameters.evidence(hypotheses, numbers, MODEL.most_m)
        moved = MODEL.moved_sigma_m**2 * np.eye(len(rows) + 1, len(rows)).repeat(2, axis=1)
        variances = self._tapes[:, None, None] + moved
        log_weight = _log_evidence(MODEL.tempering * precision, MODEL.tempering * pull, variances)
        weight = np.exp(log_weight - log_weight.max()) * np.array(MODEL.tape_shares)[:, None]
        weight[:, :-1] *= MODEL.moved_odds
        weight /= weight.sum()
        self.suspicion[rows] = suspicion = weight.sum(axis=0)[:-1]
        if (most := suspicion.max()) > MODEL.sure:
            self._culprit = rows.item(suspicion.argmax())
        elif self._culprit is not None and self.suspicion[self._culprit] < 1 - MODEL.sure:
            self._culprit = None
        self.is_suspicious = most > MODEL.faint
        self.is_undecided = most < MODEL.sure and suspicion.sum() > 0.5
        new = weight.sum(axis=1) @ self._tapes + MODEL.moved_sigma_m**2 * suspicion**MODEL.power
        most = MODEL.most_growth * parameters.prior_variance[numbers]
        parameters.set_prior(hypotheses, numbers, np.minimum(new.repeat(2), most))


def _log_evidence(precision: FloatArray, pull: FloatArray, variances: FloatArray) -> FloatArray:
    """Of a likelihood in information form, under (..., n) independent priors about zero."""
    sigmas = np.sqrt(variances)
    whitened = sigmas[..., None] * precision * sigmas[..., None, :] + np.eye(len(pull))
    pulls = (sigmas * pull)[..., None]
    fit = (pulls * np.linalg.solve(whitened, pulls)).sum(axis=(-2, -1))
    return (fit - np.linalg.slogdet(whitened)[1]) / 2

"""How a snapshot's evidence weighs the hypotheses."""

import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses


@dataclass(frozen=True)
class WeightModel:
    """Leads are in natural logarithms."""

    tempering: float = 0.5  # unmapped echoes persist, so snapshots are not independent
    lucky_lead: float = 2.0  # by which some rival beats a right pose in a furnished room
    least_novelty: float = 0.3  # a parked robot must still find itself
    # The log weight under which a variant of the pose loses at the full rate. Not so with a lone
    # anchor, whose direct path cannot judge them.
    outsider: float = -6.0


MODEL = WeightModel()


@compiled
def weigh(
    model: WeightModel,
    log_ratio: FloatArray,
    trust: FloatArray,
    hypotheses: Hypotheses,
    holds_back: bool,
    share: float,
    own_share: float,
    is_lone: bool,
) -> tuple[float, FloatArray]:
    """The snapshot's relevance, and the log likelihoods.

    Only a ``share`` of its echoes is new. Among the confirmed hypotheses, ``own_share`` counts.
    """
    # What fits no hypothesis at all is junk, and must not choose between them.
    relevance = (1 + math.tanh(log_ratio.max() / 2)) / 2
    weight = model.tempering * relevance * np.maximum(trust, model.least_novelty)
    log_likelihood = weight * log_ratio
    if holds_back:  # furniture's echoes last for metres, and flatter some wrong pose all that way
        lead = log_likelihood - log_likelihood[0]
        of_rivals = np.minimum(lead, share * (lead - model.lucky_lead))
        is_spared = is_lone | (lead > 0) | (hypotheses.log_weight > model.outsider)
        of_variants = np.where(is_spared, own_share * lead, lead)
        log_likelihood += np.where(hypotheses.confirmed, of_variants, of_rivals) - lead
    return relevance, log_likelihood

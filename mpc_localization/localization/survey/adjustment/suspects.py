"""What a fit would be if one anchor had been moved, or read long throughout.

Its prior then holds it in the wrong place, and its misfit passes for a bias of its link. This is
Baarda's (1968) test for a blunder in one observation, here in a prior, with Bayes' rule.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.survey.adjustment.unknowns import OFFSET, SiteUnknowns, X, Y

_SHARE, _SIZE_M = 0.015, 1.0  # of anchors that have each fault, and its deviation


class Suspect(NamedTuple):
    """A fault would ``shift`` all unknowns, within the covariance ``doubt @ doubt.T``."""

    probability: float
    shift: FloatArray
    doubt: FloatArray

    def roots(self, columns: IntArray) -> FloatArray:
        """Of what it adds to the covariance of some unknowns."""
        both = np.column_stack([self.shift[columns], self.doubt[columns]])
        return math.sqrt(self.probability) * both


def suspects(
    equations: Equations, unknowns: SiteUnknowns, ids: Collection[int]
) -> Iterator[Suspect]:
    """For the offsets of some anchors, and for the places of those that are listed."""
    groups = [[unknowns.anchor(key) + OFFSET] for key in ids]
    groups += [
        [unknowns.anchor(key) + X, unknowns.anchor(key) + Y]
        for key in ids
        if key not in unknowns.found.anchors
    ]
    if not groups:
        return
    rows, every = unknowns.rows, np.concatenate(groups)
    pulls = rows.jacobian(equations.size)[every].multiply(rows.weight[every, None]).tocsr()
    effects = equations.response(pulls.T.toarray())
    scores = pulls @ equations.solve() - (rows.weight * rows.residual)[every]
    information = np.diag(rows.weight[every]) - pulls @ effects
    for own in np.split(np.arange(len(every)), np.cumsum([len(one) for one in groups])[:-1]):
        sizes, axes = np.linalg.eigh(information[np.ix_(own, own)])
        variances, score = 1 / (np.maximum(sizes, 0.0) + _SIZE_M**-2), scores[own] @ axes
        nats = (variances @ score**2 + np.log(variances / _SIZE_M**2).sum()) / 2
        effect = effects[:, own] @ axes
        probability = float(expit(nats + math.log(_SHARE)))
        yield Suspect(probability, effect @ (variances * score), effect * np.sqrt(variances))

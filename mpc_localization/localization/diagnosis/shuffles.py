"""Finds the orders of the anchors' ids that suit a window, where no one swap does."""

import itertools
import math
from collections.abc import Generator

import numpy as np

from mpc_localization.localization.diagnosis.explanations import Explanation, reordered
from mpc_localization.localization.diagnosis.fits import Fitter
from mpc_localization.localization.diagnosis.tuning import TUNING


def best_orders(fitter: Fitter) -> Generator[None, None, list[Explanation]]:
    """A beam search, which gives one id after another a listed place. It yields between batches.

    Orders are ranked by the first guess at a track, from the ranges of the ids that have a place.
    """
    samples, anchors = fitter.samples, fitter.site.anchors
    first = 2 if samples.place is not None else 3  # fewer ids fit any places
    if math.perm(len(anchors), first) > TUNING.first_orders:
        anchors = tuple(anchor for anchor in anchors if anchor.id in samples.anchors)
    positions = np.array([anchor.position for anchor in anchors], float)
    links = np.argsort(-np.bincount(samples.link), kind="stable")
    turn = links.argsort()[samples.link]  # of each range's id
    beam = list(itertools.permutations(range(len(anchors)), first - 1))
    for count in range(first, len(links) + 1):
        weights, rows, misfits = (turn < count).astype(float), turn.clip(max=count - 1), {}
        for order in beam:
            for place in set(range(len(anchors))).difference(order):
                layout = positions[[*order, place]][rows]
                misfits[(*order, place)] = fitter.guess_among(layout, fitter.height_m, weights)[0]
                if len(misfits) % TUNING.guess_batch == 0:
                    yield
        beam = sorted(misfits, key=misfits.__getitem__)[: TUNING.beam]
    ids = [samples.anchors[link] for link in links]
    found = [
        reordered({key: anchors[place].id for key, place in zip(ids, order, strict=True)})
        for order in beam[: TUNING.shuffles_fitted]
    ]
    return [one for one in found if one.anchors]

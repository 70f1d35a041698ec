"""Finds the best fit of every explanation, a few at a time."""

from collections.abc import Generator, Sequence

import numpy as np

from mpc_localization.localization.diagnosis import explanations
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, CARELESS, Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.fits import Fit, Fitter
from mpc_localization.localization.diagnosis.tuning import TUNING


def search(
    fitter: Fitter, given: Fit, known: Sequence[Explanation], in_full: bool
) -> Generator[None, None, list[Fit]]:
    """The fits of the ``known`` explanations and, ``in_full``, of the other usual causes.

    It yields between batches of work.
    """
    samples, fits = fitter.samples, {AS_GIVEN: given}
    yield from _add(fitter, fits, known)
    if in_full:
        yield from _add(fitter, fits, _wrong_layouts(fitter))
        misses_m = np.bincount(samples.link, np.abs(given.error_m)) / np.bincount(samples.link)
        if misses_m.max() > TUNING.moved_miss_m or _is_promising(fits):
            yield from _add(fitter, fits, explanations.single_anchors(samples.anchors))
    if not _is_promising(fits):
        return list(fits.values())

    # No cause must win because the set-up as given was left in a poor local minimum. Along a row
    # of anchors its track may cross their line, while a wrong height fits with one upon that line.
    yield
    best = min(fits.values(), key=lambda fit: fit.cost)
    starts = np.tile(best.track, (1 if samples.place is None else 3, 1))
    layout = AS_GIVEN.layout(fitter.site, samples.anchors)
    across = np.linalg.eigh(np.cov(layout[:, :2].T))[1][:, 0]
    starts[:, :2] += np.outer([0, TUNING.aside_m, -TUNING.aside_m], across)[: len(starts)]
    again = min((fitter.fit(AS_GIVEN, start) for start in starts), key=lambda fit: fit.cost)
    closest = again if again.cost < given.cost else given
    return [*fits.values(), again, fitter.fit(CARELESS, closest.track)]


def _add(
    fitter: Fitter, fits: dict[Explanation, Fit], candidates: Sequence[Explanation]
) -> Generator[None, None, None]:
    for count, explanation in enumerate(one for one in candidates if one not in fits):
        if count % TUNING.batch == 0:
            yield
        fits[explanation] = fitter.fit(explanation)


def _is_promising(fits: dict[Explanation, Fit]) -> bool:
    return min(fit.cost for fit in fits.values()) < fits[AS_GIVEN].cost - TUNING.promising_nats


def _wrong_layouts(fitter: Fitter) -> list[Explanation]:
    """The swaps and the mirror image whose first guesses are worth a fit."""
    candidates = explanations.swaps(fitter.samples.anchors)
    if fitter.samples.place is not None:  # only odometry has a handedness
        candidates.append(Explanation(Cause.MIRROR))
    misfits = {one: fitter.guess(one)[0] for one in candidates}
    first, *others = sorted(misfits, key=misfits.__getitem__)[: TUNING.layouts_fitted]
    most = TUNING.worse_guess_ratio * fitter.guess(AS_GIVEN)[0]
    return [first, *(one for one in others if misfits[one] < most)]

"""Finds the best fit of every explanation, a few at a time."""

from collections.abc import Generator, Sequence

import numpy as np

from mpc_localization.localization.diagnosis import explanations
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.fits import Fit, Fitter
from mpc_localization.localization.diagnosis.tuning import TUNING


def search(
    fitter: Fitter, given: Fit, held: Sequence[Explanation], in_full: bool, tests_height: bool
) -> Generator[None, None, list[Fit]]:
    """The fits of the usual causes and of those ``held``. It yields between batches of work."""
    heard = fitter.samples.anchors
    layout = AS_GIVEN.layout(fitter.site, heard)
    candidates = explanations.heights(float(layout[:, 2].mean()), fitter.height_m) * tests_height
    if in_full:
        yield
        swaps = sorted(explanations.swaps(heard), key=lambda swap: fitter.guess(swap)[0])
        candidates += swaps[: TUNING.swaps_fitted]
        if fitter.samples.place is not None:  # only odometry has a handedness
            candidates.append(Explanation(Cause.MIRROR))
        candidates += explanations.single_anchors(heard)
    candidates += [explanation for explanation in held if explanation not in candidates]
    fits = [given]
    for count, explanation in enumerate(candidates):
        if count % TUNING.batch == 0:
            yield
        fits.append(fitter.fit(explanation))

    # No cause must win because the set-up as given was left in a poor local minimum. Along a row
    # of anchors its track may cross their line, while a wrong height fits with one upon that line.
    best = min(fits, key=lambda fit: fit.cost)
    if best.cost > given.cost - TUNING.promising_nats:
        return fits
    yield
    starts = np.tile(best.track, (1 if fitter.samples.place is None else 3, 1))
    across = np.linalg.eigh(np.cov(layout[:, :2].T))[1][:, 0]
    starts[:, :2] += np.outer([0, TUNING.aside_m, -TUNING.aside_m], across)[: len(starts)]
    return fits + [fitter.fit(AS_GIVEN, start) for start in starts]

"""Finds the best fit of every explanation, a few at a time."""

from collections.abc import Generator, Sequence

from mpc_localization.localization.diagnosis import explanations
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.fits import Fit, Fitter
from mpc_localization.localization.diagnosis.tuning import TUNING


def search(
    fitter: Fitter, given: Fit, held: Sequence[Explanation], heights_only: bool
) -> Generator[None, None, list[Fit]]:
    """The fits of the usual causes and of those ``held``. It yields between batches of work."""
    heard = fitter.samples.anchors
    level_m = float(AS_GIVEN.layout(fitter.site, heard)[:, 2].mean())
    candidates = explanations.heights(level_m, fitter.height_m)
    if not heights_only:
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

    # No cause must win because the set-up as given was left in a poor local minimum.
    best = min(fits, key=lambda fit: fit.cost)
    return fits if best is given else [*fits, fitter.fit(AS_GIVEN, best.track)]

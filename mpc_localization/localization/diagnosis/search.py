"""Finds the best fit of every explanation, a few at a time."""

from collections.abc import Generator, Sequence

from mpc_localization.arraytypes import FloatArray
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
    candidates, single = explanations.heights(level_m, fitter.height_m), []
    if not heights_only:
        yield
        swaps = sorted(explanations.swaps(heard), key=lambda swap: fitter.guess(swap)[0])
        candidates += swaps[: TUNING.swaps_fitted]
        if fitter.samples.place is not None:  # only odometry has a handedness
            candidates.append(Explanation(Cause.MIRROR))
        single = explanations.single_anchors(heard)
    candidates += [explanation for explanation in held if explanation not in candidates]
    fits = [given, *(yield from _in_batches(fitter, [(one, None) for one in candidates + single]))]

    # Nothing must win because its rival was left in a poor local minimum. So the set-up as given
    # starts again from each cause's track, the findings from its track, and a blocked anchor
    # from the track on which it has moved.
    leaders: dict[Cause | None, Fit] = {}
    for fit in sorted(fits, key=lambda fit: fit.cost):
        leaders.setdefault(fit.explanation.cause, fit)
    best = next(iter(leaders.values()))
    again = [(AS_GIVEN, fit) for cause, fit in leaders.items() if cause is not Cause.MIRROR]
    again += [(one, leaders[None]) for one in held if one.cause is not Cause.MIRROR]
    again += [(one, best) for one in single if one.anchors == best.explanation.anchors]
    return fits + (yield from _in_batches(fitter, [(one, fit.track) for one, fit in again]))


def _in_batches(
    fitter: Fitter, starts: Sequence[tuple[Explanation, FloatArray | None]]
) -> Generator[None, None, list[Fit]]:
    fits = []
    for count, start in enumerate(starts):
        if count % TUNING.batch == 0:
            yield
        fits.append(fitter.fit(*start))
    return fits

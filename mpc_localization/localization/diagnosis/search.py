"""Finds the best fit of every explanation, a few at a time."""

from collections.abc import Generator, Sequence

import numpy as np

from mpc_localization.arraytypes import ComplexArray
from mpc_localization.localization.diagnosis import explanations
from mpc_localization.localization.diagnosis.adjustment import Adjustment, Fit
from mpc_localization.localization.diagnosis.explanations import AS_GIVEN, Explanation
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.tuning import TUNING


def fit_as_given(adjustment: Adjustment) -> Fit:
    """The cheap test: the set-up as it is, from one first guess."""
    return adjustment.fit([AS_GIVEN], adjustment.guess([AS_GIVEN])[0])[0]


def search(
    adjustment: Adjustment, given: Fit, held: Sequence[Explanation], heights_only: bool
) -> Generator[None, None, list[Fit]]:
    """The fits of the usual causes and of those ``held``. It yields between batches of work."""
    heard = adjustment.samples.anchors
    level_m = float(AS_GIVEN.layout(adjustment.site, heard)[:, 2].mean())
    whole = explanations.heights(level_m, adjustment.height_m)
    single = []
    if not heights_only:
        yield
        whole += _likely_layouts(adjustment)
        yield
        single = explanations.single_anchors(heard)
    whole += [explanation for explanation in held if explanation not in whole]
    without = [None] * len(whole) + [explanation.anchors[0] for explanation in single]
    places, _ = adjustment.guess(whole + single, without)
    fits = [given, *(yield from _in_batches(adjustment, whole + single, places))]

    # Nothing must win because its rival was left in a poor local minimum. So the set-up as given
    # starts again from each cause's track, the findings from its track, and a blocked anchor
    # from the track on which it has moved.
    leaders: dict[Cause | None, Fit] = {}
    for fit in sorted(fits, key=lambda fit: fit.cost):
        leaders.setdefault(fit.explanation.cause, fit)
    best = next(iter(leaders.values()))
    again = [(AS_GIVEN, fit) for fit in leaders.values()]
    again += [(explanation, leaders[None]) for explanation in held]
    again += [(each, best) for each in single if each.anchors == best.explanation.anchors]
    starts = np.array([_start(explanation, fit) for explanation, fit in again])
    return fits + (yield from _in_batches(adjustment, [each for each, _ in again], starts))


def _likely_layouts(adjustment: Adjustment) -> list[Explanation]:
    swaps = explanations.swaps(adjustment.samples.anchors)
    order = np.argsort(adjustment.guess(swaps)[1], kind="stable")
    layouts = [swaps[index] for index in order[: TUNING.swaps_fitted]]
    # Only odometry has a handedness.
    return layouts if adjustment.samples.place is None else [*layouts, Explanation(Cause.MIRROR)]


def _start(explanation: Explanation, fit: Fit) -> ComplexArray:
    flipped = (explanation.cause is Cause.MIRROR) != (fit.explanation.cause is Cause.MIRROR)
    return fit.places.conj() if flipped else fit.places


def _in_batches(
    adjustment: Adjustment, candidates: Sequence[Explanation], places: ComplexArray
) -> Generator[None, None, list[Fit]]:
    fits = []
    for start in range(0, len(candidates), TUNING.batch):
        yield
        batch = slice(start, start + TUNING.batch)
        fits += adjustment.fit(candidates[batch], places[batch])
    return fits

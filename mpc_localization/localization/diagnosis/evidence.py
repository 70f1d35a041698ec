"""Weighs the fits of one window against each other."""

import numpy as np

from mpc_localization.localization.diagnosis.explanations import (
    AS_GIVEN,
    CARELESS,
    LIFT_UNKNOWNS,
    Explanation,
)
from mpc_localization.localization.diagnosis.findings import Cause
from mpc_localization.localization.diagnosis.fits import Fit, Fitter
from mpc_localization.localization.diagnosis.tuning import TUNING
from mpc_localization.localization.diagnosis.window import FIX_ANCHORS


def _competes(fit: Fit) -> bool:
    reads_short = fit.explanation.unknowns and fit.excess_m < -TUNING.least_moved_m
    return not (fit.explanation.frozen or (fit.explanation.cause is None and reads_short))


class Evidence:
    """Log likelihood ratios, scaled down to the share of the samples that are independent.

    That share is (1 - c) / (1 + c) for a serial correlation c, which is measured on what the best
    fit leaves over. A place that is visited twice counts once, as it repeats its errors.
    """

    def __init__(self, fitter: Fitter, fits: list[Fit]) -> None:
        self._fitter, self._samples = fitter, fitter.samples
        closest = min(fits, key=lambda fit: fit.cost)
        serial = max(closest.correlation, 0.0)
        fresh = np.clip(
            (1 - serial) / (1 + serial), TUNING.least_fresh_share, TUNING.most_fresh_share
        )
        self._places = self._count_places(closest)
        self._fresh = min(float(fresh), self._places / (int(self._samples.cell[-1]) + 1))
        self._all = sorted(fits, key=self._score)
        self.fits = [fit for fit in self._all if _competes(fit)]
        simple = [fit for fit in self.fits if not fit.explanation.is_shuffle]
        if self.lead(self.fits[0], simple[0]) < TUNING.tie_nats and simple[0].explanation.cause:
            self.fits = simple  # some shuffle imitates any swap or mirror
        self.given = next(fit for fit in self.fits if fit.explanation == AS_GIVEN)
        self.best = next(fit for fit in self.fits if fit.explanation.cause is not None)
        if self.best.explanation.cause is not Cause.HEIGHT:
            self.fits = [fit for fit in self.fits if fit.explanation != CARELESS]
        self._innocent = next(fit for fit in self.fits if fit.explanation.cause is None)

    @property
    def nats(self) -> float:
        """For the best cause, against a set-up that is right."""
        return self.lead(self.best, self._innocent)

    def lead(self, fit: Fit, other: Fit) -> float:
        """The evidence for one fit against another."""
        return self._score(other) - self._score(fit)

    def is_suspicious(self, was: bool) -> bool:
        """Whether the best cause may well prove true. Less will do if it ``was``, for calm."""
        best = self.best
        if best.explanation.cause in (Cause.HEIGHT, Cause.MOVED):  # the filter bears with those
            return self.nats > TUNING.plain_nats / (1 + was) and self._explains(best)
        is_young = (
            TUNING.least_cells <= self._places <= self._samples.cell[-1] + 1 <= TUNING.least_places
        )
        if self.given.is_gross and (is_young or self.given.correlation > TUNING.gross_correlation):
            return self.nats > 0  # few places show no more, nor do errors that last
        return self.nats > TUNING.promising_nats / (1 + was) and best.covers

    def culprits(self) -> list[Fit]:
        """The cause that the window shows, with its equals; none while different causes tie."""
        best = self.best
        setting_m, level_m = self._fitter.height_m, self._fitter.level_m
        is_steady = best.explanation.cause is Cause.HEIGHT and best.explanation.unknowns == 1
        is_nearer = is_steady and abs(best.height_m - level_m) < abs(setting_m - level_m)
        is_plain = is_nearer or (best.explanation.is_shuffle and self._is_clear(best))
        least_nats = TUNING.plain_nats if is_plain else TUNING.finding_nats
        if self.nats < least_nats or not self._explains(best):
            return []
        tied = {best.explanation.key: best}
        for fit in self.fits:
            lead = self.lead(best, fit)
            # A freer rival, such as one of three anchors moved, can imitate the true cause fully.
            freer = fit.explanation.unknowns > 0 and best.explanation.unknowns == 0
            margin = max(TUNING.tie_nats, 0.0 if freer else TUNING.lead_share * self.nats)
            if lead > margin or fit.explanation.key in tied:
                continue
            if not {best.explanation.cause, fit.explanation.cause} <= {Cause.MIRROR, Cause.SWAP}:
                return []
            if best.explanation.is_shuffle:
                continue  # the ids are wrong either way
            if self._places < TUNING.settled_places and not self._congruent(
                best.explanation, fit.explanation
            ):
                return []
            if lead < TUNING.clearing_nats:
                tied[fit.explanation.key] = fit
        return list(tied.values())

    def orders(self) -> list[dict[int, int]]:
        """The orders of the ids that fit about as well as the best cause, if they are few."""
        close = [fit for fit in self.fits if self.lead(self.best, fit) < TUNING.clearing_nats]
        orders = [fit.explanation.order for fit in close if fit.explanation.cause is Cause.SWAP]
        return orders if len(orders) <= TUNING.orders_named else []

    def fit_of(self, held: Explanation) -> Fit:
        """The fit of an earlier finding."""
        return next(fit for fit in self._all if fit.explanation == held)

    def does_without(self, held: Explanation) -> bool:
        """Whether the set-up as given fits well, and an earlier finding's cause adds little."""
        refitted = next(fit for fit in self._all if fit.explanation.key == held.key)
        return (
            self.lead(refitted, self.given) < TUNING.promising_nats
            and self._places >= TUNING.least_places
            and self.given.covers
        )

    def _explains(self, fit: Fit) -> bool:
        """Whether the fit is good in itself. The best of several wrong causes is not."""
        samples = self._samples
        can_place = samples.place is not None or len(samples.anchors) > FIX_ANCHORS
        return (
            self._places >= TUNING.least_places
            and fit.covers
            and (fit.correlation <= TUNING.most_correlation or self._is_clear(fit))
            and (can_place or fit.explanation.cause is not Cause.MOVED)
        )

    def _is_clear(self, fit: Fit) -> bool:
        spare = len(self._samples) - self._fitter.track.absorbed
        return self._innocent.cost - fit.cost >= TUNING.clear_nats * spare

    def _score(self, fit: Fit) -> float:
        explanation = fit.explanation
        penalty = TUNING.shuffle_nats * max(len(explanation.others) - 2, 0)
        penalty += TUNING.lift_nats * (explanation.unknowns == LIFT_UNKNOWNS)
        penalty += TUNING.careless_nats * (explanation == CARELESS)
        return self._fresh * fit.cost + TUNING.unknown_nats * explanation.unknowns + penalty

    def _count_places(self, fit: Fit) -> int:
        samples = self._samples
        first = np.flatnonzero(np.diff(samples.cell, prepend=-1))
        if samples.place is not None:
            place = samples.place[first] @ (1, 1j)
            apart = np.abs(place[:, None] - place) > TUNING.cell_m / 2
        else:  # by distances to the anchors, since a poor geometry scatters the fixes themselves
            anchors = fit.explanation.layout(self._fitter.site, samples.anchors)
            distance_m = np.abs((fit.antennas[first, None] - anchors) @ (1, 1j, 0))
            change_m = np.abs(distance_m[:, None] - distance_m).max(-1)
            apart = change_m > max(TUNING.cell_m, TUNING.place_sigmas * fit.sigma_m)
        count, is_new = 0, np.ones(len(apart), bool)
        while is_new[index := is_new.argmax()]:
            count, is_new = count + 1, is_new & apart[index]
        return count

    def _congruent(self, first: Explanation, second: Explanation) -> bool:
        """Whether a rotation, with or without a reflection, takes one layout to the other."""
        layouts = [e.layout(self._fitter.site, self._samples.anchors) for e in (first, second)]
        one, other = ((layout - layout.mean(0)) @ np.array([1, 1j, 0]) for layout in layouts)
        turned = [
            image * np.exp(1j * np.angle(np.vdot(image, one))) for image in (other, other.conj())
        ]
        misfit_m = min(float(np.linalg.norm(image - one)) for image in turned)
        return bool(misfit_m <= TUNING.congruent_share * np.linalg.norm(one))

"""Places whose readings fit another, distant place as well. The bound is blind to those."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray, IntArray
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.coverage.floor import OFF_FLOOR, Floor
from mpc_localization.localization.coverage.links import (
    Link,
    LinkModel,
    Readings,
)


@dataclass(frozen=True)
class RivalModel:
    """A misfit is a sum of squared deviations, each weighted by its reading's chance."""

    most_misfit: float = 4.0  # of a rival: two deviations in all, or odds of about 7 to 1
    outlier_misfit: float = 9.0  # one reading counts as no more, as it may be blocked or clutter
    apart_m: float = 0.5  # a nearer place is the same one
    apart_bounds: float = 3.0  # and so is one within this many bounds
    most_readings: int = 16  # at a place, the most telling ones
    pivots: int = 4  # readings that are tried as the second of a pair
    refinements: int = 2  # Gauss-Newton steps from where a pair's circles meet


MODEL = RivalModel()
_PLACES_AT_A_TIME = 1000
_DAMPING = 1e-6  # keeps a step finite along a direction that no reading sees
_APART = 1e4  # is put between the readings of two transmitters, so that they never match
# The fields of ``Readings``, then the transmitter's number and the reading's weight.
_PADDING = np.array([name == "sigma" for name in Readings._fields] + [0, 0], float)


class Signatures:
    """The most telling readings at each place of a floor, from all transmitters together."""

    def __init__(self, model: LinkModel, floor: Floor) -> None:
        self._model, self._floor, self._count = model, floor, 0
        self._table = np.zeros((len(_PADDING), len(floor.places), 0))

    def add(self, link: Link) -> None:
        """Take in one more transmitter."""
        readings, held = link.readings, self._table.shape[2]
        width, self._count = min(held + readings.x.shape[1], MODEL.most_readings), self._count + 1
        if width > held:
            padding = np.tile(_PADDING[:, None, None], (self._table.shape[1], width - held))
            self._table = np.concatenate([self._table, padding], axis=2)
        gradient = self._model.predict(readings, self._floor.places[link.rows])[1]
        weight = readings.chance * (gradient**2).sum(axis=-1) / readings.sigma**2
        new = np.array([*readings, np.full(weight.shape, self._count), weight])
        both = np.concatenate([self._table[:, link.rows], new], axis=2)
        best = np.argsort(-both[-1], axis=1, kind="stable")[:, :width]
        self._table[:, link.rows] = np.take_along_axis(both, best[None], axis=2)

    def rivals(self, bound_m: FloatArray) -> FloatArray:
        """(N, 2): for each place with a finite bound, another that reads alike; or else NaN."""
        found = np.full((len(bound_m), 2), np.nan)
        fixed = np.flatnonzero(np.isfinite(bound_m))
        for start in range(0, len(fixed), _PLACES_AT_A_TIME):
            rows = fixed[start : start + _PLACES_AT_A_TIME]
            apart_m = np.maximum(MODEL.apart_bounds * bound_m[rows], MODEL.apart_m)
            for guesses in self._guesses(rows):
                open_rows = np.isnan(found[rows, 0])
                found[rows[open_rows]] = self._tested(
                    rows[open_rows], guesses[open_rows], apart_m[open_rows]
                )
        return found

    def _at(self, rows: IntArray) -> tuple[Readings, FloatArray]:
        *fields, transmitter, _ = self._table[:, rows]
        return Readings(*fields), transmitter

    def _guesses(self, rows: IntArray) -> Iterator[FloatArray]:
        """(n, 2) points, or NaN, at which the circles of the best reading and of another meet.

        One is the place's mirror image in the line through the two sources. More arise where an
        echo is taken for another echo of its anchor.
        """
        readings, transmitter = self._at(rows)
        value = self._model.predict(readings, self._floor.places[rows])[0]
        sources = readings.x + 1j * readings.y
        centre, baselines = sources[:, 0], sources - sources[:, :1]
        arm = self._floor.places[rows] @ (1, 1j) - centre
        # Sources at one point of the plan, such as an anchor and its image in the floor, give none.
        order = np.argsort(np.abs(baselines) < MODEL.apart_m, axis=1, kind="stable")
        pivots = [(np.arange(len(rows)), column) for column in order.T[: MODEL.pivots]]
        for pivot in pivots:
            yield _xy(centre + np.exp(2j * np.angle(baselines[pivot])) * np.conj(arm))
        for heard, taken in itertools.permutations(pivots, 2):
            baseline = baselines[taken]
            squared = (value[heard] - readings.offset[taken]) ** 2 - readings.rise_m[taken] ** 2
            cosine = np.abs(arm) ** 2 + np.abs(baseline) ** 2 - squared
            cosine /= np.maximum(2 * np.abs(arm * baseline), 1e-9)
            turn = np.arccos(cosine.clip(-1, 1))
            turn[transmitter[heard] != transmitter[taken]] = np.nan
            for angle in (np.angle(baseline) + turn, np.angle(baseline) - turn):
                yield _xy(centre + np.abs(arm) * (np.cos(angle) + 1j * np.sin(angle)))

    def _tested(self, rows: IntArray, points: FloatArray, apart_m: FloatArray) -> FloatArray:
        """The best fit near each of (n, 2) points to the readings of ``rows``, if it is a rival."""
        found, live = np.full(points.shape, np.nan), np.arange(len(rows))
        for _ in range(MODEL.refinements + 1):
            there = self._floor.place_at(points)
            away_m = np.hypot(*(points - self._floor.places[rows[live]]).T)
            is_elsewhere = (there != OFF_FLOOR) & (away_m > apart_m[live])
            live, points = live[is_elsewhere], points[is_elsewhere]
            misfit, step = self._fit(rows[live], there[is_elsewhere], points)
            fits = misfit < MODEL.most_misfit
            found[live[fits]] = points[fits]
            is_near = ~fits & (misfit < MODEL.most_misfit + MODEL.outlier_misfit)
            live, points = live[is_near], (points + step)[is_near]
        return found

    def _fit(
        self, rows: IntArray, there: IntArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The misfit of each reading to the likeliest at a point, and a step to lessen it."""
        (own, own_transmitter), (other, other_transmitter) = self._at(rows), self._at(there)
        value = self._model.predict(own, self._floor.places[rows])[0]
        other_value, gradient = self._model.predict(other, points)
        value, other_value = (
            value + _APART * own_transmitter,
            other_value + _APART * other_transmitter,
        )
        own_odds, other_odds = (2 * np.log(r.chance + 1e-12) for r in (own, other))
        cost, match = np.full(value.shape, np.inf), np.zeros(value.shape, np.int64)
        for k in range(other_value.shape[1]):
            trial = ((value - other_value[:, k, None]) / own.sigma) ** 2
            trial += np.maximum(own_odds - other_odds[:, k, None], 0.0)
            match[trial < cost], cost = k, np.minimum(trial, cost)
        matched = np.arange(len(match))[:, None], match
        residual, gradient = value - other_value[matched], gradient[matched]
        weight = own.chance / own.sigma**2 / (1 + (cost / MODEL.outlier_misfit) ** 2)
        equations = Equations(points.size, slice(0, points.size))
        equations.add(np.zeros(points.size), _DAMPING, (np.arange(points.size), 1.0))
        x = np.arange(0, points.size, 2).repeat(value.shape[1])
        by_x, by_y = gradient.reshape(-1, 2).T
        equations.add(residual.ravel(), weight.ravel(), (x, by_x), (x + 1, by_y))
        step = equations.solve().reshape(-1, 2)
        return (own.chance * np.minimum(cost, MODEL.outlier_misfit)).sum(axis=1), step


def _xy(points: ComplexArray) -> FloatArray:
    return np.column_stack([points.real, points.imag])

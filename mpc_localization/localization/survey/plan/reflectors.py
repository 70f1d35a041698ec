"""Strong reflectors that the plan lacks, found among the paths that it does not explain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.geometry import Anchor, Reflector, Site
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.matching import turn_between
from mpc_localization.localization.survey.adjustment.state import State
from mpc_localization.localization.survey.plan.runs import peaks_of, vote

_MOST_FOR_AN_ANCHOR = 8
_GRID_M = 0.1
_GRID_REACH_M = 15.0
_GRID_SOUNDINGS = 100
_BIN_M = 0.05
_VOTE_WIDTH_M = 0.1
_PEAKS = 4
_ANGLE_GATE_RAD = 0.15
_LEAST_SHARE = 0.2  # of the anchor's soundings
_LEAST_PATHS = 25
_OVER_CHANCE = 4.0
_LEAST_APART_M = 0.5  # closer to a known image, it is that echo's sidelobe or body scatter
_RINGING_CELLS = 2.0  # behind the direct path, a chip's pulse rings
_LEAST_BREADTH_M = 0.15  # seen from one straight line, a reflector has a twin on the other side
_HEIGHT_SIGMA_M = 0.7
_STEPS, _LONGEST_STEP_M = 4, 0.5  # of a fit, at each width


@dataclass(frozen=True)
class Discovery:
    """A reflector, the share of its anchor's soundings that heard it, and its place's deviation."""

    reflector: Reflector
    share: float
    sigma_m: float


@dataclass(frozen=True, eq=False)
class _Leftovers:
    """One anchor's unexplained paths: their (P,) soundings, lengths and map-frame azimuths."""

    anchor: Anchor
    points: FloatArray  # (S, 3) the antenna at each of the anchor's soundings
    sounding: IntArray
    length_m: FloatArray
    azimuth_rad: FloatArray
    tolerance_m: float
    cell_m: float

    @cached_property
    def nearness(self) -> tuple[IntArray, FloatArray]:
        """Some of the soundings, and for those how near to each bin of length a path comes."""
        rows = np.unique(np.linspace(0, len(self.points) - 1, _GRID_SOUNDINGS).astype(int))
        bins_m = np.arange(0, self.length_m.max() + 1, _BIN_M)
        apart_m = np.full((len(rows), len(bins_m)), np.inf)
        for row, sounding in enumerate(rows):
            heard_m = self.length_m[self.sounding == sounding, None]
            apart_m[row] = np.abs(bins_m - heard_m).min(axis=0, initial=np.inf)
        return rows, np.exp(-0.5 * (apart_m / _VOTE_WIDTH_M) ** 2)

    def lengths(self, places: FloatArray, is_point: bool, points: FloatArray) -> FloatArray:
        """(..., N) lengths by way of (..., 3) mirror images, or of point scatterers."""
        distance = np.sqrt(sum((places[..., [n]] - points[:, n]) ** 2 for n in range(3)))
        if is_point:
            distance += np.linalg.norm(places - self.anchor.position, axis=-1)[..., None]
        return distance

    def residuals(self, place: FloatArray, is_point: bool) -> FloatArray:
        """(P,), and infinite where a path's angle points elsewhere."""
        east, north = (place[:2] - self.points[:, :2]).T
        residual = self.length_m - self.lengths(place, is_point, self.points)[self.sounding]
        if np.isnan(self.azimuth_rad).all():
            return residual
        turn = turn_between(self.azimuth_rad, np.arctan2(north, east)[self.sounding])
        return np.where(np.abs(turn) > _ANGLE_GATE_RAD, np.inf, residual)

    def fitted(
        self, place: FloatArray, is_point: bool, near: BoolArray, height_m: float
    ) -> tuple[FloatArray, Equations]:
        """A place after some steps towards the ``near`` paths, and the last step's equations."""
        points, length_m = self.points[self.sounding[near]], self.length_m[near]
        axes = np.arange(3)
        for _ in range(_STEPS):
            residual_m = length_m - self.lengths(place, is_point, points)
            gradient = _unit(place - points) + is_point * _unit(place - self.anchor.position)
            weight, equations = 1 / ((self.tolerance_m / 2) ** 2 + residual_m**2), Equations(3)
            equations.add(residual_m, weight, (axes[:, None], gradient.T))
            equations.add(height_m - place[2:], _HEIGHT_SIGMA_M**-2, (2, 1.0))
            equations.add(np.zeros(3), _LONGEST_STEP_M**-2, (axes, 1.0))
            place = place + equations.solve()
        return place, equations


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)


def find_reflectors(state: State, echoes: Echoes) -> list[Discovery]:
    """The reflectors of every anchor, the most often heard first."""
    site, measured, antennas = state.site(), echoes.measured, echoes.antennas(state)
    unexplained = np.ones(len(measured.length_m), bool)
    unexplained[echoes.fit.pairs.path] = False
    anchor_of, tracer = echoes.anchor, echoes.tracer(state)
    found: list[Discovery] = []
    for anchor in site.anchors:
        own = np.flatnonzero(anchor_of == anchor.id)
        rows = np.flatnonzero(unexplained & (anchor_of[measured.sounding] == anchor.id))
        known = tracer.virtual_anchors(anchor.id).positions[:, :2]
        for _ in range(_MOST_FOR_AN_ANCHOR):
            if len(rows) < max(_LEAST_PATHS, _LEAST_SHARE * len(own)):
                break
            leftovers = _Leftovers(
                anchor,
                antennas[own, :3],
                np.searchsorted(own, measured.sounding[rows]),
                measured.length_m[rows] - anchor.length_offset_m,
                measured.aoa_rad[rows] + antennas[measured.sounding[rows], 3],
                max(2 * echoes.scale * float(np.median(measured.sigma_m[rows])), 0.02),
                float(measured.resolution_m.max()),
            )
            best = _best_reflector(site, leftovers, known)
            if best is None:
                break
            found.append(best[0])
            rows, known = rows[~best[1]], np.vstack([known, best[0].reflector.position[:2]])
    return found


def _best_reflector(
    site: Site, leftovers: _Leftovers, known: FloatArray
) -> tuple[Discovery, BoolArray] | None:
    fits = [
        fit
        for is_point in (True, False)
        for place in _grid_peaks(site, leftovers, is_point)
        if (fit := _refine(leftovers, place, is_point))
        and np.linalg.norm(known - fit[0].reflector.position[:2], axis=1).min() > _LEAST_APART_M
    ]
    return max(fits, key=lambda fit: fit[0].share, default=None)


def _grid_peaks(site: Site, leftovers: _Leftovers, is_point: bool) -> FloatArray:
    """The places, at a likely height, whose lengths pass closest to most leftover paths."""
    points, (low, high) = leftovers.points, site.bounds()
    margin = np.zeros(2) if is_point and len(site.walls) else high - low + 1
    centre = points[:, :2].mean(axis=0)
    low = np.maximum(low - margin, centre - _GRID_REACH_M)
    high = np.maximum(np.minimum(high + margin, centre + _GRID_REACH_M), low + _GRID_M)
    x, y = (np.arange(a, b, _GRID_M) for a, b in zip(low, high, strict=True))
    east, north, up = leftovers.anchor.position
    height = (up + points[0, 2]) / 2 if is_point else up
    first_leg_m = is_point * np.sqrt(
        (x - east) ** 2 + (y[:, None] - north) ** 2 + (height - up) ** 2
    )
    rows, nearness = leftovers.nearness
    votes = vote(nearness, _BIN_M, points[rows, :2], (x, y), height - points[0, 2], first_leg_m)
    row, column = peaks_of(votes, _PEAKS)
    return np.column_stack([x[column], y[row], np.full(len(row), height)])


def _refine(
    leftovers: _Leftovers, place: FloatArray, is_point: bool
) -> tuple[Discovery, BoolArray] | None:
    """Fit one place to the paths near it; ``None`` unless they stand well above chance."""
    tolerance, height = leftovers.tolerance_m, place[2]
    for width in (2 * _VOTE_WIDTH_M, _VOTE_WIDTH_M, 0.0):
        near = np.abs(leftovers.residuals(place, is_point)) < tolerance + width
        if near.sum() < _LEAST_PATHS:
            return None
        place, equations = leftovers.fitted(place, is_point, near, height)

    off = np.abs(leftovers.residuals(place, is_point))
    near = off < tolerance
    heard = np.unique(leftovers.sounding[near])
    chance = np.count_nonzero((off >= tolerance) & (off < 6 * tolerance)) / 5
    share = len(heard) / len(leftovers.points)
    if len(heard) < max(_LEAST_PATHS, _OVER_CHANCE * chance) or share < _LEAST_SHARE:
        return None
    if np.linalg.eigvalsh(np.cov(leftovers.points[heard, :2].T))[0] < _LEAST_BREADTH_M**2:
        return None
    beyond_direct_m = leftovers.length_m[near] - np.linalg.norm(
        leftovers.points[leftovers.sounding[near]] - leftovers.anchor.position, axis=1
    )
    if np.median(beyond_direct_m) < max(_LEAST_APART_M, _RINGING_CELLS * leftovers.cell_m):
        return None
    variance = np.trace(equations.covariance(np.arange(2))[:2])
    sigma_m = float(np.sqrt(variance * len(heard) / _LEAST_PATHS))  # more repeat the route's errors
    if sigma_m > _LEAST_APART_M:  # it fits a short piece of some other echo
        return None
    extra_m = float(np.linalg.norm(place - leftovers.anchor.position)) if is_point else 0.0
    reflector = Reflector(leftovers.anchor.id, tuple(place.tolist()), extra_m)
    return Discovery(reflector, share, sigma_m), near

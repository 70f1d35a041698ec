"""A site as one vector of numbers, with how far each may be trusted."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import BoolArray, ComplexArray, FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.geometry.faces import wall_bodies
from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.models.path_errors import MODEL as PATHS
from mpc_localization.localization.models.path_errors import usual_excess_m
from mpc_localization.localization.models.range_errors import MODEL as RANGES
from mpc_localization.localization.survey.adjustment.motion import places

X, Y, Z, YAW, OFFSET = range(5)  # an anchor's numbers
PARTS = np.array([X, Y, Z, OFFSET])  # those that a length depends on
_FIXED, _MEAN_TAG_M = 1e-9, 1e-3
_PRIOR_ROWS, _SPREAD_LIMITS = 4.0, (0.3, 3.0)  # what the priors are worth, and the factors on them
_SAME_CORNER_DECIMALS = 3


@dataclass(frozen=True)
class SitePriors:
    """Deviations. Those of anchors are for x, y, z, the yaw and the length offset."""

    tail_degrees: float = 4.0  # of Student's t: most numbers are good, and a few are blunders
    # Among drawn walls an anchor counts as right unless clearly wrong, since it pins the frame.
    pinned_anchor: tuple[float, ...] = (0.003, 0.003, 0.01, math.radians(5), 0.01)
    listed_anchor: tuple[float, ...] = (0.12, 0.12, 0.1, math.radians(5), 0.1)
    rough_anchor: tuple[float, ...] = (1.5, 1.5, 0.02, math.radians(5), 0.1)
    blunder_m: float = 0.8  # a listed anchor that is further off is placed like a new one
    new_anchor: tuple[float, ...] = (10.0, 10.0, 0.02, math.pi, 0.1)
    new_wall_m: float = 0.5  # found by a vote, and so no further off; floor and ceiling too
    square_rad: float = math.radians(0.5)  # how true builders' right angles are
    anchor_rise_m: float = 1.0  # mean and deviation of their height over the antenna, if not given
    own_rise_m: float = 0.5  # of each, from what they share
    delay_m: tuple[float, float] = (0.15, 1.0)  # of each in TDoA: as usual, and until it is learnt


PRIORS = SitePriors()


@dataclass(frozen=True)
class Found:
    """What the survey has put into a site by itself, and so is no prior.

    Attributes:
        anchors: the ids of those that it has placed.
        heights: the ids of those whose height nobody has given.
        wall_doubts_m: for each of the last walls, how far off it may be for being no wall.
        rough_list: that most listed anchors are far off, so that they give only the frame.
        tags: how many give two-way ranges, if several do.
        has_clock: false for TDoA alone, in which an offset that all anchors share cancels.
    """

    anchors: frozenset[int] = frozenset()
    heights: frozenset[int] = frozenset()
    wall_doubts_m: tuple[float, ...] = ()
    floor: bool = False
    ceiling: bool = False
    rough_list: bool = False
    tags: int = 0
    has_clock: bool = True

    @property
    def walls(self) -> int:
        """How many of the last walls."""
        return len(self.wall_doubts_m)


class SiteUnknowns:
    """Corners, floor, ceiling, five numbers for each anchor, and each wall's excess length.

    Last come the offset that all anchors share, the rise that those of unknown height share, each
    tag's offset from the tags' mean, and the error of scale of plain ranges. Walls that meet share
    a corner, so a room stays closed however its walls move. With ``pins_frame`` the anchors that
    were given are hard to move.
    """

    def __init__(self, site: Site, found: Found | None = None, pins_frame: bool = False) -> None:
        self.given, self.found, self.pins_frame = site, found or Found(), pins_frame
        _, self._first_ends, corner = np.unique(
            site.walls.reshape(-1, 2).round(_SAME_CORNER_DECIMALS),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        self.wall_columns: IntArray = 2 * corner.reshape(-1, 2, 1) + np.arange(2)  # (W, end, axis)
        self.floor, self.ceiling = 2 * len(self._first_ends), 2 * len(self._first_ends) + 1
        self._anchor_start = {a.id: self.ceiling + 1 + 5 * n for n, a in enumerate(site.anchors)}
        self.first_excess = self.ceiling + 1 + 5 * len(site.anchors)
        self.excess_columns: IntArray = self.first_excess + np.arange(len(site.walls))
        self.common_offset = self.first_excess + len(site.walls)
        self.common_rise = self.common_offset + 1
        self.tag_columns: IntArray = self.common_rise + 1 + np.arange(self.found.tags)
        self.scale = self.common_rise + 1 + self.found.tags
        self._shared = np.full(len(self), -1)  # the column that each number's prior is centred on
        self._shared[self.ceiling + 1 + OFFSET : self.first_excess : 5] = self.common_offset
        self._shared[[self.anchor(key) + Z for key in self.found.heights]] = self.common_rise
        last = np.zeros(len(self) - self.common_offset)
        self.drawn: FloatArray = np.concatenate([self.vector(site), self._excesses_m(), last])
        self.sigma = self._sigmas()
        if not self.found.has_clock:
            self.sigma[self._shared == self.common_offset] = PRIORS.delay_m[1]
        self._is_free = self._mask_of_found()
        self._is_given = self.sigma[: self.first_excess] < PRIORS.new_wall_m
        self._square_walls = self._find_square_walls()

    def __len__(self) -> int:
        return self.scale + 1

    def anchor(self, anchor_id: int) -> int:
        """The column of an anchor's first number."""
        return self._anchor_start[anchor_id]

    def is_free(self, column: int) -> bool:
        """Whether this number may change at all."""
        return bool(self.sigma[column] > _FIXED)

    def vector(self, site: Site) -> FloatArray:
        """The numbers of a site of this layout, up to the excess lengths."""
        return np.concatenate(
            [
                site.walls.reshape(-1, 2)[self._first_ends].ravel(),
                [site.floor or 0.0, site.ceiling or 0.0],
                *([*a.position, a.yaw_rad, a.length_offset_m] for a in site.anchors),
            ]
        )

    def site(self, values: FloatArray) -> Site:
        """The site that these numbers describe."""
        old = self.given
        values = np.where(self.sigma > _FIXED, values, self.drawn)
        rows = values[self.ceiling + 1 : self.first_excess].reshape(-1, 5).tolist()
        return dataclasses.replace(
            old,
            walls=values[self.wall_columns].reshape(-1, 4),
            floor=None if old.floor is None else float(values[self.floor]),
            ceiling=None if old.ceiling is None else float(values[self.ceiling]),
            anchors=tuple(
                dataclasses.replace(anchor, position=(x, y, z), yaw_rad=yaw, length_offset_m=offset)
                for anchor, (x, y, z, yaw, offset) in zip(old.anchors, rows, strict=True)
            ),
        )

    def constrain(
        self, equations: Equations, values: FloatArray, widening: float = 1.0, damping: float = 1.0
    ) -> None:
        """Add the priors, whose pull falls where the data has taken a number far.

        ``damping`` is a factor on the weights of the numbers that have no prior.
        """
        residual, tail = self._residuals(values), PRIORS.tail_degrees
        weight = (tail + 1) / (tail * self.sigma**2 + residual**2)
        for start in map(self.anchor, self.blunders(values)):  # they say nothing on either axis
            residual[start : start + 2], weight[start : start + 2] = 0.0, PRIORS.new_anchor[X] ** -2
        weight[: self.first_excess] /= np.where(self._is_given, widening**2, 1.0)
        weight[self._is_free] *= damping
        every = np.arange(self.scale)
        shared = self._shared[every], -1.0 * (self._shared[every] >= 0)
        self.rows = equations.add(
            residual[every], weight[every], (every, 1.0), (np.abs(shared[0]), shared[1])
        )
        equations.add(np.zeros(1), 1.0, (self.scale, 1.0))  # the ranges have its prior
        if len(tags := self.tag_columns[:, None]):
            equations.add_normal(-values[tags].sum(0), _MEAN_TAG_M, (tags, np.ones(tags.shape)))
        equations.cost -= self.log_prior(values)
        if len(self._square_walls) > 1:
            self._keep_square(equations, values)

    def learn(self, equations: Equations) -> None:
        """Scale the priors to how much offsets and heights differ, and listed anchors are off."""
        usual, columns = self._sigmas(), np.arange(len(self))
        listed = [
            start for key, start in self._anchor_start.items() if key not in self.found.anchors
        ]
        groups = [self._shared == self.common_offset, self._shared == self.common_rise]
        for group in (*groups, np.isin(columns, np.add.outer(listed, [X, Y, Z]))):
            if (group := group & (usual > _FIXED)).any():
                squares, redundancy = equations.misfit(self.rows, group[: self.scale].astype(float))
                so_far = float(np.mean(self.sigma[group] / usual[group]))
                variance = (so_far**2 * squares + _PRIOR_ROWS) / (redundancy + _PRIOR_ROWS)
                least, most = _SPREAD_LIMITS
                most = math.inf if group is groups[0] and not self.found.has_clock else most
                self.sigma[group] = usual[group] * np.clip(math.sqrt(variance), least, most)

    def log_prior(self, values: FloatArray) -> float:
        """The log-density behind :meth:`constrain`, less a constant."""
        residual, tail = self._residuals(values), PRIORS.tail_degrees
        for start in map(self.anchor, self.blunders(values)):  # a large one is as likely as a small
            residual[start : start + 2] = PRIORS.blunder_m / math.sqrt(2)
        return float(-(tail + 1) / 2 * np.log1p((residual / self.sigma) ** 2 / tail).sum())

    def blunders(self, values: FloatArray) -> list[int]:
        """The ids of the listed anchors that are far from where they were listed."""
        return [
            key
            for key, start in self._anchor_start.items()
            if key not in self.found.anchors
            and not self.found.rough_list
            and math.dist(values[start : start + 2], self.drawn[start : start + 2])
            > PRIORS.blunder_m
        ]

    def _spans(self, values: FloatArray, walls: IntArray) -> ComplexArray:
        return np.diff(places(values[self.wall_columns[walls]]))[:, 0]

    def _find_square_walls(self) -> IntArray:
        """Of the walls that were found, the largest set that stand at right angles."""
        walls = np.arange(len(self.wall_columns))[len(self.wall_columns) - self.found.walls :]
        folded = self._spans(self.drawn, walls) ** 4
        is_square = np.abs(np.angle(folded[:, None] / folded)) / 4 < 3 * PRIORS.square_rad
        return walls[is_square[is_square.sum(axis=1).argmax()]] if len(walls) else walls

    def _keep_square(self, equations: Equations, values: FloatArray) -> None:
        spans, columns = (
            self._spans(values, self._square_walls),
            self.wall_columns[self._square_walls],
        )
        by_end = 1j / spans.conj()  # of the wall's angle
        equations.add_robust(
            -np.angle(spans**4 / np.mean((spans / np.abs(spans)) ** 4)) / 4,
            PRIORS.square_rad,
            (equations.declare(1, math.pi), -1.0),
            *((columns[:, 1, 0], by_end.real), (columns[:, 1, 1], by_end.imag)),
            *((columns[:, 0, 0], -by_end.real), (columns[:, 0, 1], -by_end.imag)),
        )

    def _residuals(self, values: FloatArray) -> FloatArray:
        residual = np.where(self._is_free, 0.0, self.drawn - values)
        return residual + np.where(self._shared < 0, 0.0, values[self._shared])

    def _excesses_m(self) -> FloatArray:
        bodies, thickness_m = wall_bodies(self.given.walls)
        excess_m = usual_excess_m(thickness_m)
        for row, stated_m in self.given.stated("excess_length_m").items():
            excess_m[bodies[row]] = stated_m
        return excess_m

    def _found_corners(self) -> IntArray:
        given = len(self.wall_columns) - self.found.walls
        return np.setdiff1d(self.wall_columns[given:], self.wall_columns[:given])

    def _sigmas(self) -> FloatArray:
        site, found = self.given, self.found
        sigma = np.full(len(self), PATHS.wall_sigma_m)
        sigma[: self.floor] = max(site.wall_sigma_m or 0.0, PATHS.wall_sigma_m)
        sigma[self._found_corners()] = PRIORS.new_wall_m
        for column, is_found in ((self.floor, found.floor), (self.ceiling, found.ceiling)):
            sigma[column] = PRIORS.new_wall_m if is_found else PATHS.wall_sigma_m
        if found.floor and site.floor == 0:  # it is what the antenna's height is measured from
            sigma[self.floor] = _FIXED
        sigma[self.excess_columns] = np.maximum(
            self.drawn[self.excess_columns], PATHS.excess_sigma_m
        )
        listed = PRIORS.pinned_anchor if self.pins_frame else PRIORS.listed_anchor
        listed = PRIORS.rough_anchor if found.rough_list else listed
        is_pinned = (self.pins_frame and not found.anchors) or not found.has_clock
        sigma[self.tag_columns] = RANGES.offset_sigma_m
        sigma[self.common_offset] = _FIXED if is_pinned else RANGES.offset_sigma_m
        sigma[self.common_rise] = PRIORS.anchor_rise_m
        for anchor in site.anchors:
            start = self.anchor(anchor.id)
            sigma[start : start + 5] = PRIORS.new_anchor if anchor.id in found.anchors else listed
            if not found.has_clock:
                sigma[start + OFFSET] = PRIORS.delay_m[0]
            if anchor.id in found.heights:
                sigma[start + Z] = PRIORS.own_rise_m
                continue
            # An anchor that is mounted on the floor or the ceiling must not come loose from it.
            for column, height in ((self.floor, site.floor), (self.ceiling, site.ceiling)):
                if height == anchor.position[2]:
                    sigma[[column, start + Z]] = _FIXED
        return sigma

    def _mask_of_found(self) -> BoolArray:
        """The numbers whose deviation only damps their steps, since they have no prior."""
        is_free = np.zeros(len(self), bool)
        is_free[[self.floor, self.ceiling, self.scale]] = self.found.floor, self.found.ceiling, True
        is_free[self._found_corners()] = True
        for anchor_id in self.found.anchors:
            is_free[self.anchor(anchor_id) + np.array([X, Y, YAW])] = True
        return is_free

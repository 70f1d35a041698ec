"""A site as one vector of numbers, with how far each may be trusted."""

import dataclasses
import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, Site

X, Y, Z, YAW, OFFSET = range(5)  # an anchor's numbers
DRAWN_WALL_SIGMA_M = 0.02
_HEIGHT_SIGMA_M = 0.02
# Among walls an anchor is taken to be right unless clearly wrong, since it pins the frame.
_ANCHOR_SIGMAS = (0.003, 0.003, 0.01, math.radians(5), 0.01)
_LONE_ANCHOR_SIGMAS = (0.05, 0.05, 0.02, math.radians(5), 0.3)
_FIXED = 1e-9
_SAME_CORNER_DECIMALS = 3
_TAIL_DEGREES = 4.0  # of the Student prior: most numbers are good, and a few are blunders


class SiteUnknowns:
    """Corners, then floor and ceiling, then five numbers for each anchor.

    Walls that meet share a corner, so a room stays closed however its walls move. With
    ``hears_walls`` the anchors pin the frame; without, they are all that there is to refine.
    """

    def __init__(self, site: Site, hears_walls: bool = True) -> None:
        self._site = site
        ends = site.walls.reshape(-1, 2)
        _, first, corner = np.unique(
            ends.round(_SAME_CORNER_DECIMALS), axis=0, return_index=True, return_inverse=True
        )
        self.wall_columns: IntArray = 2 * corner.reshape(-1, 2, 1) + np.arange(2)  # (W, end, axis)
        self.floor, self.ceiling = 2 * len(first), 2 * len(first) + 1
        self._anchor_start = {a.id: self.ceiling + 1 + 5 * n for n, a in enumerate(site.anchors)}
        self.drawn: FloatArray = np.concatenate(
            [
                ends[first].ravel(),
                [site.floor or 0.0, site.ceiling or 0.0],
                *([*a.position, a.yaw_rad, a.length_offset_m] for a in site.anchors),
            ]
        )
        self.sigma: FloatArray = np.concatenate(
            [
                np.full(self.floor, max(site.wall_sigma_m or 0.0, DRAWN_WALL_SIGMA_M)),
                [_HEIGHT_SIGMA_M] * 2,
                np.tile(_ANCHOR_SIGMAS if hears_walls else _LONE_ANCHOR_SIGMAS, len(site.anchors)),
            ]
        )
        # An anchor that is mounted on the floor or the ceiling must not come loose from it.
        for anchor in site.anchors:
            for column, height in ((self.floor, site.floor), (self.ceiling, site.ceiling)):
                if height == anchor.position[2]:
                    self.sigma[[column, self.anchor(anchor.id) + Z]] = _FIXED

    def __len__(self) -> int:
        return len(self.drawn)

    def anchor(self, anchor_id: int) -> int:
        """The column of an anchor's first number."""
        return self._anchor_start[anchor_id]

    def is_free(self, column: int) -> bool:
        """Whether this number may change at all."""
        return bool(self.sigma[column] > _FIXED)

    def prior_weights(self, values: FloatArray) -> FloatArray:
        """Inverse variances of the drawn numbers, which fall where the data has pulled one far."""
        scores = (values - self.drawn) / self.sigma
        return (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + scores**2) / self.sigma**2

    def log_prior(self, values: FloatArray) -> float:
        """The log-density behind :meth:`prior_weights`, less a constant."""
        scores = (values - self.drawn) / self.sigma
        return float(-(_TAIL_DEGREES + 1) / 2 * np.log1p(scores**2 / _TAIL_DEGREES).sum())

    def site(self, values: FloatArray) -> Site:
        """The site that these numbers describe."""
        old = self._site
        values = np.where(self.sigma > _FIXED, values, self.drawn)
        rows = values[self.ceiling + 1 :].reshape(-1, 5).tolist()
        return dataclasses.replace(
            old,
            walls=values[self.wall_columns].reshape(-1, 4),
            floor=None if old.floor is None else float(values[self.floor]),
            ceiling=None if old.ceiling is None else float(values[self.ceiling]),
            anchors=tuple(
                Anchor(anchor.id, (x, y, z), yaw, offset)
                for anchor, (x, y, z, yaw, offset) in zip(old.anchors, rows, strict=True)
            ),
        )

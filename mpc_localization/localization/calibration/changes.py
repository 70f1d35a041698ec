"""What a calibration moved, and how sure it is, in words."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import segments
from mpc_localization.localization.calibration.adjustment import Adjustment, Fit
from mpc_localization.localization.calibration.reflectors import Discovery
from mpc_localization.localization.calibration.unknowns import OFFSET, YAW, X, Y, Z

_LEAST_WALL_SIGMA_M = 0.004


class Changes:
    """The moves of a finished adjustment, with their deviations."""

    def __init__(self, adjustment: Adjustment, fit: Fit) -> None:
        self._adjustment, self._fit, self._site = adjustment, fit, adjustment.site()
        unknowns = adjustment.unknowns
        self._moved = adjustment.values - unknowns.drawn
        self._touches = (fit.predicted.by_site[fit.pairs.ray] != 0).tocsc()
        heard = np.flatnonzero(self._touches.getnnz(axis=0)[: unknowns.floor])
        pairs = np.union1d(heard, heard ^ 1)  # both axes of each corner
        self._columns = np.concatenate([pairs, np.arange(unknowns.floor, len(unknowns))])
        self._covariance = fit.equations.covariance(self._columns)

    def wall_sigma_m(self) -> float | None:
        """How far off the walls may still be, the more used ones counting more."""
        walls = [row for wall in range(len(self._site.walls)) if (row := self._wall(wall))]
        if not walls:
            return None
        variances = [np.mean(np.square(sigmas)) for _, _, sigmas in walls]
        mean = np.average(variances, weights=[count for count, _, _ in walls])
        return max(math.sqrt(mean), _LEAST_WALL_SIGMA_M)

    def lines(self) -> list[str]:
        """One line for each wall, plane and anchor that the recording says something about."""
        site, unknowns, pairs = self._site, self._adjustment.unknowns, self._fit.pairs
        lines = [
            f"{len(pairs.ray)} of {len(self._adjustment.measured.length_m)} paths fit the site, "
            f"half of them within {np.median(np.abs(pairs.residual_m)):.3f} m"
        ]
        unheard = 0
        for wall in range(len(site.walls)):
            if wall in self._adjustment.muted_walls:
                lines.append(f"wall {wall + 1}: no echo stands out, so it is not confirmed")
                continue
            if (row := self._wall(wall)) is None:
                unheard += 1
                continue
            count, moves, sigmas = row
            ends = " and ".join(f"{m:+.3f} +- {s:.3f}" for m, s in zip(moves, sigmas, strict=True))
            lines.append(f"wall {wall + 1}: its ends moved {ends} m to its left ({count} paths)")
        if unheard:
            lines.append(f"{unheard} wall(s) gave no echo, and moved only with their neighbours")
        for name, column in (("floor", unknowns.floor), ("ceiling", unknowns.ceiling)):
            if self._touches[:, column].nnz and unknowns.is_free(column):
                lines.append(f"{name}: moved {self._text(column)} m")
        lines += [self._anchor_line(anchor.id) for anchor in site.anchors]
        if self._adjustment.measured.is_coarse:
            cell_m = self._adjustment.measured.resolution_m.max()
            lines.append(
                f"caution: echoes within {cell_m:.1f} m of each other merge at this bandwidth, so "
                "an error of over 0.1 m may be mended only in part, whatever the deviations say"
            )
        return lines

    def _wall(self, wall: int) -> tuple[int, FloatArray, FloatArray] | None:
        """The number of paths that bounce on a wall, and its ends' moves and deviations."""
        columns = self._adjustment.unknowns.wall_columns[wall]
        if not np.isin(columns, self._columns).all():
            return None
        count = np.count_nonzero(
            (self._fit.predicted.walls[self._fit.pairs.ray] == wall).any(axis=1)
        )
        if not count:
            return None
        normal = segments.supporting_lines(self._site.walls[[wall]])[0, :2]
        places = np.searchsorted(self._columns, columns)
        variances = [normal @ self._covariance[np.ix_(end, end)] @ normal for end in places]
        return int(count), self._moved[columns] @ normal, np.sqrt(variances)

    def _anchor_line(self, anchor_id: int) -> str:
        pairs, start = self._fit.pairs, self._adjustment.unknowns.anchor(anchor_id)
        own = self._fit.predicted.anchor[pairs.ray] == anchor_id
        if not own.any():
            return f"anchor {anchor_id}: not heard, so left as it was"
        x, y, z, offset = (self._text(start + part) for part in (X, Y, Z, OFFSET))
        line = f"anchor {anchor_id}: moved x {x}, y {y}, z {z} m; length offset {offset} m"
        if np.isfinite(self._adjustment.measured.aod_rad[pairs.path[own]]).any():
            line += f"; yaw {self._text(start + YAW, math.degrees(1))} deg"
        return line

    def _text(self, column: int, unit: float = 1.0) -> str:
        place = np.searchsorted(self._columns, column)
        sigma = math.sqrt(self._covariance[place, place])
        return f"{unit * self._moved[column]:+.3f} +- {unit * sigma:.3f}"


def discovery_line(discovery: Discovery) -> str:
    """One line on a new reflector."""
    reflector = discovery.reflector
    kind = "a scatterer at" if reflector.extra_length_m else "a flat face's image at"
    x, y, _ = reflector.position
    return (
        f"anchor {reflector.anchor}: added {kind} ({x:.2f}, {y:.2f}) +- {discovery.sigma_m:.2f} m, "
        f"heard in {discovery.share:.0%} of its snapshots"
    )

"""What a finished adjustment has found or moved, and how sure that is, in figures and words."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.ndimage import median_filter

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Anchor, segments
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.adjustment.route import DELAY, DRIFT_PER_M, SCALE
from mpc_localization.localization.survey.adjustment.solver import Adjustment
from mpc_localization.localization.survey.adjustment.unknowns import PARTS, PRIORS, YAW, Z
from mpc_localization.localization.survey.anchors.advice import warning_on, where_next
from mpc_localization.localization.survey.plan.reflectors import Discovery
from mpc_localization.localization.survey.results import Placement, anchor_line

_LEAST_WALL_SIGMA_M = 0.004
_ODD_DELAY_S = 0.05
_ODD_SCALE = 0.05  # between wheels and ranges
_ODD_OFFSET_M, _ODD_OFFSET_SCATTERS = 0.5, 4.0  # beyond both, radios of one make seldom differ
_UNTOLD_HEIGHT = 0.5  # of the prior's deviation
_POOR_FIT = 0.5  # share of an anchor's ranges that are clear
_FRAME_POSES = 20  # of the route, that stand for its frame
# Echoes that merge shift all of a new anchor's images alike; in resolution cells, for its parts.
_MERGING_CELLS = np.array([0.1, 0.1, 0.25, 0.12])
_MERGING_WALL_CELLS, _MERGING_TURN_PER_M = 0.12, 0.05  # the same for a new wall's middle and turn
_MERGING_DRAWN_CELLS = 0.03  # and for a drawn wall, whose matches favour where it was drawn
_DOUBTED_MOVE = 0.35  # of such a wall's, which may have been to the furniture before it
_LONE_PLANE_M = 0.15  # of a height, if one echo may be the floor's or the ceiling's
_LEAST_WALLS = 2  # that echo clearly, for echoes to tell more of an anchor than its distances do
_DOUBTFUL_M = 0.15


class Findings:
    """The values of a finished adjustment, with their deviations.

    ``by_distances`` is how sure new anchors and the route were before the echoes were used.

    Attributes:
        anchors: by id, those that were heard.
        wall_sigmas_m: by row, across the ends of the walls that echoed.
        plane_sigmas_m: by name, of a floor and a ceiling that echoed and were free to move.
    """

    def __init__(
        self,
        adjustment: Adjustment,
        twins: Mapping[int, complex],
        by_distances: "Findings | None" = None,
    ) -> None:
        self._by_distances = by_distances
        self._state, self._ranges, self._echoes = state, ranges, echoes = (
            adjustment.state,
            adjustment.ranges,
            adjustment.echoes,
        )
        self._site, unknowns = state.site(), state.unknowns
        self._moved = state.values - unknowns.drawn
        heard = set() if ranges is None else set(ranges.ids.tolist())
        self._bounces = np.zeros(len(self._site.walls), np.int64)
        if echoes is not None:
            predicted, pairs = echoes.fit
            heard.update(predicted.anchor[pairs.ray].tolist())
            self._bounces = echoes.fit.bounces(len(self._bounces))
        echoing = np.flatnonzero(self._bounces)
        others = np.arange(unknowns.floor, unknowns.first_excess)
        if echoes is None:  # nothing else tells a yaw, and each column costs a solve
            others = np.setdiff1d(others, [unknowns.anchor(a.id) + YAW for a in self._site.anchors])
        self._track_rows = np.unique(
            np.linspace(0, len(state.route.poses) - 1, _FRAME_POSES).astype(int)
        )
        self._track_columns = (state.route.columns[self._track_rows, None] + np.arange(2)).ravel()
        others = np.concatenate([others, self._track_columns, state.route.error_columns[0]])
        self._columns: IntArray = np.union1d(unknowns.wall_columns[echoing], others)
        self._covariance = adjustment.covariance(self._columns)
        self._turn_variance = self._variance_of_turn()
        if (
            by_distances
            and echoes
            and echoes.measured.is_coarse
            and not len(unknowns.given.walls) - unknowns.found.walls
        ):
            self._allow_for_turn(by_distances._turn_variance - self._turn_variance)
        self._radio_sigmas = np.sqrt(np.diag(self._block(state.route.error_columns[0])))
        first_found = len(self._site.walls) - unknowns.found.walls
        self._doubts_m = dict(enumerate(unknowns.found.wall_doubts_m, first_found))
        self.wall_sigmas_m = {wall: self._wall_sigmas_m(wall) for wall in echoing.tolist()}
        self.plane_sigmas_m = self._plane_sigmas_m()
        self._excess_m = self._odd_offsets_m()
        self.anchors: dict[int, Placement] = {
            anchor.id: self._placement(anchor, twins.get(anchor.id))
            for anchor in self._site.anchors
            if anchor.id in heard
        }

    def wall_sigma_m(self) -> float | None:
        """How far off the walls may be within the frame, the more used ones counting more."""
        if not self.wall_sigmas_m:
            return None
        sigmas_m = [self._across(wall, self._beside_route) for wall in self.wall_sigmas_m]
        variances = np.square(sigmas_m).mean(axis=1)
        mean = np.average(variances, weights=self._bounces[list(self.wall_sigmas_m)])
        return max(math.sqrt(mean), _LEAST_WALL_SIGMA_M)

    def notes(self) -> list[str]:
        """One line for each wall, plane and anchor that the recording says something about."""
        return [
            *self._fit_lines(),
            *self._plan_lines(),
            *(self._anchor_line(anchor) for anchor in self._site.anchors),
        ]

    def warnings(self) -> list[str]:
        """What the drive cannot tell."""
        state, ranges = self._state, self._ranges
        lines = [warning_on(self._site.anchor(key), one) for key, one in self.anchors.items()]
        untold = [
            str(key)
            for key, one in self.anchors.items()
            if one.sigmas_m[Z] > _UNTOLD_HEIGHT * PRIORS.anchor_rise_m
        ]
        if untold:
            lines.append(
                f"the drive does not tell the height of anchor(s) {', '.join(untold)}: "
                "give --anchor-height, or pass close below them"
            )
        if ranges is not None:
            lines += [
                f"under half of the ranges of anchor {key} fit: it is mostly blocked, or was moved"
                for key in self.anchors
                if key in ranges.ids
                and ranges.clear[ranges.readings.anchor == key].mean() < _POOR_FIT
            ]
        lines += [
            f"anchor {key} reads {excess_m:.2f} m longer than the others: unless its antenna delay "
            "differs, it was blocked for most of the drive. Drive in clear sight of it"
            for key, excess_m in self._excess_m.items()
        ]
        blunders = state.unknowns.blunders(state.values)
        right = sorted(self.anchors.keys() - state.unknowns.found.anchors - set(blunders))
        if blunders and len(right) == 2 and not len(state.route.motion.poses):
            lines.append(
                f"only anchors {right[0]} and {right[1]} stand as listed, and the frame rests on "
                "them: if one of the two is the wrong one, the whole site is turned"
            )
        if doubtful := [str(row + 1) for row, m in self._doubts_m.items() if m > _DOUBTFUL_M]:
            lines.append(
                f"wall(s) {', '.join(doubtful)} may be furniture or another echo, which their "
                "deviations allow for: drive along them, or give the map's walls with --site"
            )
        delay_s = state.route.radio_errors[DELAY]
        if abs(delay_s) > max(_ODD_DELAY_S, 3 * self._radio_sigmas[DELAY]):
            lines.append(
                f"the ranges are stamped {delay_s:+.2f} s late against the motion, which the site "
                "allows for: check the radio's clock and its driver's smoothing"
            )
        scale = abs(state.route.wheel_errors[SCALE])
        if not len(state.route.motion.poses) and scale > _ODD_SCALE:
            lines.append(
                f"the odometry and the radio differ by {scale:.0%} in "
                "scale, and the radio was believed: check one distance with a tape, "
                "and that the antenna kept its height"
            )
        return [line for line in lines if line]

    def _odd_offsets_m(self) -> dict[int, float]:
        """By id. A link that is nearly always blocked passes for a clear one with a long offset.

        Or its anchor has moved away, and then the few clear ranges seem too short.
        """
        ranges = self._ranges
        if ranges is None or self._echoes is not None or len(ranges.ids) < 3:
            return {}
        moved_m = self._moved[self._state.anchor_columns(ranges.ids)[-1]]
        excess_m = moved_m - np.median(moved_m)
        np.maximum.at(excess_m, ranges.link, -median_filter(ranges.residual_m, ranges.neighbours))
        least_m = max(_ODD_OFFSET_M, _ODD_OFFSET_SCATTERS * ranges.scatter_m)
        excesses_m = zip(ranges.ids.tolist(), excess_m.tolist(), strict=True)
        return {key: value for key, value in excesses_m if value > least_m}

    def _block(self, columns: IntArray) -> FloatArray:
        rows = np.searchsorted(self._columns, columns)
        return self._covariance[np.ix_(rows, rows)]

    def _variance_of_turn(self) -> float:
        """Of the route as a whole."""
        track = places(self._state.route.poses[self._track_rows])
        levers = (1j * (track - track.mean())).view(float)
        return float(levers @ self._block(self._track_columns) @ levers / (levers @ levers) ** 2)

    def _allow_for_turn(self, variance: float) -> None:
        """About the start. Echoes that merge bear out a route that has drifted, and mend little."""
        state, unknowns = self._state, self._state.unknowns
        values = np.append(state.values, state.route.poses)
        new = [unknowns.anchor(key) for key in unknowns.found.anchors]
        x = np.intersect1d(
            [*range(0, unknowns.floor, 2), *new, *self._track_columns[::2]], self._columns
        )
        levers = (1j * (values[x] + 1j * values[x + 1] - places(state.route.poses[0]))).view(float)
        rows = np.searchsorted(self._columns, np.add.outer(x, [0, 1]).ravel())
        self._covariance[np.ix_(rows, rows)] += max(variance, 0.0) * np.outer(levers, levers)

    def _wall_sigmas_m(self, wall: int) -> tuple[float, float]:
        assert self._echoes is not None
        first, second = self._across(wall, self._block)
        measured, ends = self._echoes.measured, self._site.walls[[wall]]
        if wall in self._doubts_m:
            reach_m = segments.segment_lengths(ends)[0] / 2
            if len(self._site.anchors) == 1:  # the whole plan may be turned about it
                first_end, last_end = places(ends.reshape(2, 2)) - complex(
                    *self._site.anchors[0].position[:2]
                )
                reach_m *= math.hypot(1, ((first_end + last_end) / (last_end - first_end)).real)
            cells = math.hypot(_MERGING_WALL_CELLS, _MERGING_TURN_PER_M * reach_m)
            doubt_m = self._doubts_m[wall]
        else:
            moved_m = np.abs(self._moves_m(wall)).max()
            cells, doubt_m = _MERGING_DRAWN_CELLS, measured.is_coarse * _DOUBTED_MOVE * moved_m
        more_m = math.hypot(doubt_m, cells * measured.resolution_m.max())
        return math.hypot(first, more_m), math.hypot(second, more_m)

    def _moves_m(self, wall: int) -> FloatArray:
        normal = segments.supporting_lines(self._site.walls[[wall]])[0, :2]
        return self._moved[self._state.unknowns.wall_columns[wall]] @ normal

    def _plane_sigmas_m(self) -> dict[str, float]:
        if (echoes := self._echoes) is None:
            return {}
        unknowns, sigmas_m = self._state.unknowns, {}
        touches = echoes.fit.predicted.by_site[echoes.fit.pairs.ray].tocsc()
        merging_m = _MERGING_CELLS[Z] * echoes.measured.resolution_m.max()
        for name, column in (("floor", unknowns.floor), ("ceiling", unknowns.ceiling)):
            if touches[:, column].count_nonzero() and unknowns.is_free(column):
                variance = self._block(np.array([column]))[0, 0]
                sigmas_m[name] = math.sqrt(variance + getattr(unknowns.found, name) * merging_m**2)
        if echoes.measured.is_coarse and unknowns.found.floor and "ceiling" in sigmas_m:
            # What passes for the floor's echo may be that of a ceiling at this height.
            rival_m = echoes.stations.height_m + np.mean(
                [a.position[2] for a in self._site.anchors]
            )
            doubt_m = (rival_m - self._state.values[unknowns.ceiling]) / 2
            sigmas_m["ceiling"] = math.hypot(sigmas_m["ceiling"], doubt_m)
        return sigmas_m

    def _across(
        self, wall: int, covariance: Callable[[IntArray], FloatArray]
    ) -> tuple[float, float]:
        normal = segments.supporting_lines(self._site.walls[[wall]])[0, :2]
        first, second = (covariance(end) for end in self._state.unknowns.wall_columns[wall])
        return math.sqrt(normal @ first @ normal), math.sqrt(normal @ second @ normal)

    def _placement(self, anchor: Anchor, twin: complex | None) -> Placement:
        columns = self._state.unknowns.anchor(anchor.id) + PARTS
        covariance = self._block(columns)
        covariance += self._excess_m.get(anchor.id, 0.0) ** 2 * np.diag([0.5, 0.5, 0.0, 1.0])
        if self._echoes is not None and anchor.id in self._state.unknowns.found.anchors:
            covariance += np.diag((_MERGING_CELLS * self._echoes.measured.resolution_m.max()) ** 2)
            has_both = self._site.floor is not None and self._site.ceiling is not None
            if anchor.id in self._state.unknowns.found.heights and not has_both:
                covariance[Z, Z] += _LONE_PLANE_M**2
            if (before := self._by_distances) and anchor.id in before.anchors:
                # False matches can hold an anchor further off, with an offset to make up for it.
                old = before._site.anchor(anchor.id)
                moved = self._state.values[columns] - (*old.position, old.length_offset_m)
                covariance += np.outer(moved, moved) / 4
                if self._echoes.sure_walls(anchor.id) < _LEAST_WALLS:
                    covariance += before.anchors[anchor.id].covariance
        if (start := self._state.route.motion.start) is not None:
            # The frame's turn moves it along an arc about the start, and so inwards too.
            away = np.subtract(anchor.position[:2], start[:2])
            across = np.array([-away[1], away[0]]) / max(away @ away, 1.0)
            turn_variance = min(across @ covariance[:2, :2] @ across, 1.0)
            covariance[:2, :2] += 0.75 * turn_variance**2 * np.outer(away, away)
        if twin is not None:  # it is there in half of such drives
            apart = np.array([twin.real, twin.imag]) - anchor.position[:2]
            covariance[:2, :2] += np.outer(apart, apart) / 2
        placement = Placement(covariance, None if twin is None else (twin.real, twin.imag))
        scatter_m = 0.0 if self._ranges is None else self._ranges.scatter_m
        track = places(self._state.route.poses)
        own = Placement(self._beside_route(columns) if twin is None else covariance, placement.twin)
        next_place = where_next(anchor, own, self._site, track, scatter_m)
        return dataclasses.replace(placement, next_place=next_place)

    def _beside_route(self, own: IntArray) -> FloatArray:
        """The covariance of an x, a y and any others, without the errors of the frame."""
        columns = np.append(own, self._track_columns)
        track = places(self._state.route.poses[self._track_rows])
        points = np.append(places(self._state.values[own]), track) - track.mean()
        motions = np.column_stack([points**0, 1j * points**0, 1j * points, points])
        by_motion = np.stack([motions.real, motions.imag], axis=1).reshape(-1, 4)
        relative = np.eye(len(own), len(columns))
        relative[:2, len(own) :] = -by_motion[:2] @ np.linalg.pinv(by_motion[2:])
        return relative @ self._block(columns) @ relative.T

    def _fit_lines(self) -> list[str]:
        lines, route, ranges, echoes = [], self._state.route, self._ranges, self._echoes
        if echoes is not None:
            residual_m = echoes.fit.pairs.residual_m
            lines.append(
                f"{len(residual_m)} of {len(echoes.measured.length_m)} paths fit the site, "
                f"half of them within {np.median(np.abs(residual_m)):.3f} m"
            )
        if ranges is not None:
            lines.append(
                f"{ranges.clear.mean():.0%} of {len(ranges.clear)} ranges in use fit the site, and "
                f"scatter by {ranges.scatter_m:.3f} m; their scale is off by "
                f"{self._state.values[self._state.unknowns.scale]:+.1%}"
            )
        if route.motion.fits_radio:
            delay, _, x, y = (
                f"{value:+.2f} +- {sigma:.2f}"
                for value, sigma in zip(route.radio_errors, self._radio_sigmas, strict=True)
            )
            lines.append(f"their delay is {delay} s; add {x} m to antenna.x, and {y} to y")
        if len(route.motion.odometry):
            lines.append(
                f"odometry over {route.gone_m[-1]:.0f} m: its distances needed "
                f"{route.wheel_errors[SCALE]:+.1%}, and its yaw "
                f"{math.degrees(route.wheel_errors[DRIFT_PER_M]):+.2f} deg a metre"
            )
        return lines

    def _plan_lines(self) -> list[str]:
        if (echoes := self._echoes) is None:
            return []
        unknowns, lines = self._state.unknowns, []
        for wall in range(len(self._site.walls)):
            if wall in echoes.muted_walls:
                lines.append(f"wall {wall + 1}: no echo stands out, so it is not confirmed")
            elif wall in self.wall_sigmas_m:
                lines.append(
                    f"wall {wall + 1}: {self._wall_text(wall)} ({self._bounces[wall]} paths)"
                )
        if unheard := len(self._site.walls) - len(lines):
            lines.append(f"{unheard} wall(s) gave no echo, and moved only with their neighbours")
        for name, sigma_m in self.plane_sigmas_m.items():
            column, is_found = getattr(unknowns, name), getattr(unknowns.found, name)
            verb, values = ("at", self._state.values) if is_found else ("moved", self._moved)
            lines.append(f"{name}: {verb} {values[column]:+.3f} +- {sigma_m:.3f} m")
        return lines

    def _wall_text(self, wall: int) -> str:
        unknowns, (first, second) = self._state.unknowns, self.wall_sigmas_m[wall]
        if wall >= len(self._site.walls) - unknowns.found.walls:
            x1, y1, x2, y2 = self._site.walls[wall]
            return (
                f"from ({x1:.2f}, {y1:.2f}) +- {first:.3f} "
                f"to ({x2:.2f}, {y2:.2f}) +- {second:.3f} "
                "m across it"
            )
        start_m, end_m = self._moves_m(wall)
        ends = f"{start_m:+.3f} +- {first:.3f} and {end_m:+.3f} +- {second:.3f}"
        return f"its ends moved {ends} m to its left"

    def _anchor_line(self, anchor: Anchor) -> str:
        if anchor.id not in self.anchors:
            return f"anchor {anchor.id}: not heard, so left as it was"
        unknowns, echoes = self._state.unknowns, self._echoes
        start, is_found = unknowns.anchor(anchor.id), anchor.id in unknowns.found.anchors
        values = (self._state.values if is_found else self._moved)[start + PARTS]
        line = anchor_line(
            anchor.id, "at" if is_found else "moved", values, self.anchors[anchor.id]
        )
        if echoes is not None:
            predicted, pairs = echoes.fit
            own = pairs.path[predicted.anchor[pairs.ray] == anchor.id]
            if np.isfinite(echoes.measured.aod_rad[own]).any():
                line += f"; yaw {self._text(start + YAW, is_found, math.degrees(1))} deg"
        return line

    def _text(self, column: int, is_found: bool, unit: float = 1.0) -> str:
        value = (self._state.values if is_found else self._moved)[column]
        return (
            f"{unit * value:+.3f} +- {unit * math.sqrt(self._block(np.array([column]))[0, 0]):.3f}"
        )


def discovery_line(discovery: Discovery, anchor: Placement) -> str:
    """One line on a new reflector, which shares the errors of its ``anchor``."""
    reflector = discovery.reflector
    kind = "a scatterer at" if reflector.extra_length_m else "a flat face's image at"
    x, y, _ = reflector.position
    sigma_m = math.hypot(discovery.sigma_m, *anchor.sigmas_m[:2])
    return (
        f"anchor {reflector.anchor}: added {kind} ({x:.2f}, {y:.2f}) +- {sigma_m:.2f} m, "
        f"heard in {discovery.share:.0%} of its snapshots"
    )

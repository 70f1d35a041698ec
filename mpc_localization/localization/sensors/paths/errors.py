"""The errors of plan and radios that the lengths and angles of paths depend on."""

import math

import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.geometry import RayTracer
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group, Parameters

MAX_HELD = 48  # about the walls of a room and its neighbours
_MEMORY_S = 900.0
WALL_SIGMA_M = 0.02  # of a plan from a laser scan
_LEAST_WALL_SIGMA_M = 0.002
_MOST_WALL_TURN_RAD = 0.03  # however short the wall
_OFFSET_SIGMA_M = 0.02  # of a calibrated antenna delay; ``Delays`` tries the others
_SCALE_SIGMA = 0.0005  # of a calibrated chip's ranging
_JITTER_SIGMA_M = 0.01  # at first; it is learnt
_ANCHOR_YAW_SIGMA_RAD = 0.03  # of an array that was aligned by eye
# A chip's range reads long by its antenna delay, and the more so the weaker the link is.
_CHIP_OFFSET_M, CHIP_OFFSET_SIGMA_M, _CHIP_SCALE_SIGMA = 0.08, 0.1, 0.01
_BIAS_SIGMA_M, _BIAS_DISTANCE_M, _LINKS_HELD = 0.025, 2.0, 8
_WALLED_BIAS_SIGMA_M = 0.07  # where a wall weakens the direct path, echoes pull the leading edge
# A solid wall adds about its thickness to a length, and a hollow one next to nothing.
_DELAY_PER_THICKNESS, _DELAY_M, DELAY_SIGMA_M = 0.5, 0.015, 0.035
_STATED_DELAY_SHARE = 0.2  # by which a stated one varies with the angle


class PathErrors:
    """Their numbers among the ``parameters``.

    Attributes:
        height, floor, ceiling: the errors of those heights.
        jitter: what all lengths of one snapshot share.
        scale: of the two-way range from which a chip times its paths.
        ranging: the offset and the further scale that a chip's ranges to all anchors share.
        bias: of a chip's range to each anchor, which changes along the route.
        offset, yaw: of each anchor, by its id.
        walls: (W, 2) each wall's shift to its left, and its turn about its middle.
        delays: (W,) what going through each wall adds to a length.
    """

    def __init__(self, tracer: RayTracer, parameters: Parameters) -> None:
        site, thickness_m = tracer.site, tracer.bodies[1]
        self.parameters, group = parameters, Group(MAX_HELD, _MEMORY_S)
        given = WALL_SIGMA_M if site.wall_sigma_m is None else site.wall_sigma_m
        sigma_m = max(given, _LEAST_WALL_SIGMA_M)
        shared = parameters.declare(group, [sigma_m, sigma_m, _JITTER_SIGMA_M, _SCALE_SIGMA])
        self.height = parameters.height
        self.floor, self.ceiling, self.jitter, self.scale = shared.tolist()
        self.offset: dict[int, int] = {}
        self.yaw: dict[int, int] = {}
        is_calibrated = any(anchor.length_offset_m for anchor in site.anchors)
        self.ranging = parameters.declare(
            Group(2),
            [CHIP_OFFSET_SIGMA_M, _CHIP_SCALE_SIGMA],
            [_CHIP_OFFSET_M * (not is_calibrated), 0.0],
        )
        biases = parameters.declare(
            Group(_LINKS_HELD, is_local=True), np.full(len(site.anchors), _WALLED_BIAS_SIGMA_M)
        )
        self.bias = {a.id: number for a, number in zip(site.anchors, biases.tolist(), strict=True)}
        sigmas = np.tile([_OFFSET_SIGMA_M, _ANCHOR_YAW_SIGMA_RAD], (len(site.anchors), 1))
        for anchor, own in zip(site.anchors, parameters.declare(group, sigmas), strict=True):
            self.offset[anchor.id], self.yaw[anchor.id] = own.tolist()
        apart_m = sigma_m * math.sqrt(2)  # a wall's two ends, across it
        turns = apart_m / np.maximum(segment_lengths(site.walls), apart_m / _MOST_WALL_TURN_RAD)
        shifts = np.full(len(turns), sigma_m)
        self.walls = parameters.declare(group, np.column_stack([shifts, turns]))
        delays_m = np.maximum(_DELAY_PER_THICKNESS * thickness_m, _DELAY_M)
        sigmas_m = np.maximum(delays_m, DELAY_SIGMA_M)
        for row, excess_m in site.stated("excess_length_m").items():
            body = tracer.bodies[0][row]
            delays_m[body], sigmas_m[body] = excess_m, _DELAY_M + _STATED_DELAY_SHARE * excess_m
        self.delays = parameters.declare(group, sigmas_m, delays_m)

    def of_link(self, anchor_id: int, is_ranged: bool, has_departures: bool) -> IntArray:
        """The scales of all lengths, then their offsets, and last the anchor's yaw if it counts.

        A chip times its paths from its two-way range, so the range's errors shift them all.
        """
        offset, scale = self.ranging.tolist()
        of_range = [scale, offset, self.bias[anchor_id]] if is_ranged else []
        last = self.yaw[anchor_id] if has_departures else self.jitter
        return np.array([self.scale, *of_range, self.jitter, self.offset[anchor_id], last])

    def carry_bias(
        self, hypotheses: Hypotheses, anchor_id: int, gone_m: float, is_clear: bool
    ) -> None:
        """Let a link's bias lose correlation over the way gone since it was last heard."""
        slot = self.parameters.slot(hypotheses, self.bias[anchor_id])
        sigma_m = _BIAS_SIGMA_M if is_clear else _WALLED_BIAS_SIGMA_M
        hypotheses.fade_one(slot, math.exp(-gone_m / _BIAS_DISTANCE_M), sigma_m**2)

"""The errors of plan and radios that the lengths and angles of paths depend on."""

import math

import numpy as np

from mpc_localization.arraytypes import IntArray
from mpc_localization.geometry import RayTracer
from mpc_localization.geometry.segments import segment_lengths
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.parameters import Group, Parameters
from mpc_localization.localization.models.path_errors import (
    AOD_AZ,
    MODEL,
    usual_excess_m,
    wall_sigma_m,
)
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.anchor_places import AnchorPlaces
from mpc_localization.localization.sensors.paths.records import Link, RayList
from mpc_localization.localization.sensors.paths.sounding import Sounding

MAX_HELD = 48  # about the walls of a room and its neighbours
_MEMORY_S = 900.0
_JUDGING_M = 1.0  # of travel, between two looks at the anchors' places
_LEAST_WALL_SIGMA_M = 0.002
_MOST_WALL_TURN_RAD = 0.03  # however short the wall
_OFFSET_SIGMA_M = 0.02  # of a calibrated antenna delay; ``Delays`` tries the others
_SCALE_SIGMA = 0.0005  # of a calibrated chip's ranging
JITTER_SIGMA_M = 0.01  # at first; it is learnt
_ANCHOR_YAW_SIGMA_RAD = 0.03  # of an array that was aligned by eye
# A chip's range reads long by its antenna delay, and the more so the weaker the link is.
_CHIP_OFFSET_M, _CHIP_SCALE_SIGMA = 0.08, 0.01
_BIAS_SIGMA_M, _BIAS_DISTANCE_M, _LINKS_HELD = 0.025, 2.0, 8
_WALLED_BIAS_SIGMA_M = 0.07  # where a wall weakens the direct path, echoes pull the leading edge
_STATED_EXCESS_SHARE = 0.2  # by which a wall's stated excess length varies with the angle


class PathErrors:
    """Their numbers among the ``parameters``.

    Attributes:
        height, floor, ceiling: the errors of those heights.
        jitter: what all lengths of one snapshot share.
        scale: of the two-way range from which a chip times its paths.
        ranging: the further scale and the offset that a chip's ranges to all anchors share.
        bias: of a chip's range to each anchor, which changes along the route.
        offset, yaw: of each anchor, by its id.
        place: (2,) its displacement in the plan, likewise; ``places`` sets the priors.
        walls: (W, 2) each wall's shift to its left, and its turn about its middle.
        excess: (W,) what going through each wall adds to a length.
    """

    def __init__(self, tracer: RayTracer, parameters: Parameters, mounting: Mounting) -> None:
        self._anchors, self._mounting = {one.id: one for one in tracer.site.anchors}, mounting
        self._numbers: dict[tuple[int, bool, bool], IntArray] = {}
        site, thickness_m = tracer.site, tracer.bodies[1]
        self.parameters, group = parameters, Group(MAX_HELD, _MEMORY_S)
        sigma_m = max(wall_sigma_m(site), _LEAST_WALL_SIGMA_M)
        shared = parameters.declare(group, [sigma_m, sigma_m, JITTER_SIGMA_M, _SCALE_SIGMA])
        self.height = parameters.height
        self.floor, self.ceiling, self.jitter, self.scale = shared.tolist()
        self.offset: dict[int, int] = {}
        self.yaw: dict[int, int] = {}
        is_calibrated = any(anchor.length_offset_m for anchor in site.anchors)
        self.ranging: list[int] = parameters.declare(
            Group(2),
            [_CHIP_SCALE_SIGMA, MODEL.chip_offset_sigma_m],
            [0.0, _CHIP_OFFSET_M * (not is_calibrated)],
        ).tolist()
        biases = parameters.declare(
            Group(_LINKS_HELD, is_local=True), np.full(len(site.anchors), _WALLED_BIAS_SIGMA_M)
        )
        self.bias = {a.id: number for a, number in zip(site.anchors, biases.tolist(), strict=True)}
        sigmas = np.tile([_OFFSET_SIGMA_M, _ANCHOR_YAW_SIGMA_RAD], (len(site.anchors), 1))
        for anchor, own in zip(site.anchors, parameters.declare(group, sigmas), strict=True):
            self.offset[anchor.id], self.yaw[anchor.id] = own.tolist()
        self.places = AnchorPlaces(site, parameters)
        self.place = {a.id: own for a, own in zip(site.anchors, self.places.numbers, strict=True)}
        self._judged_at_m = 0.0
        apart_m = sigma_m * math.sqrt(2)  # a wall's two ends, across it
        turns = apart_m / np.maximum(segment_lengths(site.walls), apart_m / _MOST_WALL_TURN_RAD)
        shifts = np.full(len(turns), sigma_m)
        self.walls = parameters.declare(group, np.column_stack([shifts, turns]))
        excesses_m = usual_excess_m(thickness_m)
        sigmas_m = np.maximum(excesses_m, MODEL.excess_sigma_m)
        for row, excess_m in site.stated("excess_length_m").items():
            body = tracer.bodies[0][row]
            excesses_m[body] = excess_m
            sigmas_m[body] = MODEL.least_excess_m + _STATED_EXCESS_SHARE * excess_m
        self.excess = parameters.declare(group, sigmas_m, excesses_m)

    def link(self, hypotheses: Hypotheses, sounding: Sounding, rays: list[RayList]) -> Link:
        """Bring all that a snapshot depends on into the state."""
        key, slots = sounding.anchor, self.parameters.slots
        kind = key, sounding.is_chip, AOD_AZ in sounding.quantities
        if (numbers := self._numbers.get(kind)) is None:
            numbers = self._numbers[kind] = self._numbers_of(*kind)
        own, end = slots(hypotheses, numbers), 5 + sounding.is_chip
        by_list: dict[int, IntArray] = {}
        for one in rays:
            if id(one) not in by_list:
                by_list[id(one)] = slots(hypotheses, one.parameters)
        ends, plan = (self._anchors[key], self._mounting), [by_list[id(one)] for one in rays]
        return Link(
            *ends, own.item(-2), own.item(0), own.item(1), own[2:4], own[4:end], own[end:], plan
        )

    def offset_slots(self, hypotheses: Hypotheses, sounding: Sounding) -> IntArray:
        """Of what lengthens all its paths for long: the anchor's offset, and then a chip's."""
        key = sounding.anchor
        numbers = [self.offset[key], *[self.ranging[1], self.bias[key]] * sounding.is_chip]
        return self.parameters.slots(hypotheses, np.array(numbers))

    def _numbers_of(self, key: int, is_chip: bool, has_departures: bool) -> IntArray:
        """The height, the yaw (or else the height again), the place, scales and the offsets."""
        yaw = self.yaw[key] if has_departures else self.height
        of_chip = [*self.ranging, self.bias[key]] if is_chip else []
        return np.array(
            [
                self.height,
                yaw,
                *self.place[key],
                self.scale,
                *of_chip,
                self.jitter,
                self.offset[key],
            ]
        )

    def judge_places(self, hypotheses: Hypotheses, travel_m: float) -> None:
        """Now and then, free an anchor that the others find far off."""
        if travel_m > self._judged_at_m + _JUDGING_M and hypotheses.confirmed[0]:
            self.places.judge(hypotheses, travel_m - self._judged_at_m)
            self._judged_at_m = travel_m

    def carry_bias(
        self, hypotheses: Hypotheses, anchor_id: int, gone_m: float, is_clear: bool
    ) -> None:
        """Let a link's bias lose correlation over the way gone since it was last heard."""
        slot = self.parameters.slot(hypotheses, self.bias[anchor_id])
        sigma_m = _BIAS_SIGMA_M if is_clear else _WALLED_BIAS_SIGMA_M
        hypotheses.fade_one(slot, math.exp(-gone_m / _BIAS_DISTANCE_M), sigma_m**2)

"""A way round the walls to a goal, and steering along it by the pose that a localizer gives."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.sim.floor_map import FloorMap
from mpc_localization.sim.platform import PlatformSettings, Twist

ROBOT_RADIUS_M = 0.2  # inside the 0.22 m of Nav2's stock parameters

_ROOMY_M = 0.7  # nearer to a wall than this, a step costs more
_CRAMPED_COST = 8.0  # how many times more, at the wall itself
_LOOK_AHEAD_M = 0.35  # short enough not to cut a door's corner
_OFF_THE_WAY_M = 0.5  # a pose this far from the way calls for a new one
_STEERING_PER_S, _BRAKING_PER_S = 2.5, 1.2  # the latter stays within the platform's deceleration
_SLOWEST_M_S = 0.2  # for scenarios whose platform stands still
_ARRIVED_M, _STILL_THERE_M, _ARRIVED_RAD = 0.02, 0.05, 0.01
_PATIENCE_S = 20.0  # without getting further along the way


class Planner:
    """Dijkstra's shortest ways over a map's cells, which keep to the middle of doors."""

    def __init__(self, floor: FloorMap) -> None:
        self._floor = floor
        # The frame keeps the robot on the map where no wall does.
        clearance = ndimage.distance_transform_edt(np.pad(floor.free, 1))[1:-1, 1:-1]
        self._clearance_m = floor.cell_m * clearance
        self._cost = 1 + _CRAMPED_COST * np.maximum(1 - self._clearance_m / _ROOMY_M, 0) ** 2

    def way(self, start: Pose, goal: Pose) -> FloatArray:
        """(N, 2) points that end at the goal; an ``InputError`` says why there are none."""
        floor = self._floor
        first, last = floor.cell_of((start.x, start.y)), floor.cell_of((goal.x, goal.y))
        if last is None or not (floor.free[last] or floor.occupied[last]):
            raise InputError("it lies outside the map's free space")
        passable = self._clearance_m >= ROBOT_RADIUS_M
        if not passable[last]:
            raise InputError(f"it is within the robot's radius, {ROBOT_RADIUS_M} m, of an obstacle")
        if first is None:
            raise InputError("the localizer's pose is off the map")
        reach = math.ceil(ROBOT_RADIUS_M / floor.cell_m) + 1
        near = tuple(slice(max(middle - reach, 0), middle + reach + 1) for middle in first)
        passable[near] |= floor.free[near]  # a robot that stands at a wall may leave it
        passable[first] = True

        source, target = np.ravel_multi_index(np.transpose([first, last]), passable.shape)
        steps = self._steps(np.where(passable, self._cost, np.inf))
        before = dijkstra(steps, directed=False, indices=target, return_predecessors=True)[1]
        cells = [source]
        while cells[-1] != target:
            if before[cells[-1]] < 0:
                raise InputError("no way there is wide enough for the robot")
            cells.append(before[cells[-1]])
        return np.vstack([floor.centres(*np.unravel_index(cells, passable.shape)), goal[:2]])

    @staticmethod
    def _steps(cost: FloatArray) -> sparse.csr_matrix:
        """The cost of each step between neighbouring cells."""
        number = np.arange(cost.size).reshape(cost.shape)
        neighbours = [
            (number[:, :-1], number[:, 1:], 1.0),
            (number[:-1], number[1:], 1.0),
            (number[:-1, :-1], number[1:, 1:], math.sqrt(2)),
            (number[:-1, 1:], number[1:, :-1], math.sqrt(2)),
        ]
        weights, ones, others = [], [], []
        for one, other, length in neighbours:
            weight = length * (cost.flat[one] + cost.flat[other]) / 2
            is_open = np.isfinite(weight)
            weights.append(weight[is_open])
            ones.append(one[is_open])
            others.append(other[is_open])
        ends = np.concatenate(ones), np.concatenate(others)
        return sparse.csr_matrix((np.concatenate(weights), ends), (cost.size, cost.size))


class Trip:
    """The drive to one goal: along the way, and then a turn on the spot to the goal's yaw."""

    def __init__(self, planner: Planner, platform: PlatformSettings, goal: Pose) -> None:
        self.goal = goal
        self.way = np.zeros((0, 2))
        self._planner, self._platform = planner, platform
        self._passed, self._passed_s = 0, math.nan
        self._is_there = False

    def steer(self, time_s: float, pose: Pose) -> Twist | None:
        """The velocity to go on with, or ``None`` at the goal; an ``InputError`` gives up."""
        ahead = self._way_ahead(time_s, pose)
        left_m = math.dist(pose[:2], self.goal[:2])
        self._is_there = left_m < (_STILL_THERE_M if self._is_there else _ARRIVED_M)
        if self._is_there:
            turn_rad = wrap_angle(self.goal.yaw - pose.yaw)
            is_done = self._platform.kind == "free" or abs(turn_rad) < _ARRIVED_RAD
            return None if is_done else Twist(0.0, self._turn_rate(turn_rad))
        is_far = np.hypot(*(ahead - pose[:2]).T) > _LOOK_AHEAD_M
        target = pose.step_to(Pose(*ahead[is_far.argmax() if is_far.any() else -1]))
        bearing = math.atan2(target.y, target.x)
        speed = min(max(self._platform.speed_m_s, _SLOWEST_M_S), _BRAKING_PER_S * left_m)
        if self._platform.kind == "free":
            return Twist(speed * math.cos(bearing), 0.0, speed * math.sin(bearing))
        return Twist(speed * max(math.cos(bearing), 0.0) ** 8, self._turn_rate(bearing))

    def _way_ahead(self, time_s: float, pose: Pose) -> FloatArray:
        """The rest of the way, which is planned anew when the pose has left it."""
        distances = np.hypot(*(self.way[self._passed :] - pose[:2]).T)
        if distances.min(initial=np.inf) > _OFF_THE_WAY_M:
            self.way = self._planner.way(pose, self.goal)
            self._passed, self._passed_s = 0, time_s
        elif passed := int(distances.argmin()):
            self._passed, self._passed_s = self._passed + passed, time_s
        elif time_s - self._passed_s > _PATIENCE_S:
            raise InputError(f"the robot has got no nearer for {_PATIENCE_S:g} s")
        return self.way[self._passed :]

    def _turn_rate(self, angle_rad: float) -> float:
        limit, gain = self._platform.turn_rad_s, min(_STEERING_PER_S, self._platform.rate_hz)
        return min(max(gain * angle_rad, -limit), limit)

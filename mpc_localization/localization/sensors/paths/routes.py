"""Every route that a lone anchor's snapshots so far allow, under every antenna delay."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Pose, wrap_angle
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.search import box_in_reach
from mpc_localization.localization.filter.state import (
    KNOWN_YAW_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    YAW,
)
from mpc_localization.localization.models.motion_errors import WHEELS, WheelModel
from mpc_localization.localization.sensors.interface import Context
from mpc_localization.localization.sensors.paths import route_step
from mpc_localization.localization.sensors.paths.channel import Channel
from mpc_localization.localization.sensors.paths.records import Detections
from mpc_localization.localization.sensors.paths.route_model import MODEL
from mpc_localization.localization.sensors.paths.squares import Squares

OFFSET, SIZE = 5, 6  # of a candidate's state; see ``route_step``
_DELAYS_M, _DELAY_SIGMA_M = np.array([-0.1, 0.3, 0.7]), 0.2  # which span all that radios have
_SHIFTS_M = np.array([0.0, -0.45, -0.22, 0.22, 0.45])  # of the delay, in the best one's variants
_VARIANT_SIGMAS, _VARIANT_DELAY_SIGMA_M = np.array([0.12, 0.12, 0.06, 0.01, 0.01]), 0.08
_LATE_M = 0.3  # behind the direct path, from which the first path is another
_LEAST_STEP_M = 0.2  # of a grid, or half the resolution


class Newcomers(NamedTuple):
    """Candidates to start all over the floor.

    Attributes:
        offset_m: mean and deviation, if the radios are calibrated.
        delay_odds: the log odds that they are not.
        log_odds: of all the newcomers, against the candidates so far.
        effort: the share of the usual number of candidates, from now on.
    """

    offset_m: tuple[float, float]
    delay_odds: float
    log_odds: float
    effort: float


class Routes:
    """Thousands of candidates at first, and dozens once the walls have decided.

    A candidate's ``grace`` is the part of its low weight that no snapshot gave it, and its ``mode``
    keeps a guess from merging into the candidate that it came from.

    Attributes:
        had_pose: whether there has been a pose, which then needs more to be given up.
        delay_odds: what the snapshots have said against a delay other than the best one's.
        steps: taken so far.
        fit: the last snapshot's log likelihood, over what a right route has at the least.
        misfit: Page's sum of what the snapshots lacked of that.
    """

    def __init__(self, context: Context, channel: Channel, squares: Squares) -> None:
        self._context, self._channel, self._squares = context, channel, squares
        self.steps, self.fit, self.misfit, self._effort = 0, 0.0, 0.0, 1.0
        self.had_pose, self.delay_odds, self._before = False, 0.0, np.zeros((0, 2))
        self.candidates = Hypotheses.none(SIZE, squares.first_levels())

    def adopt(self, mean: FloatArray, covariance: FloatArray) -> None:
        """Start from one Gaussian, cut into parts that have each seen a place of a grid."""
        reach_m = _LEAST_STEP_M * np.rint(3 * np.sqrt(covariance.diagonal()[:2]) / _LEAST_STEP_M)
        apart, step_m = _grid(np.array([-reach_m, reach_m]), _LEAST_STEP_M, MODEL.check_effort)
        precision = np.linalg.inv(covariance[:2, :2] + (step_m / 2) ** 2 * np.eye(2))
        gain = covariance[:, :2] @ precision
        parts = self._born(mean + apart @ gain.T, covariance - gain @ covariance[:2])
        parts.log_weight -= np.einsum("pi,pi->p", apart @ precision, apart) / 2
        self.candidates = _under_each_delay(parts, MODEL.known_delay_odds)

    def drive(self, step: Pose, wheels: WheelModel, is_chip: bool) -> None:
        """By the antenna's step. The best candidate is joined by its variants first."""
        candidates, gone_m, turn = self.candidates, math.hypot(step.x, step.y), abs(step.yaw)
        if len(candidates):
            candidates.log_weight -= np.logaddexp.reduce(candidates.log_weight)
            candidates.extend(self._variants())
        self._before = candidates.mean[:, :2].copy()
        slip = wheels.slip_along_m**2 * gone_m + wheels.slip_in_turn_m**2 * turn
        swerve = wheels.turn_in_travel_rad**2 * gone_m + wheels.turn_in_turn_rad**2 * turn
        walk = is_chip * MODEL.offset_walk_m**2 * gone_m
        route_step.drive(candidates, *step, np.array([slip, slip, swerve, 0, 0, walk]))
        candidates.memory[:, 3::2] += MODEL.loss_walk_db2
        candidates.grace *= 1 - MODEL.forgiving

    def take(self, detections: Detections, share: float, new: Newcomers | None) -> None:
        """This ``share`` of a snapshot, after each drive."""
        candidates, driven = self.candidates, len(self._before)
        if new:
            candidates.extend(self._spread(detections, new))
            self._effort = new.effort
        scores = self._update(detections, share)
        if driven:
            # A delay lasts, so what has spoken against another one counts against later variants.
            same, *others = scores[driven - len(_SHIFTS_M) : driven].tolist()
            self.delay_odds += min(max(others) - same, 0.0)
        self._thin(int(self._effort * MODEL.kept))
        if (aimless := candidates.covariance[:, YAW, YAW] >= KNOWN_YAW_VARIANCE).any():
            turn = 2 * math.pi / MODEL.facings
            facings = candidates.branches(
                aimless, YAW, np.arange(0.0, 2 * math.pi - turn / 2, turn), turn / 2
            )
            facings.log_weight -= math.log(MODEL.facings)
            facings.grace += math.log(MODEL.facings)
            candidates.keep(~aimless)
            candidates.extend(facings)
        self.steps += 1

    def poses(self, shares: FloatArray, same_m: float) -> Hypotheses:
        """The candidates, of these probabilities, gathered into the likeliest few poses."""
        mean, covariance = self.candidates.mean, self.candidates.covariance
        left, totals = np.flatnonzero(shares > 1e-8), list[float]()
        means, spreads = list[FloatArray](), list[FloatArray]()
        while shares[left].sum() > 1e-4:
            centre, is_last = mean[left[shares[left].argmax()]], len(means) == MODEL.poses - 1
            apart = mean[left] - centre
            apart[:, YAW] = wrap_angle(apart[:, YAW])
            is_near = (np.hypot(*apart.T[:2]) < same_m) & (abs(apart[:, YAW]) < MODEL.same_rad)
            is_near |= is_last
            rows, apart, left = left[is_near], apart[is_near], left[~is_near]
            total = shares[rows].sum()
            weights = shares[rows] / total
            means.append(centre + weights @ apart)
            apart -= weights @ apart
            spread = np.einsum("n,nij->ij", weights, covariance[rows]) + apart.T * weights @ apart
            spreads.append((spread + spread.T) / 2)
            # The mean of all the rest is no place to be, and must not come first.
            totals.append(min(total, 0.9 * max(totals)) if is_last else total)
        poses = Hypotheses.born(np.array(means), np.array(spreads))
        poses.variances()[:, :2] += MODEL.plan_sigma_m**2
        poses.log_weight += np.log(totals)
        return poses.take(np.argsort(-poses.log_weight, kind="stable"))

    def _born(self, means: FloatArray, covariance: FloatArray) -> Hypotheses:
        covariances = np.tile(covariance, (len(means), 1, 1))
        return Hypotheses.born(means, covariances, self._squares.first_levels())

    def _variants(self) -> Hypotheses:
        """Of the best one, as if it had slipped, or had taken a delay for a distance."""
        variants = self.candidates.take([self.candidates.log_weight.argmax()] * len(_SHIFTS_M))
        away = variants.mean[0, :2] - self._squares.anchor[:2]
        variants.mean[:, :2] -= np.outer(_SHIFTS_M, away / max(math.hypot(*away), 1.0))
        variants.mean[:, OFFSET] += _SHIFTS_M
        variants.variances()[:, :OFFSET] += _VARIANT_SIGMAS**2
        variants.variances()[1:, OFFSET] += _VARIANT_DELAY_SIGMA_M**2
        variants.log_weight += MODEL.variant_odds
        variants.log_weight[1:] += self.delay_odds
        variants.grace[:], variants.mode = -MODEL.variant_odds, 1 - variants.mode
        return variants

    def _spread(self, detections: Detections, new: Newcomers) -> Hypotheses:
        """Anywhere in the first path's reach, since the direct one may be lost."""
        sounding, anchor = detections.sounding, self._squares.anchor
        reach_m = sounding.length_m[:2][-1] - anchor[3] + 0.5  # the very first may be false
        box = box_in_reach(self._context.site, [(reach_m, sounding.anchor)])
        places, step_m = _grid(box, max(_LEAST_STEP_M, detections.resolution_m / 2), new.effort)
        distances_m = np.hypot(*(places - anchor[:2]).T)
        places = places[distances_m <= max(reach_m, distances_m.min())]
        means = np.zeros((len(places), SIZE))
        means[:, :2], means[:, OFFSET] = places, new.offset_m[0]
        pose = step_m / 2, step_m / 2, math.sqrt(UNKNOWN_YAW_VARIANCE)
        sigmas = *pose, WHEELS.scale_sigma, WHEELS.drift_sigma_rad_m, new.offset_m[1]
        found = self._born(means, np.diag(np.square(sigmas)))
        found.log_weight += new.log_odds - math.log(len(found))
        found.grace -= found.log_weight * bool(len(self.candidates))
        return _under_each_delay(found, new.delay_odds + self.delay_odds)

    def _update(self, detections: Detections, share: float) -> FloatArray:
        candidates, squares = self.candidates, self._squares
        mount_rad, rows = self._context.mounting.yaw_rad, squares.of(candidates.mean)
        look = route_step.Look(detections, self._channel.levels, mount_rad, share, MODEL)
        before = np.vstack([self._before, candidates.mean[len(self._before) :, :2]])
        by_walls = look.keep_clear(candidates, before, rows, squares.walls)
        by_walls -= MODEL.outdoors * squares.outdoors[rows]
        scores = look.at(candidates, rows, squares.rays, squares.anchor) - detections.chance
        # Behind a wall, what comes first may have come by a way that the plan does not show.
        x, y = (candidates.mean[:, :2] - squares.anchor[:2]).T
        direct_m = np.sqrt(x * x + y * y + squares.anchor[2] ** 2) + candidates.mean[:, OFFSET]
        is_late = detections.sounding.length_m[0] > direct_m + squares.anchor[3] + _LATE_M
        excuse = MODEL.tracked_excuse if self.had_pose else MODEL.excuse
        scores = np.logaddexp(
            scores, np.where(is_late & squares.is_walled[rows], excuse, MODEL.junk)
        )
        candidates.log_weight += min(share, 1.0) * by_walls + share * MODEL.tempering * scores
        candidates.log_weight -= candidates.log_weight.max()
        weights = np.exp(candidates.log_weight)
        self.fit = float(scores @ weights / weights.sum()) - MODEL.least_fit
        self.misfit = min(max(self.misfit - share * self.fit, 0.0), 2 * MODEL.most_misfit)
        return scores

    def _thin(self, most: int) -> None:
        """Merge and prune. What is only unlikely from the outset lives until snapshots object."""
        candidates, log_weight = self.candidates, self.candidates.log_weight
        rank = log_weight + candidates.grace
        rank = np.maximum(log_weight, rank - rank.max())
        rows = np.flatnonzero(rank > -MODEL.depth)
        rows = rows[np.argsort(-log_weight[rows])]
        cells = np.rint(candidates.mean[rows][:, [0, 1, YAW, OFFSET]] / MODEL.cell)
        keys = (cells - cells[0]) @ [2.0**36, 2.0**18, 2.0**6, 1.0] + candidates.mode[rows] / 2
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        log_weight[rows[first]] = np.log(np.bincount(inverse, np.exp(log_weight[rows])))
        rows = rows[np.sort(first)]
        is_likely = (np.arange(len(rows)) < most // 2) & (log_weight[rows] > -MODEL.depth)
        candidates.keep(rows[np.argsort(-rank[rows] - MODEL.depth * is_likely)[:most]])


def _under_each_delay(calibrated: Hypotheses, log_odds: float) -> Hypotheses:
    guesses = calibrated.branches(np.ones(len(calibrated), bool), OFFSET, _DELAYS_M, _DELAY_SIGMA_M)
    guesses.log_weight += log_odds - math.log(len(_DELAYS_M))
    guesses.grace += MODEL.delay_grace
    guesses.mode[:] = 1
    calibrated.extend(guesses)
    return calibrated


def _grid(box: FloatArray, step_m: float, effort: float) -> tuple[FloatArray, float]:
    """(P, 2) places in a box, and their spacing, which grows where they would be too many."""
    step_m = max(step_m, math.sqrt(np.ptp(box, axis=0).prod() / (effort * MODEL.places)))
    axes = (np.arange(low, high + step_m / 2, step_m) for low, high in box.T)
    return np.dstack(np.meshgrid(*axes)).reshape(-1, 2), step_m

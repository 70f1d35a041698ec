"""The Bayesian filter: pose, odometry errors, path loss, offsets and shadowing in one state."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Pose, Site, wrap_angle
from mpc_localization.localization.wifi import motion, state
from mpc_localization.localization.wifi.access_points import AccessPoints, Readings
from mpc_localization.localization.wifi.hypotheses import OUTLIER_SIGMAS, Hypotheses
from mpc_localization.localization.wifi.levels import Expected, expected_levels
from mpc_localization.localization.wifi.priors import LEAST_EXPONENT, MOST_EXPONENT, ChannelPrior
from mpc_localization.localization.wifi.settings import WifiSettings
from mpc_localization.localization.wifi.slots import Slots
from mpc_localization.localization.wifi.trail import Trail
from mpc_localization.localization.wifi.variogram import STILL_M, Variogram
from mpc_localization.localization.wifi.watch import Watch

Tiles = tuple[FloatArray, FloatArray, FloatArray]

_OFFSET_DISTANCE_M = 2000.0  # of travel, over which a learnt offset is forgotten
_MODEL_DRIFT = np.array([0.03, 0.004, 0.01]) ** 2  # of level, exponent and wall loss, per metre
_CARRIED_ODDS = 0.2  # once the levels have jumped
_HEADING_STREAK = 5
_ODD_OFFSET_SIGMAS = 3.5
_MODEL_ENTRIES = np.arange(state.SHARED)[state.PATH_LOSS]
_POSE_ENTRIES = np.arange(state.SHARED)[state.POSE]


class RssiFilter:
    """Tracks the antenna's position and the base's yaw.

    A reading of access point k is ``level - exponent 10 log10(d) - wall loss * walls + offset_k +
    shadowing_k + noise``, where the shadowing is a Gauss-Markov process over distance travelled.
    """

    def __init__(
        self, site: Site, table: AccessPoints, settings: WifiSettings, height_m: float
    ) -> None:
        self._table, self._height_m = table, height_m
        self._walls = site.walls if settings.use_walls else site.walls[:0]
        self._distance_m = settings.shadowing_distance_m
        prior = ChannelPrior.of(site, settings)
        self._offset_variances = prior.offset_sigma_db**2 * table.copies
        self.slots = Slots(self._offset_variances)
        self.variogram = Variogram(len(table), prior, self._distance_m)
        self.watch = Watch(len(table))
        self.bank = _first_hypothesis(prior, self._offset_variances[self.slots.rows])
        self._heard_at = np.full((len(table), 3), np.inf)
        self._repeats = np.zeros(len(table))
        self._odd_headings = 0

    def start_at(self, pose: Pose, covariance: FloatArray) -> None:
        """Put the antenna here, and keep what has been learnt of all else."""
        self.bank = self._without_pose(1)
        self.bank.means[0, state.POSE] = pose
        self.bank.covariances[0, state.POSE, state.POSE] = covariance
        motion.limit_yaw_variance(self.bank)
        self._forget_shadowing()

    def start_in(self, tiles: Tiles) -> None:
        """Put the antenna anywhere in these tiles, facing anywhere."""
        self.bank = self._spread_over(tiles)
        self.bank.weights /= self.bank.weights.sum()
        self._forget_shadowing()

    def doubt(self, tiles: Tiles) -> None:
        """Let "carried into these tiles" compete with "still here, in other shadows"."""
        rivals = self._spread_over(tiles)
        rivals.weights *= _CARRIED_ODDS
        rivals.carried[:] = 1.0
        self.bank = self.bank.joined(rivals)
        self._forget_shadowing()

    def drive(self, step: Pose) -> None:
        """Follow the antenna's step."""
        distance_m = float(np.hypot(step.x, step.y))
        if distance_m > 0:
            self.bank = motion.split_headings(self.bank)
        motion.drive(self.bank, step)
        self.bank.covariances[:, _MODEL_ENTRIES, _MODEL_ENTRIES] += _MODEL_DRIFT * distance_m

    def use_heading(self, yaw_rad: float, sigma_rad: float) -> None:
        """Correct by a yaw in the map frame; one that keeps disagreeing is believed in the end."""
        bank = self.bank
        residuals = wrap_angle(yaw_rad - bank.means[:, [state.YAW]])
        variances = bank.covariances[:, state.YAW, [state.YAW]] + sigma_rad**2
        odd = (residuals**2 > (2 * OUTLIER_SIGMAS) ** 2 * variances).all()
        self._odd_headings = self._odd_headings + 1 if odd else 0
        if self._odd_headings >= _HEADING_STREAK:
            bank.covariances[:, state.YAW, state.YAW] += motion.UNKNOWN_YAW_VARIANCE
        elif odd:
            return
        jacobians = np.zeros((len(bank), 1, bank.means.shape[1]))
        jacobians[..., state.YAW] = 1.0
        bank.correct(residuals, jacobians, np.full(residuals.shape, sigma_rad**2))
        self.bank = bank.thinned()

    def use_levels(self, readings: Readings, trail: Trail, watchful: bool = True) -> bool:
        """Correct by these readings, unless they show that the robot may have been carried off."""
        readings = readings.strongest(len(self.slots))
        rows, bank, table = readings.rows, self.bank, self._table
        slots, newcomers = self.slots.claim(rows, bank)
        self._heard_at[newcomers] = np.inf
        places = trail.places(readings.age_s)
        travel_m = self._move_shadowing(rows, slots, places)
        expected = expected_levels(
            bank, slots, table.positions[rows], trail.arms(places), self._height_m, self._walls
        )
        level_dbm = readings.level_dbm - table.offsets_db[rows]
        residuals = level_dbm - expected.level_dbm
        noise = self.variogram.noise + expected.unexplained
        if watchful and not self._look_plausible(rows, slots, expected, residuals, travel_m):
            return False
        # Readings from one spot share their fading, so together they count as less than two.
        bank.correct(residuals, expected.jacobians, noise * self._repeats[rows] ** 2)
        means, best = bank.means, bank.best
        means[:, state.EXPONENT] = means[:, state.EXPONENT].clip(LEAST_EXPONENT, MOST_EXPONENT)
        means[:, state.WALL_LOSS] = np.maximum(means[:, state.WALL_LOSS], 0.0)
        if len(bank) == 1:
            model = means[best, state.PATH_LOSS]
            self.variogram.add(rows, places, expected.terms[best], level_dbm, model)
        return True

    def suspects(self) -> IntArray:
        """The rows of access points whose levels have long been at odds with the site."""
        offsets = self.bank.weights @ self.bank.means[:, state.OFFSETS]
        odd = offsets**2 > _ODD_OFFSET_SIGMAS**2 * self._offset_variances[self.slots.rows]
        return np.union1d(self.slots.rows[odd], self.watch.strained())

    def _move_shadowing(self, rows: IntArray, slots: IntArray, places: FloatArray) -> FloatArray:
        """Carry each shadowing to where it is now heard, and return how far that is."""
        travel_m = np.linalg.norm(places - self._heard_at[rows], axis=1)
        moved = travel_m >= STILL_M
        travel_m *= moved
        self._heard_at[rows[moved]] = places[moved]
        self._repeats[rows] = np.where(moved, 1.0, self._repeats[rows] + 1)
        shadowing = self.variogram.shadowing * self._table.copies[rows] * self.watch.distrust(rows)
        known_m = np.where(np.isfinite(travel_m), travel_m, 0.0)
        self.bank.fade(
            np.concatenate([state.shadowing_entries(slots), state.offset_entries(slots)]),
            np.exp(-np.concatenate([travel_m / self._distance_m, known_m / _OFFSET_DISTANCE_M])),
            np.concatenate([shadowing, self._offset_variances[rows]]),
        )
        return known_m

    def _look_plausible(
        self,
        rows: IntArray,
        slots: IntArray,
        expected: Expected,
        residuals: FloatArray,
        travel_m: FloatArray,
    ) -> bool:
        bank, best = self.bank, self.bank.best
        jacobian, innovations = expected.jacobians[best], residuals[best]
        variances = ((jacobian @ bank.covariances[best]) * jacobian).sum(axis=1)
        variances += self.variogram.noise + expected.unexplained[best]
        if self.watch.levels_jumped(innovations, variances):
            return False
        changed = self.watch.changed(rows, innovations / np.sqrt(variances))
        if changed.any():
            entries = state.offset_entries(slots[changed])
            bank.covariances[:, entries, entries] += innovations[changed] ** 2
            self._repeats[rows[changed]] = 1.0
        misfits = innovations + bank.means[best, state.shadowing_entries(slots)]
        self.watch.add_misfits(rows, misfits**2 / self.variogram.total, travel_m)
        return True

    def _forget_shadowing(self) -> None:
        self._heard_at[:] = np.inf
        self.variogram.forget_places()
        self.watch.calm()

    def _without_pose(self, count: int) -> Hypotheses:
        """Copies of the best hypothesis, with a pose that is yet to be filled in."""
        copies = self.bank.take(np.full(count, self.bank.best))
        copies.restart(_POSE_ENTRIES, 0.0, [0.0, 0.0, motion.UNKNOWN_YAW_VARIANCE])
        copies.weights[:], copies.carried[:] = 1.0, 0.0
        return copies

    def _spread_over(self, tiles: Tiles) -> Hypotheses:
        shares, means, covariances = tiles
        spread = self._without_pose(len(shares))
        spread.weights[:], spread.means[:, state.POSITION] = shares, means
        spread.covariances[:, state.POSITION, state.POSITION] = covariances
        return spread


def _first_hypothesis(prior: ChannelPrior, offset_variances: FloatArray) -> Hypotheses:
    size = state.size(len(offset_variances))
    mean, sigmas = np.zeros(size), np.ones(size)
    mean[state.PATH_LOSS] = prior.level_dbm, prior.exponent, prior.wall_loss_db
    sigmas[state.PATH_LOSS] = prior.level_sigma_db, prior.exponent_sigma, prior.wall_loss_sigma_db
    sigmas[state.ODOMETRY_ERRORS] = motion.ODOMETRY_ERROR_SIGMAS
    sigmas[state.OFFSETS] = np.sqrt(offset_variances)
    return Hypotheses(np.ones(1), mean[None], np.diag(sigmas**2)[None], np.zeros(1))

"""The Bayesian filter: pose, odometry errors, path loss, offsets and shadowing in one state."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Pose, Site, wrap_angle
from mpc_localization.localization.wifi import motion, state
from mpc_localization.localization.wifi.access_points import AccessPoints, Readings
from mpc_localization.localization.wifi.hypotheses import OUTLIER_SIGMAS, Hypotheses
from mpc_localization.localization.wifi.levels import expected_levels
from mpc_localization.localization.wifi.priors import ChannelPrior
from mpc_localization.localization.wifi.settings import WifiSettings
from mpc_localization.localization.wifi.shadowing import Change, Shadowing
from mpc_localization.localization.wifi.slots import Slots
from mpc_localization.localization.wifi.splitting import split_headings, split_positions
from mpc_localization.localization.wifi.trail import Trail
from mpc_localization.localization.wifi.variogram import Variogram
from mpc_localization.localization.wifi.watch import Watch

Tiles = tuple[FloatArray, FloatArray, FloatArray]

_OFFSET_DISTANCE_M = 2000.0  # of travel, over which a learnt offset is forgotten
_MODEL_DRIFT = np.array([0.03, 0.004, 0.01]) ** 2  # of level, exponent and wall loss, per metre
_CARRIED_ODDS = 0.2  # once the levels have jumped
_LEVEL_STEP_DB = 8.0  # of all levels at once, as when a load covers the antenna
_LESSONS_KEPT = 0.7  # of what was learnt, when the pose is replaced
_HEADING_STREAK = 5  # odd headings in a row, after which the yaw is the one at fault
_SOUND_SIGMAS = 3.0  # readings further out would inflate the variogram
# The least and the most for level, exponent and wall loss.
_MODEL_LIMITS = np.array([[-np.inf, 0.8, 0.0], [np.inf, 6.0, 30.0]])
_MODEL_ERROR_DB = 1.5  # what errors of the pose and the offsets add to a misfit
_ODD_OFFSET_SIGMAS = 3.0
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
        prior = ChannelPrior.of(site, settings)
        self._offset_variances = prior.offset_sigma_db**2 * table.copies.astype(np.float64)
        self.slots = Slots(self._offset_variances)
        self.variogram = Variogram(len(table), prior, settings.shadowing_distance_m)
        self.watch = Watch(len(table))
        self._untaught = _first_hypothesis(prior, self._offset_variances[self.slots.rows])
        self.bank = self._untaught.take(np.zeros(1, np.int64))
        self._shadowing = Shadowing(len(table), settings.shadowing_distance_m)
        self._odd_headings = 0

    def start_at(self, pose: Pose, covariance: FloatArray) -> None:
        """Put the antenna here, and keep most of what has been learnt of all else."""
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
        self.bank.widen(_MODEL_ENTRIES[:1], _LEVEL_STEP_DB**2)
        self.bank = self.bank.joined(rivals)
        self._forget_shadowing()

    def drive(self, step: Pose) -> None:
        """Follow the antenna's step."""
        distance_m = float(np.hypot(step.x, step.y))
        if distance_m > 0:
            self.bank = split_headings(self.bank)
        motion.drive(self.bank, step)
        self.bank.widen(_MODEL_ENTRIES, _MODEL_DRIFT * distance_m)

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
        bank.correct(residuals, jacobians, np.array([sigma_rad**2]))
        self.bank = bank.thinned()

    def use_levels(self, readings: Readings, trail: Trail, watchful: bool = True) -> bool:
        """Correct by these readings, unless they show that the robot may have been carried off."""
        readings = readings.strongest(len(self.slots))
        rows, places = readings.rows, trail.places(readings.age_s)
        sources = self._table.positions[rows]
        heard = max(len(self.watch.recent()), len(rows))
        bank = self.bank = split_positions(self.bank, sources, self._height_m, heard)
        slots, newcomers = self.slots.claim(rows, bank)
        self._shadowing.forget(newcomers)
        change = self._shadowing.advance(rows, places)
        self._fade(rows, slots, change)
        arms = trail.arms(places)
        expected = expected_levels(bank, slots, sources, arms, self._height_m, self._walls)
        # What the linear model misses lasts as long as shadowing does. As noise it would count
        # against a wide hypothesis anew at each reading.
        bank.widen(state.shadowing_entries(slots), (1 - change.kept**2) * expected.unexplained)
        noise = self.variogram.noise + bank.weights @ expected.unexplained
        level_dbm = readings.level_dbm - self._table.offsets_db[rows]
        residuals = level_dbm - expected.level_dbm

        if watchful:
            best = bank.best
            jacobian, innovations = expected.jacobians[best], residuals[best]
            variances = noise + ((jacobian @ bank.covariances[best]) * jacobian).sum(axis=1)
            if self.watch.levels_jumped(rows, innovations, variances) or self.watch.many_strained():
                return False
            self._watch_access_points(rows, slots, innovations, variances, change)
            sound = innovations**2 < _SOUND_SIGMAS**2 * variances
            terms, model = expected.terms[best, sound], bank.means[best, state.PATH_LOSS]
            self.variogram.add(rows[sound], places[sound], terms, level_dbm[sound], model)

        # Readings from one spot share their fading, so together they count as less than two.
        bank.correct(residuals, expected.jacobians, noise * change.repeats**2)
        bank.means[:, state.PATH_LOSS] = bank.means[:, state.PATH_LOSS].clip(*_MODEL_LIMITS)
        return True

    def suspects(self) -> IntArray:
        """The rows of access points whose levels have long been at odds with the site."""
        offsets = self.bank.weights @ self.bank.means[:, state.OFFSETS]
        odd = offsets**2 > _ODD_OFFSET_SIGMAS**2 * self._offset_variances[self.slots.rows]
        return np.union1d(self.slots.rows[odd], self.watch.strained())

    def _fade(self, rows: IntArray, slots: IntArray, change: Change) -> None:
        """Carry each shadowing and offset to where the access point is now heard."""
        self._shadowing.visit(*self.bank.means[self.bank.best, state.POSITION])
        shared_by = self._table.copies[rows] * self._shadowing.passes
        shadowing = self.variogram.shadowing * shared_by * self.watch.distrust(rows)
        self.bank.fade(
            np.concatenate([state.shadowing_entries(slots), state.offset_entries(slots)]),
            np.concatenate([change.kept, np.exp(-change.travel_m / _OFFSET_DISTANCE_M)]),
            np.concatenate([shadowing, self._offset_variances[rows]]),
        )

    def _watch_access_points(
        self,
        rows: IntArray,
        slots: IntArray,
        innovations: FloatArray,
        variances: FloatArray,
        change: Change,
    ) -> None:
        changed = self.watch.changed(rows, innovations / np.sqrt(variances))
        if changed.any():  # so that the offset takes the blame, and not the pose
            self.bank.widen(state.offset_entries(slots[changed]), innovations[changed] ** 2)
            change.repeats[changed] = 1.0
        misfits = innovations + self.bank.means[self.bank.best, state.shadowing_entries(slots)]
        usual = self.variogram.total + _MODEL_ERROR_DB**2
        self.watch.add_misfits(rows, misfits**2 / usual, change.travel_m)

    def _forget_shadowing(self) -> None:
        self._shadowing.forget()
        self.variogram.forget_places()
        self.watch.calm()

    def _without_pose(self, count: int) -> Hypotheses:
        """Copies of the best hypothesis, with a pose that is yet to be filled in.

        What was learnt under a wrong pose is partly wrong, so it is drawn back toward the prior.
        """
        copies, prior = self.bank.take(np.full(count, self.bank.best)), self._untaught
        copies.means[:] = prior.means + _LESSONS_KEPT * (copies.means - prior.means)
        copies.covariances[:] = prior.covariances + _LESSONS_KEPT**2 * (
            copies.covariances - prior.covariances
        )
        copies.restart(_POSE_ENTRIES, 0.0, np.array([0, 0, motion.UNKNOWN_YAW_VARIANCE]))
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

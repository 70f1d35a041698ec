"""The levels of access points as a sensor of the filter."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.integrity import Evidence
from mpc_localization.localization.filter.population import major_axes
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.models.levels import errors
from mpc_localization.localization.models.levels.access_points import AccessPoints, Readings
from mpc_localization.localization.models.levels.prediction import (
    DB_PER_NEPER,
    EXPONENT,
    LEVEL,
    WALL_LOSS,
)
from mpc_localization.localization.models.levels.site_prior import SitePrior
from mpc_localization.localization.models.motion_errors import GRADES
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor
from mpc_localization.localization.sensors.levels import update
from mpc_localization.localization.sensors.levels.detection import DetectionRates
from mpc_localization.localization.sensors.levels.kidnapping import KidnapDetector
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.parameters import OFFSET, LevelParameters
from mpc_localization.localization.sensors.levels.place_scores import LevelPlaces
from mpc_localization.localization.sensors.levels.reception import SILENCE_S, Reception
from mpc_localization.localization.sensors.levels.scans import Scan, ScanAssembler
from mpc_localization.localization.sensors.levels.scatter import (
    Shadowing,
    Variogram,
    distances,
    median,
)
from mpc_localization.radio import RssiScan

_FRESH_S = 8.0  # how old a scan may be for the search
_EXPONENT_LIMITS, _WALL_LOSS_LIMITS_DB = (0.8, 6.0), (0.0, 30.0)
_ODD_OFFSET_SIGMAS = 3.5  # worth a warning


class LevelSensor(Sensor):
    """The model of ``models.levels``, with all its unknowns in the state."""

    measures, name = RssiScan, "level"
    lasts_s = SILENCE_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        site, distance_m = context.site, context.settings.wifi.shadowing_distance_m
        self._reception, self._assembler = Reception(site), ScanAssembler()
        self._table = table = self._reception.table
        self._model = model = LevelParameters(context, table)
        first_db = site.path_loss.shadowing_db if site.path_loss else errors.MODEL.open_shadowing_db
        self._variogram = Variogram(len(table), first_db, distance_m)
        self._shadowing = Shadowing(model, self._variogram, context.platform.trail)
        self._detection, self._kidnapping = DetectionRates(len(table)), KidnapDetector()
        self._prior = SitePrior.of(site, table)
        home = table.first_rows[model.is_home[table.first_rows]]
        self._spacing_m = median(table.gaps_m(home))
        self._follow_scatter(math.inf)

    @classmethod
    def suits(cls, site: Site) -> bool:
        return bool(len(AccessPoints(site)))

    def observe(self, measurement: RssiScan, hypotheses: Hypotheses) -> Scan | None:
        """Gather readings into a scan."""
        readings = self._reception.screen(measurement)
        if not len(readings) or (scan := self._assembler.add(measurement.time_s, readings)) is None:
            return None
        self.heard_s, nearest_m = measurement.time_s, math.inf
        if len(hypotheses):
            sources, rows = self._model.sources, scan.readings.rows
            nearest_m = min(distances(hypotheses, sources, rows, MODEL.height_stretch).tolist())
        self._follow_scatter(nearest_m)
        if hypotheses.confirmed[:1].any():
            self.resolution.unseen_m = _unseen_m(hypotheses)
        return scan

    def update(self, hypotheses: Hypotheses, observation: Scan, is_trusted: bool) -> Fit:
        self._shadowing.arrive(hypotheses)
        before = hypotheses.mean[:, :2].copy()
        log_likelihood, log_ratio = self._use_levels(hypotheses, observation)
        if self._shadowing.repeats == 1:
            log_likelihood += self._use_layout(hypotheses, observation.readings)
        if self._context.platform.model == "wheeled":
            update.follow_correction(hypotheses, before)
        slots = self._parameters.slots(hypotheses, self._model.path_loss)
        hypotheses.bound(slots[EXPONENT], *_EXPONENT_LIMITS)
        hypotheses.bound(slots[WALL_LOSS], *_WALL_LOSS_LIMITS_DB)
        log_likelihood[hypotheses.age == 0] = log_likelihood[0]  # the search has weighed those
        return Fit(log_likelihood, Evidence("the levels", log_ratio, can_reject=False))

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> LevelPlaces | None:
        """From the last scan."""
        if (scan := self._assembler.last) is None or time_s - self.heard_s > _FRESH_S:
            return None
        variance, log_odds = self._variogram.total, self._kidnapping.log_odds
        places = LevelPlaces(
            self._model, hypotheses, scan.readings, self._prior, variance, log_odds
        )
        if (major_axes(hypotheses.covariance[:1])[0] > self.resolution.vague_m**2).any():
            places.margins = (-math.inf,) * 3  # the fit at so vague a pose's centre means nothing
        return places

    def doubts(self, time_s: float) -> bool:
        is_disputed = self.resolution.unseen_m > self.resolution.sharp_m
        is_suspect = self._kidnapping.log_odds > MODEL.alarm_log_odds
        return is_disputed or is_suspect or self._reception.is_too_poor(time_s)

    def seed(self, seeds: Hypotheses) -> None:
        """What an unrelated pose has taught is worth nothing."""
        if self._kidnapping.is_unrelated:
            self._parameters.forget(seeds, np.r_[self._model.path_loss, self._model.own[:, OFFSET]])

    def forget_pose(self, was_given: bool) -> None:
        self._variogram.forget_places()

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report, is_alone = Report(self._reception.tallies(time_s)), not self._context.site.anchors
        if is_alone or self._assembler.last is not None:
            report.warnings += self._reception.warnings(time_s)
        if not len(hypotheses):
            return report
        values, path_loss = (
            report.values,
            self._parameters.values(hypotheses, self._model.path_loss),
        )
        values["level_dbm"], values["exponent"], wall_loss_db = path_loss.tolist()
        values["shadowing_db"] = math.sqrt(self._variogram.shadowing)
        values["noise_db"] = math.sqrt(self._variogram.noise)
        if len(self._model.walls) and is_alone:  # with anchors, that name is their echoes'
            values["wall_loss_db"] = wall_loss_db
        report.warnings += [
            f"{self._table.bssids[row]} does not fit its place in the site: moved, or turned down?"
            for row in self._misfits(hypotheses)
        ]
        return report

    def _use_levels(self, hypotheses: Hypotheses, scan: Scan) -> tuple[FloatArray, float]:
        """Update and learn; returns the log likelihood, and the evidence on the best hypothesis."""
        model, shadowing, variogram = self._model, self._shadowing, self._variogram
        rows, repeats = scan.readings.rows[: model.most], shadowing.repeats
        heard, missed, rates = len(rows), rows[:0], np.zeros(0)
        if repeats == 1:
            missed, rates = self._detection.missed(scan.readings.rows, model.most - heard)
        links, trail = np.concatenate([rows, missed]), self._context.platform.trail
        level_dbm, age_s = np.full(len(links), errors.SENSITIVITY_DBM), np.zeros(len(links))
        level_dbm[:heard], age_s[:heard] = (
            scan.readings.level_dbm[:heard],
            scan.readings.age_s[:heard],
        )

        slots, places = model.slots(hypotheses, links), trail.places(age_s)
        renewed = shadowing.predict(hypotheses, slots, links, places)
        expected_dbm, jacobian, unexplained = update.expect(
            hypotheses, model, slots, links, trail.arms(places)
        )
        update.add_linearisation_error(hypotheses, slots, unexplained, renewed)
        innovation = level_dbm - expected_dbm
        # Readings in quick succession share part of their noise.
        noise = variogram.noise / np.sqrt(scan.counts[:heard]) + unexplained[:, :heard]
        best = innovation[0, :heard]
        variance = update.innovation_variance(hypotheses.covariance[0], jacobian[0], noise[0])
        if step_db := _common_step_db(best, variance):
            hypotheses.variances()[:, slots.path_loss[LEVEL]] += step_db**2

        # Scans from one spot together count as less than two.
        noise *= repeats**2 if repeats > 1 else variogram.redundancy(shadowing.gone_m)
        edge_db = math.sqrt(variogram.noise + errors.MODEL.sensitivity_sigma_db**2)
        log_likelihood = update.update_by_scan(
            hypotheses, jacobian, innovation, noise, rates, edge_db
        )
        if repeats > 1:  # a root of the likelihood, so that a parked robot's weights settle
            log_likelihood += (1 - repeats**-2) / 2 * np.log(noise).sum(axis=1)

        is_fade = best < -MODEL.fade_sigmas * np.sqrt(variance)
        mean_dbm = model.mean_dbm(hypotheses)
        shadowing.learn(hypotheses, rows, level_dbm[:heard] - mean_dbm[rows], is_fade)
        if repeats == 1:
            self._detection.learn(scan.readings.rows, mean_dbm, variogram.total)
        exponent, copies = (
            hypotheses.mean.item(0, slots.path_loss[EXPONENT]),
            self._table.copies[rows],
        )
        return log_likelihood, self._kidnapping.log_ratio(
            best - step_db, variance, copies, exponent
        )

    def _use_layout(self, hypotheses: Hypotheses, readings: Readings) -> FloatArray:
        """Robots drive within the site, and near the loud devices; returns the log likelihood.

        Between heavy walls a level is nearly flat within each room, and steps at the walls. Then
        the centroid of the loud devices tells the room better than the path loss tells a distance.
        """
        table, gone_m = self._table, self._shadowing.gone_m
        share = min(gone_m / MODEL.outside_m, 1.0)
        log_likelihood = share * self._prior.log_density(hypotheses.mean[:, :2])
        if table.is_ambiguous or not self._spacing_m or gone_m == math.inf:
            return log_likelihood
        rooms = min(gone_m / MODEL.room_m, 1.0) / self._shadowing.room_passes
        power = MODEL.centroid_weight * rooms * self._variogram.wall_share * self._shift_m()
        is_home = self._model.is_home[readings.rows]
        if power and len(rows := readings.rows[is_home]):
            weights = 10 ** (readings.level_dbm[is_home] / MODEL.centroid_db) / table.copies[rows]
            places, least_m = table.positions[rows, :2], MODEL.centroid_spacings * self._spacing_m
            log_likelihood += update.update_by_centroid(hypotheses, places, weights, least_m, power)
        return log_likelihood

    def _misfits(self, hypotheses: Hypotheses) -> IntArray:
        """The access points of this floor whose levels have long been at odds with the site."""
        offsets_db, variances = self._model.learnt_offsets(hypotheses, slice(None))
        shadowing = self._variogram.shadowing
        is_odd = offsets_db**2 > _ODD_OFFSET_SIGMAS**2 * (variances + shadowing / 4)
        # Among walls, a device at the end of a corridor misfits as much as one that was moved.
        walls = max(math.sqrt(shadowing) / (1.5 * errors.MODEL.open_shadowing_db), 1.0)
        is_odd |= self._shadowing.misfit[self._table.devices] > MODEL.misfit_limit * walls
        return np.flatnonzero(is_odd & self._model.is_home)

    def _shift_m(self) -> float:
        """The deviation of the displacement by which all levels together mimic another place."""
        harmful = max(self._variogram.total - MODEL.harmless_db**2, 0.01)
        return MODEL.displacement_m_db * math.sqrt(harmful)

    def _follow_scatter(self, nearest_m: float) -> None:
        """Set the priors and the resolution by the scatter that has been learnt."""
        shadowing, shift_m = self._variogram.shadowing, self._shift_m()
        # What all levels share in a room or a corridor grows with what each has for itself.
        by_walls_db = max(math.sqrt(shadowing) - errors.MODEL.open_shadowing_db, 0.1)
        self._model.set_scatter(shadowing, MODEL.local_exponent_per_db * by_walls_db, shift_m)
        share = math.sqrt(self._variogram.total) / (DB_PER_NEPER * errors.MODEL.exponent)
        sharp_m = max(MODEL.sharp_m, share * self._spacing_m / 2)
        # The displacement blurs whatever is finer.
        linear_m = max(MODEL.linear_share * nearest_m, MODEL.least_linear_m, shift_m)
        self.resolution = Resolution(
            sharp_m, MODEL.vague_sharps * sharp_m, linear_m, is_coarse=True
        )


def _unseen_m(hypotheses: Hypotheses) -> float:
    """What the mixture's deviation lacks to cover each solution that is still credible.

    Those are the pose under each grade of odometry, and the places that a search has found. By
    its weight alone, one that is right once in thirty drives would lie far outside the ellipse.
    """
    weights, places = np.exp(hypotheses.log_weight), hypotheses.mean[:, :2] @ (1, 1j)
    weights /= weights.sum()
    squares = weights * (major_axes(hypotheses.covariance)[0] + abs(places - weights @ places) ** 2)
    kinds = 2 * hypotheses.grade + hypotheses.confirmed
    is_crudest = hypotheses.confirmed & (hypotheses.grade == len(GRADES) - 1)
    credible, covered = np.where(is_crudest[:, None], MODEL.crude_cover, MODEL.cover).T
    shares = np.maximum(np.bincount(kinds, weights)[kinds], credible)
    widest = np.bincount(kinds, covered * squares / shares).max()
    return math.sqrt(max(widest - squares.sum(), 0.0))


def _common_step_db(innovation: FloatArray, variance: FloatArray) -> float:
    """By how much all levels have stepped alike, as when a load covers the antenna; mostly 0."""
    common_db = median(innovation)
    is_step = len(innovation) >= 3 and common_db**2 > MODEL.step_sigmas**2 * median(variance)
    return common_db if is_step else 0.0

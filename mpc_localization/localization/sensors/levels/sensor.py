"""The levels of access points as a sensor of the filter."""

import math
from statistics import median

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Site
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import major_axes
from mpc_localization.localization.filter.resolution import Resolution
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE
from mpc_localization.localization.integrity import Evidence
from mpc_localization.localization.sensors.interface import Context, Fit, Report, Sensor
from mpc_localization.localization.sensors.levels.absence import Absence
from mpc_localization.localization.sensors.levels.access_points import AccessPoints, Readings
from mpc_localization.localization.sensors.levels.centroid import weigh_by_centroid
from mpc_localization.localization.sensors.levels.errors import LevelErrors
from mpc_localization.localization.sensors.levels.expected import (
    EXPONENT,
    LEVEL,
    LOSS_PER_M,
    OFFSET,
    WALL_LOSS,
    Expected,
    Slots,
)
from mpc_localization.localization.sensors.levels.grades import OdometryGrades
from mpc_localization.localization.sensors.levels.model import MODEL
from mpc_localization.localization.sensors.levels.place_scores import LevelPlaces
from mpc_localization.localization.sensors.levels.plausibility import Plausibility, common_step_db
from mpc_localization.localization.sensors.levels.reception import SILENCE_S, Reception
from mpc_localization.localization.sensors.levels.region import Region, box_spacing_m
from mpc_localization.localization.sensors.levels.scans import Gatherer, Scan
from mpc_localization.localization.sensors.levels.shadowing import Shadowing
from mpc_localization.localization.sensors.levels.update import (
    correct_robustly,
    follow_correction,
    predicted_variance,
)
from mpc_localization.radio import RssiScan

_FRESH_S = 8.0  # how old a scan may be for the search
_EXPONENT_LIMITS, _WALL_LOSS_LIMITS_DB = (0.8, 6.0), (0.0, 30.0)
_ODD_OFFSET_SIGMAS = 3.5  # worth a warning


class LevelSensor(Sensor):
    """``level = path loss - floor loss + offset + its box's shadowing + noise``, in dB."""

    measures = RssiScan
    lasts_s = SILENCE_S

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        site, distance_m = context.site, context.settings.wifi.shadowing_distance_m
        self._reception, self._gatherer = Reception(site), Gatherer()
        self._table = table = self._reception.table
        self._errors = LevelErrors(context, table)
        self._shadowing = Shadowing(self._errors, context.platform.trail, distance_m)
        self._variogram = self._shadowing.variogram
        self._absence, self._plausibility = Absence(len(table)), Plausibility()
        self._region = Region(site.bounds(), site.walls, table.is_ambiguous, table.places)
        self._grades = None if site.anchors else OdometryGrades(context)  # anchors tell at once
        places = table.positions[np.unique(table.boxes[self._errors.is_home]), :2]
        self._spacing_m = self._typical_m = box_spacing_m(places)
        self.resolution = self._resolve(math.inf)

    @classmethod
    def suits(cls, site: Site) -> bool:
        return bool(len(AccessPoints(site)))

    def observe(self, measurement: RssiScan, hypotheses: Hypotheses) -> Scan | None:
        """Gather readings into a scan."""
        readings = self._reception.hear(measurement)
        if not len(readings) or (scan := self._gatherer.add(measurement.time_s, readings)) is None:
            return None
        self.heard_s, nearest_m = measurement.time_s, math.inf
        self._absence.note(scan.readings.level_dbm)
        if len(hypotheses):
            rows = scan.readings.rows
            self._typical_m = median(self._errors.distances_m(hypotheses, rows).tolist())
            stretched_m = self._errors.distances_m(hypotheses, rows, MODEL.height_stretch)
            nearest_m = min(stretched_m.tolist())
        self.resolution = self._resolve(nearest_m)
        return scan

    def update(self, hypotheses: Hypotheses, observation: Scan, is_trusted: bool) -> Fit:
        errors, shadowing, readings = self._errors, self._shadowing, observation.readings
        shadowing.arrive(hypotheses)
        if self._grades:
            self._grades.advance(hypotheses)
        rows, missing = readings.rows[: errors.most], readings.rows[:0]
        if shadowing.repeats == 1:
            mean_dbm, room = errors.mean_dbm(hypotheses), errors.most - len(rows)
            missing = self._absence.missing(readings.rows, mean_dbm, self._variogram.total, room)
        links = np.concatenate([rows, missing])
        age_s = np.concatenate([readings.age_s[: len(rows)], np.zeros(len(missing))])
        slots, expected = shadowing.predict(hypotheses, links, age_s)

        before = hypotheses.mean.copy()
        log_likelihood, log_ratio = self._use_levels(hypotheses, observation, rows, slots, expected)
        if len(missing):
            silent = expected.jacobian[:, len(rows) :], expected.level_dbm[:, len(rows) :]
            noise = self._variogram.noise
            log_likelihood += self._absence.update(hypotheses, missing, *silent, before, noise)
        if shadowing.repeats == 1:
            log_likelihood += self._use_layout(hypotheses, readings)
        if self._context.platform.model == "wheeled":
            follow_correction(hypotheses, before, KNOWN_YAW_VARIANCE)
        hypotheses.bound(slots.path_loss[EXPONENT], *_EXPONENT_LIMITS)
        hypotheses.bound(slots.path_loss[WALL_LOSS], *_WALL_LOSS_LIMITS_DB)
        hypotheses.bound(slots.path_loss[LOSS_PER_M], MODEL.least_loss_db_m, math.inf)
        log_likelihood[hypotheses.age == 0] = log_likelihood[0]  # the search has weighed those
        return Fit(log_likelihood, Evidence("the levels", log_ratio, can_reject=False))

    def place_model(self, hypotheses: Hypotheses, time_s: float) -> LevelPlaces | None:
        """From the last scan."""
        if (scan := self._gatherer.last) is None or time_s - self.heard_s > _FRESH_S:
            return None
        variance, log_odds = self._variogram.total, self._plausibility.log_odds
        model = LevelPlaces(
            self._errors, hypotheses, scan.readings, self._region, variance, log_odds
        )
        if (major_axes(hypotheses.covariance[:1])[0] > self.resolution.vague_m**2).any():
            model.margins = (-math.inf,) * 3  # the fit at so vague a pose's centre means nothing
        return model

    def doubts(self, time_s: float) -> bool:
        return self._reception.is_too_poor(time_s)

    def seed(self, seeds: Hypotheses) -> None:
        """What an unrelated pose has taught is worth nothing."""
        if self._plausibility.is_unrelated:
            self._parameters.forget(
                seeds, np.r_[self._errors.path_loss, self._errors.own[:, OFFSET]]
            )

    def forget_pose(self, was_given: bool) -> None:
        self._variogram.forget_places()

    def report(self, hypotheses: Hypotheses, time_s: float | None) -> Report:
        report, errors = Report(self._reception.tallies(time_s)), self._errors
        is_alone = not self._context.site.anchors
        if is_alone or self._gatherer.last is not None:
            report.warnings += self._reception.warnings(time_s)
        if not len(hypotheses):
            return report
        values = report.values
        values["level_dbm"], values["exponent"] = errors.close_in_model(hypotheses, self._typical_m)
        values["shadowing_db"] = math.sqrt(self._variogram.shadowing)
        values["noise_db"] = math.sqrt(self._variogram.noise)
        if len(errors.walls) and is_alone:  # with anchors, that name is their echoes'
            values["wall_loss_db"] = self._parameters.value(hypotheses, errors.path_loss[WALL_LOSS])
        report.warnings += [
            f"{self._table.bssids[row]} does not fit its place in the site: moved, or turned down?"
            for row in self._misfits(hypotheses)
        ]
        return report

    def _use_levels(
        self, hypotheses: Hypotheses, scan: Scan, rows: IntArray, slots: Slots, expected: Expected
    ) -> tuple[FloatArray, float]:
        """Update and learn; returns the log likelihood, and the evidence on the best hypothesis."""
        heard = slice(len(rows))
        level_dbm, jacobian = scan.readings.level_dbm[heard], expected.jacobian[:, heard]
        innovation = level_dbm - expected.level_dbm[:, heard]
        # Readings in quick succession share part of their noise.
        noise = self._variogram.noise / np.sqrt(scan.counts[heard]) + expected.unexplained[:, heard]
        variance = noise[0] + predicted_variance(hypotheses.covariance[0], jacobian[0])
        if step_db := common_step_db(innovation[0], variance):
            hypotheses.variances()[:, slots.path_loss[LEVEL]] += step_db**2
        gates = MODEL.low_gate_sigmas, MODEL.high_gate_sigmas
        noise = noise * self._shadowing.redundancy
        log_likelihood = correct_robustly(hypotheses, jacobian, innovation, noise, *gates)
        if (repeats := self._shadowing.repeats) > 1:
            # This makes it a root of the likelihood, so that a parked robot's weights settle.
            log_likelihood += (1 - repeats**-2) / 2 * np.log(noise).sum(axis=1)

        is_fade = innovation[0] < -MODEL.fade_sigmas * np.sqrt(variance)
        self._shadowing.learn(hypotheses, rows, level_dbm, is_fade)
        exponent = self._errors.close_in_model(hypotheses, self._typical_m)[1]
        copies = self._table.copies[rows]
        return log_likelihood, self._plausibility.judge(
            innovation[0] - step_db, variance, copies, exponent
        )

    def _use_layout(self, hypotheses: Hypotheses, readings: Readings) -> FloatArray:
        """Robots drive within the site, and near the loud boxes; returns the log likelihood."""
        table, gone_m = self._table, self._shadowing.gone_m
        share = min(gone_m / MODEL.region_m, 1.0)
        log_likelihood = share * self._region.log_prior(hypotheses.mean[:, :2])
        if table.is_ambiguous or not self._spacing_m or gone_m == math.inf:
            return log_likelihood
        rooms = min(gone_m / MODEL.room_m, 1.0) / self._shadowing.room_passes
        by_walls_m = self._variogram.wall_share * self._errors.shift_m(self._variogram)
        power, is_home = (
            MODEL.centroid_weight * rooms * by_walls_m,
            self._errors.is_home[readings.rows],
        )
        if power and len(rows := readings.rows[is_home]):
            heard = table.positions[rows, :2], readings.level_dbm[is_home], table.copies[rows]
            log_likelihood += weigh_by_centroid(hypotheses, *heard, self._spacing_m, power)
        return log_likelihood

    def _misfits(self, hypotheses: Hypotheses) -> IntArray:
        """The access points of this floor whose levels have long been at odds with the site."""
        offsets_db, variances = self._errors.learnt_offsets(hypotheses, slice(None))
        is_odd = offsets_db**2 > _ODD_OFFSET_SIGMAS**2 * (variances + self._variogram.shadowing / 4)
        # Among walls, a box at the end of a corridor misfits as much as one that was moved.
        walls = max(math.sqrt(self._variogram.shadowing) / (1.5 * MODEL.open_shadowing_db), 1.0)
        is_odd |= self._shadowing.misfit[self._table.boxes] > MODEL.misfit_limit * walls
        return np.flatnonzero(is_odd & self._errors.is_home)

    def _resolve(self, nearest_m: float) -> Resolution:
        """One reading tells a distance to a share that the scatter sets."""
        share = math.sqrt(self._variogram.total) * math.log(10) / (10 * MODEL.exponent)
        sharp_m = max(MODEL.sharp_m, share * self._spacing_m / 2)
        linear_m = MODEL.linear_share * max(nearest_m, MODEL.nearest_m)
        linear_m = max(linear_m, MODEL.linear_shifts * self._errors.shift_m(self._variogram))
        return Resolution(sharp_m, MODEL.vague_sharps * sharp_m, linear_m, is_coarse=True)

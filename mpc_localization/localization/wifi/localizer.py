"""The default localizer for a site that has access points and no anchors."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.geometry import Heading, Pose, Site
from mpc_localization.localization.interface import Integrity, PoseEstimate, Status
from mpc_localization.localization.odometry import OdometryFeed
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.wifi import motion, state
from mpc_localization.localization.wifi.access_points import Readings
from mpc_localization.localization.wifi.base import SILENCE_S, RssiLocalizer
from mpc_localization.localization.wifi.filter import RssiFilter
from mpc_localization.localization.wifi.hypotheses import Hypotheses
from mpc_localization.localization.wifi.search import plausible_tiles
from mpc_localization.localization.wifi.splitting import WIDE_YAW_RAD
from mpc_localization.localization.wifi.trail import UNSEEN_SPEED, Trail

_THINNING_S = 0.5
_REGION_M = 2.0  # of travel, over which being outside the site counts once against a hypothesis
_EASING_S = 0.5
_VAGUE_M = 5.0  # root of the position's total variance
_ADRIFT_M = 15.0
_LEAST_ALTERNATIVE = 0.1
_LIKELY_CARRIED = 0.5


class WifiLocalizer(RssiLocalizer):
    """Starts, feeds and judges an :class:`RssiFilter`.

    The pose is the mean of all hypotheses, and the covariance spans them. One scan can move that
    mean by a metre, so while there is odometry the correction is eased in, and what is still owed
    is added to the covariance.
    """

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._site, self._settings = site, settings.wifi
        super().__init__(site, settings)

    def status(self) -> Status:
        """The integrity state, what has been learnt, and which access points look wrong."""
        rssi_filter, values = self._filter, self._tallies()
        if self._has_pose:
            mean = rssi_filter.bank.weights @ rssi_filter.bank.means
            values |= {
                "level_dbm": mean[state.LEVEL],
                "exponent": mean[state.EXPONENT],
                "shadowing_db": math.sqrt(rssi_filter.variogram.shadowing),
                "noise_db": math.sqrt(rssi_filter.variogram.noise),
                "odometry_scale": 1 + mean[state.SCALE],
                "odometry_drift_deg_m": -math.degrees(mean[state.CURVATURE]),
                "hypotheses": len(rssi_filter.bank),
                "searches": self._searches,
            }
            if len(self._site.walls) and self._settings.use_walls:
                values["wall_loss_db"] = mean[state.WALL_LOSS]
        warnings = self._radio_warnings() + [
            f"{self._table.bssids[row]} does not fit its place in the site: moved, or turned down?"
            for row in rssi_filter.suspects()
        ]
        numbers = {name: float(value) for name, value in values.items()}
        return Status(self._integrity, numbers, tuple(warnings))

    def turn_back(self) -> None:
        """Go on through the same measurements the other way in time, with all that was learnt."""
        self._odometry = OdometryFeed()
        self._trail.is_reversed = not self._trail.is_reversed

    def _forget(self) -> None:
        self._filter = RssiFilter(self._site, self._table, self._settings, self._mounting.height_m)
        self._trail = Trail()
        self._integrity = Integrity.INITIALISING
        self._lag_m = np.zeros(2)
        self._thinned_s = self._corrected_s = -math.inf
        self._searches = 0

    def _start_at(self, pose: Pose, covariance: FloatArray) -> None:
        self._filter.start_at(pose, covariance)
        self._integrity, self._lag_m = Integrity.TRACKING, np.zeros(2)
        self._corrected_s = -math.inf

    def _note_step(self, time_s: float, step: Pose | None) -> None:
        self._trail.extend(time_s, step)

    def _move(self, step: Pose | None, span_s: float) -> None:
        self._lag_m *= math.exp(-span_s / _EASING_S)
        if step is None:
            motion.coast(self._filter.bank, span_s)
        elif any(step):
            self._filter.drive(step)
        if len(bank := self._filter.bank) > 1:
            travel_m = UNSEEN_SPEED * span_s if step is None else math.hypot(step.x, step.y)
            log_prior = self._coarse.region.log_prior(bank.means[:, state.POSITION])
            bank.weigh(min(travel_m / _REGION_M, 1.0) * log_prior)

    def _use_heading(self, heading: Heading, sigma_rad: float) -> None:
        self._filter.use_heading(heading.yaw_rad, sigma_rad)

    def _use_readings(self, time_s: float, readings: Readings) -> None:
        before = self._position()
        eases = self._has_pose and self._odometry.is_live(time_s)
        if time_s - self._corrected_s > SILENCE_S and self._is_adrift():
            self._has_pose, self._integrity = False, Integrity.LOST
        self._correct(readings)
        self._corrected_s = time_s
        if time_s - self._thinned_s >= _THINNING_S:
            self._filter.bank, self._thinned_s = self._filter.bank.thinned(), time_s
        if eases:
            self._lag_m += before - self._position()

    def _is_adrift(self) -> bool:
        """Whether the pose has grown so vague that a search does better than an update."""
        bank = self._filter.bank
        variance = np.trace(bank.covariances[bank.best, state.POSITION, state.POSITION])
        return self._has_pose and self._coarse.ready and variance > _ADRIFT_M**2

    def _position(self) -> FloatArray:
        return self._filter.bank.weights @ self._filter.bank.means[:, state.POSITION]

    def _correct(self, readings: Readings) -> None:
        if not self._has_pose:
            if self._coarse.ready:
                self._filter.start_in(plausible_tiles(self._coarse))
                self._filter.use_levels(self._coarse.pooled(), self._trail, watchful=False)
                self._has_pose = True
        elif not self._filter.use_levels(readings, self._trail):
            self._searches += 1
            self._filter.doubt(plausible_tiles(self._coarse))
            self._filter.use_levels(readings, self._trail, watchful=False)

    def _estimate(self, time_s: float) -> PoseEstimate:
        pose, covariance = self._base_pose(self._filter.bank)
        alternatives = self._alternatives()
        self._judge(covariance, bool(alternatives))
        pose = Pose(pose.x + float(self._lag_m[0]), pose.y + float(self._lag_m[1]), pose.yaw)
        covariance[:2, :2] += np.outer(self._lag_m, self._lag_m)
        return PoseEstimate(time_s, pose, covariance, self._integrity, alternatives)

    def _base_pose(self, bank: Hypotheses) -> tuple[Pose, FloatArray]:
        mean, covariance = bank.moments()
        return self._mounting.to_base(Pose(*mean.tolist()), (covariance + covariance.T) / 2)

    def _alternatives(self) -> tuple[tuple[Pose, float], ...]:
        """Each distinct place that is likely, where there are several."""
        bank = self._filter.bank
        likely = [
            (rows, share)
            for rows in bank.places
            if (share := float(bank.weights[rows].sum())) >= _LEAST_ALTERNATIVE
        ]
        if len(likely) < 2:
            return ()
        return tuple((self._base_pose(bank.take(rows))[0], share) for rows, share in likely)

    def _judge(self, covariance: FloatArray, ambiguous: bool) -> None:
        bank = self._filter.bank
        needs_yaw = self._odometry.heard and covariance[2, 2] > WIDE_YAW_RAD**2
        if bank.weights @ bank.carried > _LIKELY_CARRIED:
            self._integrity, bank.carried[:] = Integrity.LOST, 0.0
        elif self._integrity in (Integrity.INITIALISING, Integrity.LOST) and (
            ambiguous or needs_yaw
        ):
            pass  # the search goes on
        elif ambiguous or needs_yaw or np.trace(covariance[:2, :2]) > _VAGUE_M**2:
            self._integrity = Integrity.DEGRADED
        else:
            self._integrity = Integrity.DEGRADED if self._too_few_heard() else Integrity.TRACKING

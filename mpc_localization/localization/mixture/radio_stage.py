"""What one anchor's paths or range do to the hypotheses."""

import math
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Pose, RayTracer, wrap_angle
from mpc_localization.localization.interface import AnchorView
from mpc_localization.localization.mixture.channel.model import Channel, Hearing
from mpc_localization.localization.mixture.channel.novelty import Novelty, echo_share
from mpc_localization.localization.mixture.channel.sounding import Sounding
from mpc_localization.localization.mixture.hypotheses import Hypotheses
from mpc_localization.localization.mixture.integrity import LOOSE_M, Monitor
from mpc_localization.localization.mixture.parameters import Parameters
from mpc_localization.localization.mixture.platform import Platform
from mpc_localization.localization.mixture.population import NEWBORN_UPDATES, Population
from mpc_localization.localization.mixture.search.seeding import Seeder
from mpc_localization.localization.mixture.summary import summarise
from mpc_localization.localization.mixture.updates.paths import PathOutcome, PathUpdate
from mpc_localization.localization.mixture.updates.ranges import RangeUpdate
from mpc_localization.localization.mixture.updates.ray_table import RayTable
from mpc_localization.localization.mixture.updates.rssi import RssiAid
from mpc_localization.localization.mounting import Mounting
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.radio import Paths, Range

_TEMPER = 0.5  # unmapped echoes persist, so snapshots are not the independent witnesses they seem
_LEAST_NOVELTY = 0.3  # for the weights: a parked robot must still find itself
_DOUBTFUL_LESSON = 0.3
_LEAST_DUE = 0.5  # detections; an anchor that should not be heard says nothing of the pose
_WIDEST_M, _WIDEST_RESOLUTIONS, _WIDEST_UNAMBIGUOUS_M = 0.13, 0.4, 0.7
_SEARCHED_AREA_M2 = 50.0
_VIEW_LASTS_S = 2.0


class _Sight(NamedTuple):
    """Where the antenna was at an anchor's last update, and the rays that were found there."""

    time_s: float
    pose: FloatArray
    rows: IntArray
    found: FloatArray


class RadioStage:
    """Search if need be, update each hypothesis, weigh them, and thin them out."""

    def __init__(
        self,
        tracer: RayTracer,
        settings: LocalizerSettings,
        parameters: Parameters,
        platform: Platform,
        monitor: Monitor,
        rssi: RssiAid,
    ) -> None:
        self._mounting = mounting = Mounting(settings.antenna)
        self._parameters, self._platform = parameters, platform
        self._monitor, self._rssi = monitor, rssi
        self._table = table = RayTable(tracer, parameters, mounting.height_m)
        self.channel = Channel(math.radians(settings.field_of_view_deg))
        self.seeder = Seeder(table, parameters, self.channel, platform, mounting.height_m)
        self.paths = PathUpdate(table, parameters, self.channel, mounting)
        self.ranges = RangeUpdate(tracer.site, parameters, mounting.height_m)
        self.novelty = Novelty()
        self._population = Population()
        self._sights: dict[int, _Sight] = {}
        self._last_s: float | None = None

    def restart_at(self, pose: Pose, covariance: FloatArray, time_s: float) -> Hypotheses:
        """Take the user's word for the antenna's pose."""
        hypotheses = self.seeder.given(pose, covariance)
        self._monitor.vouch(time_s, bool(hypotheses.confirmed[0]))
        self.channel.detection.forget_rays()
        return hypotheses

    def apply(self, hypotheses: Hypotheses, measurement: Paths | Range) -> None:
        """Use one measurement; empty and frozen ones change nothing."""
        if isinstance(measurement, Paths) and not len(measurement):
            return
        novelty, gone_m = self.novelty.of(measurement, self._platform.travel_m)
        if not novelty:
            return
        time_s, monitor = measurement.time_s, self._monitor
        span_s, self._last_s = (0.0 if self._last_s is None else time_s - self._last_s), time_s
        self._parameters.tick(hypotheses, span_s)
        heard = (
            measurement
            if isinstance(measurement, Range)
            else self.channel.hear(Sounding.of(measurement))
        )
        self.seeder.remember(hypotheses, heard)
        if len(hypotheses):
            self._population.prepare(hypotheses, _widest_m(heard), self._platform.needs_yaw)
        if monitor.wants_search(time_s) if len(hypotheses) else self.seeder.can_start(time_s):
            self._search(hypotheses, time_s)
        if not len(hypotheses):
            return

        trust = np.where(hypotheses.age < NEWBORN_UPDATES, 1.0, novelty)
        if isinstance(heard, Range):
            evidence = merit = self.ranges.apply(hypotheses, heard, trust)
            is_usable = True
        else:
            outcome = self._use_paths(hypotheses, heard, trust, gone_m)
            evidence, merit = outcome.evidence, outcome.evidence - outcome.handicap
            is_usable = max(outcome.due[0].sum(), outcome.found[0].sum()) > _LEAST_DUE
        # What fits no hypothesis at all is junk, and must not choose between them.
        say = (1 + math.tanh(merit.max() / 2)) / 2
        hypotheses.log_weight += _TEMPER * say * np.maximum(trust, _LEAST_NOVELTY) * merit
        best = hypotheses.log_weight.argmax()
        monitor.hear(measurement.anchor, time_s, float(evidence[best]), is_usable)
        self._population.settle(hypotheses, span_s, say)

    def views(self, time_s: float | None, half_view_rad: float) -> list[AnchorView]:
        """The rays at each anchor's last update."""
        views = []
        for anchor_id, sight in self._sights.items():
            if time_s is not None and time_s - sight.time_s <= _VIEW_LASTS_S:
                x, y, yaw = sight.pose
                rays = self._table.tracer.trace(anchor_id, (x, y, self._mounting.height_m))
                associated = np.isin(self._table.rows_of(rays), sight.rows[sight.found > 0.5])
                azimuth = np.arctan2(rays.arrival[:, 1], rays.arrival[:, 0])
                in_view = (
                    np.abs(wrap_angle(azimuth - yaw - self._mounting.yaw_rad)) <= half_view_rad
                )
                views.append(AnchorView(sight.time_s, rays, associated, in_view))
        return views

    def _use_paths(
        self, hypotheses: Hypotheses, hearing: Hearing, trust: FloatArray, gone_m: float
    ) -> PathOutcome:
        lesson = float(trust[0]) * (hypotheses.age[0] > NEWBORN_UPDATES)
        if not (hypotheses.confirmed[0] and self._monitor.fits_well):
            lesson *= _DOUBTFUL_LESSON
        is_newborn = hypotheses.age < NEWBORN_UPDATES
        echo_trust = np.where(is_newborn, 1.0, echo_share(gone_m, hearing.resolution_m))
        outcome = self.paths.apply(hypotheses, hearing, trust, echo_trust, lesson)
        sounding, pose = hearing.sounding, hypotheses.mean[0, :3].copy()
        sight = _Sight(sounding.time_s, pose, outcome.rows[0], outcome.found[0])
        self._sights[sounding.anchor] = sight
        return outcome

    def _search(self, hypotheses: Hypotheses, time_s: float) -> None:
        log_odds = self._monitor.log_odds_elsewhere
        summary = summarise(hypotheses, True) if len(hypotheses) else None

        def log_prior(points: FloatArray) -> FloatArray:
            """Anywhere that the levels allow, and above all within a pose that has grown vague."""
            prior = self._rssi.log_prior(time_s, points) + log_odds
            if summary is None or summary.standing.sigma_m < LOOSE_M:
                return prior
            covariance, apart = summary.covariance[:2, :2], points - summary.pose[:2]
            squared = np.einsum("pi,pi->p", apart @ np.linalg.inv(covariance), apart)
            area_m2 = 2 * math.pi * math.sqrt(np.linalg.det(covariance))
            return np.logaddexp(prior, math.log(_SEARCHED_AREA_M2 / area_m2) - squared / 2)

        is_calm = self._monitor.is_calm
        self._population.admit(
            hypotheses, self.seeder.search(hypotheses, time_s, log_prior, is_calm)
        )
        self._monitor.searched(time_s)


def _widest_m(heard: Hearing | Range) -> float:
    """The deviation of position up to which one Gaussian can be trusted to pair rays and paths."""
    if isinstance(heard, Range) or len(heard.sounding.quantities) > 1:
        return _WIDEST_UNAMBIGUOUS_M
    return max(_WIDEST_M, _WIDEST_RESOLUTIONS * heard.resolution_m)

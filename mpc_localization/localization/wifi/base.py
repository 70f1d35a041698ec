"""What the two Wi-Fi localizers share: checks, time, odometry steps and the screening of scans."""

import abc
import math

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Site
from mpc_localization.localization.checks import MeasurementCheck, start_covariance
from mpc_localization.localization.interface import AnchorView, PoseEstimate
from mpc_localization.localization.mounting import Mounting
from mpc_localization.localization.odometry import OdometryFeed
from mpc_localization.localization.settings import LocalizerSettings
from mpc_localization.localization.wifi.access_points import Readings, check_finite
from mpc_localization.localization.wifi.coarse import CoarseRssi
from mpc_localization.radio import RssiScan
from mpc_localization.recording import Measurement

SILENCE_S = 20.0  # NetworkManager may scan as seldom as every 8 s
_HEADING_SIGMA_RAD = 0.05


class RssiLocalizer(abc.ABC):
    """Takes levels, odometry and headings, and passes over other measurements.

    Subclasses work with the antenna's position and the base's yaw.
    """

    def __init__(self, site: Site, settings: LocalizerSettings) -> None:
        self._mounting = Mounting(settings.antenna)
        self._check = MeasurementCheck(site)
        self._coarse = CoarseRssi(site, settings.wifi, settings.antenna.z)
        self._table = self._coarse.access_points
        if not len(self._table):
            causes = "".join(f"; {warning}" for warning in self._table.layout_warnings[:-1])
            raise InputError(f"the site has no access points to work from{causes}")
        self.reset()

    def reset(self) -> None:
        """Forget the pose, the time and all that was learnt."""
        self._odometry = OdometryFeed()
        self._coarse.clear()
        self._time_s: float | None = None
        self._first_s = math.inf
        self._has_pose = self._just_set = False
        self._forget()

    def set_pose(self, pose: Pose, covariance: FloatArray | None = None) -> None:
        """Start from ``pose`` at the next measurement."""
        self._start_at(*self._mounting.to_antenna(pose, start_covariance(pose, covariance)))
        self._has_pose = self._just_set = True

    def update(self, measurement: Measurement) -> PoseEstimate | None:
        """The pose at the measurement's stamp, or ``None`` before the first fix."""
        self._check(measurement, self._time_s)
        if isinstance(measurement, RssiScan):
            check_finite(measurement)
        self._advance(measurement)
        if isinstance(measurement, RssiScan):
            if len(readings := self._coarse.hear(measurement)):
                self._use_readings(measurement.time_s, readings)
        elif isinstance(measurement, Heading) and self._has_pose:
            self._use_heading(measurement, measurement.sigma_rad or _HEADING_SIGMA_RAD)
        return self._estimate(measurement.time_s) if self._has_pose else None

    def views(self) -> list[AnchorView]:
        """Nothing: levels have no rays to show."""
        return []

    def _advance(self, measurement: Measurement) -> None:
        time_s = measurement.time_s
        if isinstance(measurement, Odometry):
            step = self._odometry.take(measurement)
        else:
            step = self._odometry.carry_on(time_s)
        step = None if step is None else self._mounting.step(step)
        if self._has_pose and not self._just_set and self._time_s is not None:
            self._move(step, time_s - self._time_s)
        self._time_s, self._first_s, self._just_set = time_s, min(self._first_s, time_s), False
        self._note_step(time_s, step)

    def _places_heard(self) -> int:
        recent = self._coarse.heard_s > (self._time_s or 0.0) - SILENCE_S
        return len(set(self._table.boxes[recent].tolist()))

    def _too_few_heard(self) -> bool:
        waited = self._time_s is not None and self._time_s - self._first_s > SILENCE_S
        return self._table.is_ambiguous or (waited and self._places_heard() < 3)

    def _radio_warnings(self) -> list[str]:
        warnings, heard = self._coarse.warnings(), self._places_heard()
        if not heard and self._table.left_out["unknown"]:
            warnings.append("none of the access points being heard is in the site")
        elif not heard and self._too_few_heard():
            warnings.append(f"no access point was heard in the last {SILENCE_S:g} s")
        elif heard < 3 and self._too_few_heard() and not self._table.is_ambiguous:
            warnings.append("fewer than three access points are being heard")
        return warnings

    def _tallies(self) -> dict[str, float]:
        return {
            "access_points_heard": float(self._places_heard()),
            "odometry_resets": float(self._odometry.resets),
            **{f"{cause}_readings": float(count) for cause, count in self._table.left_out.items()},
        }

    def _note_step(self, time_s: float, step: Pose | None) -> None:  # noqa: B027
        """See each step, also before the first fix."""

    @abc.abstractmethod
    def _forget(self) -> None: ...

    @abc.abstractmethod
    def _start_at(self, pose: Pose, covariance: FloatArray) -> None: ...

    @abc.abstractmethod
    def _move(self, step: Pose | None, span_s: float) -> None: ...

    @abc.abstractmethod
    def _use_heading(self, heading: Heading, sigma_rad: float) -> None: ...

    @abc.abstractmethod
    def _use_readings(self, time_s: float, readings: Readings) -> None: ...

    @abc.abstractmethod
    def _estimate(self, time_s: float) -> PoseEstimate: ...

"""What a localizer refuses, before it touches its state."""

import math

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Site
from mpc_localization.radio import Paths, Range, RssiScan, Tdoa
from mpc_localization.recording import Measurement

MAX_COORDINATE_M = 1e8  # leaves room for UTM
MAX_LENGTH_M = 1e5
MIN_LENGTH_M = -5.0  # a radio with too much delay taken off reads below zero near its anchor
MAX_LEVEL_DB = 500.0
MAX_START_SIGMA = 1e3
DEFAULT_START_SIGMA = (0.1, 0.1, 0.1)
MIN_START_SIGMA = 0.01


class MeasurementCheck:
    """Raises ``InputError`` for a measurement that is not finite, late, or from nowhere."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._anchors = {anchor.id for anchor in site.anchors}

    def __call__(self, measurement: Measurement, last_time_s: float | None) -> None:
        time_s = measurement.time_s
        if not math.isfinite(time_s):
            raise InputError(f"{type(measurement).__name__}: the stamp is {time_s}")
        if last_time_s is not None and time_s < last_time_s:
            raise InputError(f"{_named(measurement)} comes after {last_time_s:.3f} s")
        if isinstance(measurement, (Range, Paths)) and measurement.anchor not in self._anchors:
            self._site.anchor(measurement.anchor)  # raises, and lists the known ones
        if isinstance(measurement, Tdoa):
            for anchor in {measurement.reference, *measurement.anchors} - self._anchors:
                self._site.anchor(anchor)
        if fault := fault_of(measurement):
            raise InputError(f"{_named(measurement)}: {fault}")


def _named(measurement: Measurement) -> str:
    return f"{type(measurement).__name__} at {measurement.time_s:.3f} s"


def fault_of(measurement: Measurement) -> str:
    """What is wrong with a measurement's values; empty if nothing is."""
    if isinstance(measurement, Odometry):
        return _pose_fault(measurement.pose)
    if isinstance(measurement, Heading):
        sigma = measurement.sigma_rad
        if sigma is not None and not 0 <= sigma < MAX_START_SIGMA:
            return f"the deviation is {sigma}"
        finite = abs(measurement.yaw_rad) < MAX_COORDINATE_M
        return "" if finite else f"the yaw is {measurement.yaw_rad}"
    if (arm := getattr(measurement, "mounting", None)) and not math.hypot(*arm) < MAX_LENGTH_M:
        return f"the mounting is {arm}"
    if isinstance(measurement, Tdoa):
        finite = sum(map(abs, measurement.differences_m)) < MAX_LENGTH_M
        return "" if finite else "a difference is not finite or out of range"
    if isinstance(measurement, Range):
        possible = MIN_LENGTH_M < measurement.range_m < MAX_LENGTH_M
        return "" if possible else f"the range is {measurement.range_m} m"
    if isinstance(measurement, RssiScan):
        finite = math.isfinite(measurement.rssi_dbm.sum() + measurement.age_s.sum())
        return "" if finite else "a value is not finite"
    return _paths_fault(measurement)


def _pose_fault(pose: Pose) -> str:
    (x, y, yaw), most = pose, MAX_COORDINATE_M
    finite = abs(x) < most and abs(y) < most and abs(yaw) < most
    return "" if finite else f"the pose {tuple(pose)} is not finite or out of range"


def _paths_fault(paths: Paths) -> str:
    if not len(paths):
        return ""
    if paths.is_relative:
        return "the radios share no clock, so the lengths are relative and give no place"
    lengths_m = paths.length_m  # argmin is far quicker than min, and finds NaN too
    shortest_m, longest_m = lengths_m.item(lengths_m.argmin()), lengths_m.item(lengths_m.argmax())
    if not MIN_LENGTH_M < shortest_m <= longest_m < MAX_LENGTH_M:
        return "a length is not finite or out of range"
    if paths.bandwidth_hz is not None and not 0 < paths.bandwidth_hz < math.inf:
        return f"the bandwidth is {paths.bandwidth_hz} Hz"
    # NaN is allowed in the other columns: it marks a value that one path lacks.
    for name in ("gain_db", "snr_db", "aoa_az_rad", "aoa_el_rad", "aod_az_rad", "aod_el_rad"):
        column = getattr(paths, name)
        if column is not None and np.count_nonzero(np.abs(column) > MAX_LEVEL_DB):
            return f"{name} is infinite or out of range"
    return ""


def start_covariance(pose: Pose, covariance: FloatArray | None) -> FloatArray:
    """The (3, 3) covariance to start from: zero variances are widened, absurd input is refused."""
    if fault := _pose_fault(pose):
        raise InputError(f"start pose: {fault}")
    given = np.zeros((3, 3)) if covariance is None else np.array(covariance, float)
    if given.shape != (3, 3):
        raise InputError(f"start pose: the covariance must be 3 x 3, not {given.shape}")
    if not (np.abs(given) <= MAX_START_SIGMA**2).all():
        raise InputError("start pose: the covariance is not finite or absurdly large")
    tolerance = 1e-6 * np.abs(given).max()
    if np.abs(given - given.T).max() > tolerance or np.linalg.eigvalsh(given)[0] < -tolerance:
        raise InputError("start pose: the covariance is not symmetric and positive")
    widening = np.where(np.diag(given) > 0, MIN_START_SIGMA, DEFAULT_START_SIGMA) ** 2
    return (given + given.T) / 2 + np.diag(widening + tolerance)

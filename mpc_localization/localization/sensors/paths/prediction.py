"""What each hypothesis expects of a snapshot, and how each ray would pair with each path."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.geometry import wrap_angle
from mpc_localization.kernels import compiled
from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.state import KNOWN_YAW_VARIANCE, YAW
from mpc_localization.localization.motion.mounting import Mounting
from mpc_localization.localization.sensors.paths.association import Pairings
from mpc_localization.localization.sensors.paths.channel.clutter import angle_span
from mpc_localization.localization.sensors.paths.channel.detection import DetectionProbability
from mpc_localization.localization.sensors.paths.channel.model import Channel, Detections
from mpc_localization.localization.sensors.paths.channel.sounding import AOA_AZ, AOD_AZ, AOD_EL
from mpc_localization.localization.sensors.paths.channel.walls import Met
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.expected import Expected, expect
from mpc_localization.localization.sensors.paths.ray_table import RayRows, RayTable
from mpc_localization.localization.sensors.paths.unresolved import Blend, blend


@dataclass(frozen=True)
class LengthModel:
    """Variances that a ray's course adds to its length."""

    reflector: float = 0.03**2  # by way of furniture, which is no point
    # For each wall after the first. The way round a corner is then as strong, and a little longer.
    detour: float = 0.05**2


MODEL = LengthModel()
# Of a plan's rays, that furniture leaves. Which ones is learnt only under a confirmed pose; until
# the first, the right pose would lose to any that expects few rays.
_UNHIDDEN_SHARE = 0.6


class Prediction(NamedTuple):
    """For B hypotheses and K rays.

    Attributes:
        met: what the walls on each ray's way do to it.
        margin_db: (B, K) how far above the floor it should be.
        due: (B, K) the probability that a typical ray like it is among the paths.
        direct_shadow_db: (B,) what the wearer's body takes from the direct ray.
    """

    rays: RayRows
    expected: Expected
    blend: Blend
    met: Met
    margin_db: FloatArray
    due: FloatArray
    direct_shadow_db: FloatArray


class Predictor:
    """Joins the plan's rays and the channel model."""

    def __init__(
        self, table: RayTable, errors: PathErrors, channel: Channel, mounting: Mounting
    ) -> None:
        self._anchors = {anchor.id: anchor for anchor in table.tracer.site.anchors}
        self._table, self._errors = table, errors
        self._channel, self._mounting = channel, mounting

    def predict(self, hypotheses: Hypotheses, detections: Detections) -> Prediction:
        """Lengths, angles, gains and chances of detection."""
        sounding, channel = detections.sounding, self._channel
        rays = self._table.near(sounding.anchor, hypotheses.mean[:, :2])
        anchor = self._anchors[sounding.anchor]
        expected = expect(hypotheses, self._errors, rays, anchor, self._mounting, sounding)
        is_oriented = hypotheses.covariance[:, YAW, YAW] < KNOWN_YAW_VARIANCE
        power_db = channel.levels.power_db(anchor.id)
        gain_db, direct_db, *losses = _gains(
            channel, rays, expected, is_oriented, power_db, sounding.is_ranged
        )
        met = Met(*losses)
        blended = blend(expected, gain_db, met.open_share, detections.resolution_m)
        margin_db, due = _dues(
            channel.detection, detections, blended, rays.presence, met.open_share
        )
        # A chip merges many rays, of which some or other will arrive.
        if not (sounding.is_ranged or channel.detection.is_taught):
            due[~hypotheses.confirmed] *= _UNHIDDEN_SHARE
        return Prediction(rays, expected, blended, met, margin_db, due, direct_db)

    def pair(self, detections: Detections, prediction: Prediction) -> Pairings:
        """All that association needs. From here on, the expected lengths are the blended ones."""
        channel, quantities = self._channel, detections.sounding.quantities
        of_clutter = _clutter_variances(quantities)
        residual, variance = _residuals(MODEL, detections, prediction, of_clutter)
        rows, capacity = prediction.rays.rows, self._table.capacity
        detection = channel.detection.of_rays(rows, prediction.due, capacity)
        fitness = channel.fitness(detections, prediction.blend.gain_db, prediction.met.variance)
        return Pairings(prediction.expected.jacobian, residual, variance, detection, fitness)


@compiled
def _gains(
    channel: Channel,
    rays: RayRows,
    expected: Expected,
    is_oriented: BoolArray,
    power_db: float,
    is_ranged: bool,
) -> tuple[FloatArray, ...]:
    """Each ray's gain, the body's shadow on the direct one, and the fields of ``Met``."""
    levels, met = channel.levels, channel.walls.of(rays.passed, rays.bounced)
    gain_db = levels.open_gain_db(expected.distance_m, rays.wall_bounces, rays.level_bounces)
    gain_db += power_db - met.loss_db
    if is_ranged:  # the loudest ray sets the chip's gain
        loudest = np.where(rays.presence * met.open_share > 0.5, gain_db, -np.inf).argmax(axis=1)
        gain_db += np.take_along_axis(met.loss_db, loudest[:, None], axis=1)
    shadow_db = is_oriented[:, None] * levels.shadow_db(expected.bearing_rad)
    direct_db = np.take_along_axis(shadow_db, expected.distance_m.argmin(axis=1)[:, None], 1)
    return gain_db + shadow_db, direct_db[:, 0], *met


@compiled
def _dues(
    detection: DetectionProbability,
    detections: Detections,
    blended: Blend,
    presence: FloatArray,
    open_share: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    margin_db = detections.margin_db(blended.length_m, blended.gain_db)
    return margin_db, detection.typical(margin_db) * blended.share * presence * open_share


@functools.cache
def _clutter_variances(quantities: tuple[int, ...]) -> FloatArray:
    """At which an angle fits a ray just as well as it fits clutter."""
    return np.square([angle_span(quantity) for quantity in quantities]) / (2 * math.pi)


@compiled
def _residuals(
    model: LengthModel,
    detections: Detections,
    prediction: Prediction,
    clutter_variance: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    sounding, rays, blended = detections.sounding, prediction.rays, prediction.blend
    value, jacobian = prediction.expected.value, prediction.expected.jacobian
    value[:, 0], jacobian[:, 0] = blended.length_m, blended.length_jacobian
    residual = sounding.value[:, None, :] - value[..., None]
    ray_variance = np.zeros(value.shape)
    ray_variance[:, 0] = blended.variance + model.reflector * (1 - rays.known_course)
    ray_variance[:, 0] += model.detour * (rays.passed[..., 1:] >= 0).sum(axis=2)
    variance = detections.variance[:, None, :] + ray_variance[..., None]
    for row, quantity in enumerate(sounding.quantities[1:], start=1):
        if quantity in (AOA_AZ, AOD_AZ):
            residual[:, row] = wrap_angle(residual[:, row])
        unknown = sounding.missing[row] | (
            (rays.known_course[..., None] == 0) & (quantity in (AOD_AZ, AOD_EL))
        )
        residual[:, row][unknown], variance[:, row][unknown] = 0.0, clutter_variance[row]
    return residual, variance

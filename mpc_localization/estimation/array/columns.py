"""Fitted paths as the columns of :class:`Paths`."""

from typing import Any

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.estimation.array.manifold import angles_of, vectors_of
from mpc_localization.estimation.array.model import (
    ANGLES,
    AOA,
    AOD,
    DOPPLER,
    LENGTH,
    RX_CURVATURE,
    TX_CURVATURE,
    Model,
    PathSet,
)
from mpc_localization.estimation.array.reliability import Assessment
from mpc_localization.estimation.array.wavefront import lead
from mpc_localization.geometry import wrap_angle
from mpc_localization.radio import SPEED_OF_LIGHT


def path_columns(
    model: Model, paths: PathSet, assessment: Assessment, scale: float
) -> dict[str, Any]:
    """What the arrays can observe; gains are the channel's own, for data divided by ``scale``."""
    geometry = paths.geometry.copy()
    geometry[:, ANGLES] = wrap_angle(geometry[:, ANGLES])
    variance = np.zeros_like(geometry)
    variance[:, model.free] = np.einsum("pii->pi", assessment.covariance)[:, : len(model.free)]
    tones = model.tones
    folded_m = geometry[:, LENGTH] // tones.window_m * tones.window_m * tones.repeats
    columns: dict[str, Any] = {
        "length_m": geometry[:, LENGTH] - folded_m,
        "length_sigma_m": np.sqrt(variance[:, LENGTH]),
        "snr_db": _decibels(assessment.snr),
    }
    turns = geometry[:, LENGTH] / model.wavelength_m
    turns -= folded_m * model.aperture.frequency_hz[0] / SPEED_OF_LIGHT
    turns -= geometry[:, DOPPLER] * (model.rx.middle_s + model.tx.middle_s)
    factor = np.exp(2j * np.pi * turns)
    for name, end, part, curvature in (
        ("aoa", model.rx, AOA, RX_CURVATURE),
        ("aod", model.tx, AOD, TX_CURVATURE),
    ):
        directions = end.ambiguity.fold(geometry[:, part])
        factor /= end.manifold.scale(directions)
        sigma = np.sqrt(variance[:, part] + end.ambiguity.variance(directions, assessment.evidence))
        if not model.is_plain:  # lengths and angles are stated at the origin, not at the centroid
            centroid_m = end.manifold.centroid_m
            offset_m = np.linalg.norm(centroid_m)
            is_near = offset_m < 2 * end.wavefront.radius_m
            bend = geometry[:, curvature] * is_near
            plane_m, lead_m, _ = (one[:, 0] for one in lead(-centroid_m[None], directions, bend))
            is_wide = len(model.nodes_hz) > 1
            columns["length_m"] -= is_wide * lead_m
            factor *= np.exp(2j * np.pi * ((not is_wide) * lead_m - plane_m) / model.wavelength_m)
            directions = angles_of(vectors_of(directions) + np.outer(bend, centroid_m))
            sigma = np.sqrt(sigma**2 + is_near * offset_m**2 * variance[:, [curvature]])
        for index, angle in enumerate(("az", "el")):
            if end.coverage.reported[index]:
                columns[f"{name}_{angle}_rad"] = directions[:, index]
                columns[f"{name}_{angle}_sigma_rad"] = np.minimum(sigma[:, index], np.pi)
    if DOPPLER in model.free:
        columns["doppler_hz"] = geometry[:, DOPPLER]
        columns["doppler_sigma_hz"] = np.sqrt(variance[:, DOPPLER])

    weights, scale_db = paths.weights * factor[:, None, None], 20 * np.log10(scale)
    flat = weights.reshape(len(paths), model.weight_count)
    columns["gain_db"] = scale_db + _decibels((np.abs(flat) ** 2).sum(axis=1))
    columns["phase_rad"] = np.angle(flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)])
    if model.weight_count > 1:
        for received, sent in np.ndindex(model.polarisations):
            pair = model.tx.manifold.polarisations[sent] + model.rx.manifold.polarisations[received]
            columns[f"gain_{pair}_db"] = scale_db + _decibels(
                np.abs(weights[:, received, sent]) ** 2
            )
            columns[f"phase_{pair}_rad"] = np.angle(weights[:, received, sent])
    return columns


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))

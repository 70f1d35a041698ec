"""A second opinion on the side of a line of clear anchors.

Without odometry, their ranges cannot tell a platform that crosses the line from one that turns
back at it. The other anchors do not object, since a range that is too long passes for blocked.
"""

import cmath
import math

import numpy as np

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.mirroring import mirror_image
from mpc_localization.localization.sensors.ranges.model import MODEL


def add_mirror_twin(
    hypotheses: Hypotheses, places: list[complex], scatter_m: float, is_walker: bool
) -> None:
    """If the best hypothesis is near a line through these anchors, and its image fits them too."""
    if len(places) < 2:
        return
    anchors, positions = np.array(places), hypotheses.mean[:, :2] @ np.array([1, 1j])
    here = positions.item(0)
    distances_m = np.abs(anchors - here)
    weights = np.maximum(distances_m, 1.0) ** -2  # a far anchor hardly tells the sides apart
    centre = complex(weights @ anchors / weights.sum())
    azimuth = cmath.phase(weights @ (anchors - centre) ** 2) / 2
    normal = 1j * cmath.rect(1, azimuth)
    across_m, axis = ((here - centre) / normal).real, np.array([normal.real, normal.imag])
    sigma_m = math.sqrt(axis @ hypotheses.covariance[0, :2, :2] @ axis)
    if not MODEL.twin_clear_sigmas * sigma_m < abs(across_m) < MODEL.twin_near_sigmas * sigma_m:
        return
    image = here - 2 * across_m * normal
    misfit_m = np.abs(np.abs(anchors - image) - distances_m).max()
    is_new = np.abs(positions - image).min() > abs(across_m)
    if is_new and misfit_m < MODEL.twin_misfit_scatters * scatter_m:
        twin = mirror_image(hypotheses, centre, azimuth, is_walker)
        twin.discount(math.log(MODEL.twin_odds))
        hypotheses.extend(twin)

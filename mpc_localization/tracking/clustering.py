"""Clusters with one peak each, on the principle of Lai et al. (2019, section III.A)."""

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.radio import NO_TRACK, Paths
from mpc_localization.tracking.features import (
    ANGLES,
    AOA_EL,
    AOD_EL,
    AZIMUTHS,
    ELEVATIONS,
    GAIN,
    LENGTH,
    METRES_PER_NS,
    difference,
    features,
    track_ids,
)
from mpc_localization.tracking.settings import ClusterSettings

# A cluster reaches this many deviations, as a root mean square over the angles.
REACH_SIGMAS = 2.5
# Angles that agree to within this are equal: a little over the paper's 2.1 degrees of error.
SAME_ANGLE_RAD = np.radians(2.5)
# A ray that is far from a cursor in delay, yet hardly weaker, is a peak of its own.
SLOWEST_DECAY_DB_PER_M = 2.5
# For choosing between cursors: the means of the paper's Table I, with room for their spread.
DIFFUSE_LEVEL_DB = -7.0
DIFFUSE_DECAY_DB_PER_M = 13.0
DIFFUSE_LEVEL_SIGMA_DB = 6.0
PRECURSOR_COST = 2.0


def find_clusters(paths: Paths, settings: ClusterSettings | None = None) -> IntArray:
    """For each path, the row of its cluster's cursor; a cursor names itself.

    From the strongest path down, a path becomes a cursor unless a stronger cursor lies within
    reach. Each of the others joins the cursor that it most likely scattered from. A path that is
    on a track is always a cursor. Without gains or angles, every path is a cluster of its own.
    """
    settings = settings or ClusterSettings()
    points = features(paths)
    own = np.arange(len(paths))
    if not (np.isfinite(points[:, GAIN]).any() and np.isfinite(points[:, ANGLES]).any()):
        return own
    offset = difference(points[None, :], points[:, None])  # [cursor, member]
    offset[..., AZIMUTHS] *= np.cos(np.nan_to_num(points[:, None, ELEVATIONS]))
    angles_known = np.isfinite(offset[..., ANGLES]).sum(axis=-1)
    angle_squares = np.nansum(offset[..., ANGLES] ** 2, axis=-1)
    angle_cost = angle_squares / np.radians(settings.angle_deg) ** 2
    within = (
        (angle_cost < REACH_SIGMAS**2 * angles_known)
        & (np.abs(offset[..., LENGTH]) < settings.delay_ns * METRES_PER_NS)
        & (offset[..., GAIN] <= -SLOWEST_DECAY_DB_PER_M * np.abs(offset[..., LENGTH]))
        & ~_same_ray_bounced(points, offset)
    )
    strongest_first = np.argsort(-points[:, GAIN], kind="stable")
    if _is_direct(points, direct := strongest_first[0]):
        # Nothing scatters the direct path: it takes in only the estimator's echoes of itself.
        within[direct] &= angle_squares[direct] < SAME_ANGLE_RAD**2 * angles_known[direct]

    cursor = np.zeros(len(paths), bool)
    covered = np.zeros(len(paths), bool)
    tracked = track_ids(paths) != NO_TRACK
    for row in strongest_first:
        if tracked[row] or not covered[row]:
            cursor[row] = True
            covered |= within[row]
    cost = np.where(within & cursor[:, None], angle_cost + _level_cost(offset), np.inf)
    return np.where(cursor, own, np.argmin(cost, axis=0))


def _is_direct(points: FloatArray, strongest: int) -> bool:
    """The direct path is the strongest and the first, and rises as much as it is seen to fall."""
    first = points[strongest, LENGTH] <= np.nanmin(points[:, LENGTH])
    tilted = abs(points[strongest, AOA_EL] + points[strongest, AOD_EL]) > 2 * SAME_ANGLE_RAD
    return bool(first and not tilted)


def _same_ray_bounced(points: FloatArray, offset: FloatArray) -> BoolArray:
    """[cursor, member]: whether the two are one ray, with and without floor or ceiling bounces.

    Such a bounce keeps both azimuths and leaves the ray equally steep at both ends, which a
    diffuse ray does only by rare chance. This is what keeps direct and ceiling paths apart.
    """
    steepness = np.abs(points[:, ELEVATIONS])
    specular = np.abs(steepness[:, 0] - steepness[:, 1]) < SAME_ANGLE_RAD
    same_azimuths = (np.abs(offset[..., AZIMUTHS]) < SAME_ANGLE_RAD).all(axis=-1)
    other_elevation = (np.abs(offset[..., ELEVATIONS]) > 2 * SAME_ANGLE_RAD).any(axis=-1)
    return specular[None, :] & same_azimuths & other_elevation


def _level_cost(offset: FloatArray) -> FloatArray:
    """How badly a member's gain fits the decay (4) from a cursor, as a squared score."""
    expected_db = DIFFUSE_LEVEL_DB - DIFFUSE_DECAY_DB_PER_M * np.abs(offset[..., LENGTH])
    misfit = (offset[..., GAIN] - expected_db) / DIFFUSE_LEVEL_SIGMA_DB
    return misfit**2 + PRECURSOR_COST * (offset[..., LENGTH] < 0)

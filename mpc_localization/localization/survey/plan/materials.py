"""What each wall takes from a ray, from the paths that a finished adjustment has matched."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import WallMaterial
from mpc_localization.localization.models.path_errors import spreading_db
from mpc_localization.localization.survey.adjustment.echoes import Echoes
from mpc_localization.localization.survey.adjustment.state import State

OPAQUE_DB = 40.0
_NAMES = "pass_loss_db", "reflection_loss_db", "excess_length_m"
_LEAST_PATHS = 25
_LEAST_RELIABILITY = 0.5
_OPAQUE_SHARE = 0.05  # of the direct rays through a wall, that chance alone matches
_SCATTER_DB, _USUAL_LOSS_DB, _LOSS_SIGMA_DB = 4.0, 7.0, 8.0
_GAIN_CONTROL_SIGMA_DB = 10.0  # between soundings; a chip scales each one anew


def find_materials(state: State, echoes: Echoes) -> tuple[WallMaterial, ...]:
    """One for each wall that enough paths have met. What the site states is left as it is."""
    fit, measured, site = echoes.fit, echoes.measured, state.site()
    predicted = fit.predicted
    count, bodies = len(site.walls), np.append(echoes.tracer(state).bodies[0], -1)
    is_sure = echoes.reliability > _LEAST_RELIABILITY
    is_used = is_sure[predicted.image[fit.pairs.ray]] & (predicted.order[fit.pairs.ray] <= 2)
    pairs = fit.pairs.select(is_used & np.isfinite(measured.gain_db[fit.pairs.path]))
    if len(pairs.ray) < _LEAST_PATHS or not count:
        return ()
    passed = _incidence(predicted.passes[pairs.ray], count)
    bounced = _incidence(bodies[predicted.walls[pairs.ray]], count)
    level_bounces = predicted.order[pairs.ray] - np.asarray(bounced.sum(axis=1)).ravel()
    losses_db = _fit_losses(
        sparse.hstack([passed, bounced, level_bounces[:, None]]).tocsr(),
        predicted.sounding[pairs.ray],
        measured.gain_db[pairs.path] + spreading_db(measured.length_m[pairs.path]),
    )
    # Only a direct ray is strong enough for its absence to say that nothing passes.
    is_lone = (predicted.order == 0) & ((predicted.passes >= 0).sum(axis=1) == 1)
    wall_of = predicted.passes.max(axis=1, initial=-1)
    materials = []
    stated = {name: bodies[list(site.stated(name))] for name in _NAMES}
    for wall in np.unique(bodies[:-1]).tolist():
        known: dict[str, float] = {}
        direct = np.flatnonzero(is_lone & (wall_of == wall))
        if len(direct) >= _LEAST_PATHS and np.isin(direct, fit.pairs.ray).mean() < _OPAQUE_SHARE:
            known["pass_loss_db"] = OPAQUE_DB
        elif passed[:, wall].nnz >= _LEAST_PATHS:
            known["pass_loss_db"] = losses_db[wall]
            known["excess_length_m"] = state.values[state.unknowns.excess_columns[wall]]
        if bounced[:, wall].nnz >= _LEAST_PATHS:
            known["reflection_loss_db"] = losses_db[count + wall]
        known = {name: value for name, value in known.items() if wall not in stated[name]}
        if known:
            x, y = site.walls[wall].reshape(2, 2).mean(axis=0).tolist()
            rounded = {
                name: round(max(float(value), 0.0), 1 if name.endswith("db") else 3)
                for name, value in known.items()
            }
            materials.append(WallMaterial((x, y), **rounded))
    return tuple(materials)


def _incidence(met: IntArray, count: int) -> sparse.csc_matrix:
    """(R, count): how often each ray meets each wall, from (R, n) walls padded with -1."""
    ray, column = np.nonzero(met >= 0)
    return sparse.csc_matrix((np.ones(len(ray)), (ray, met[ray, column])), (len(met), count))


def _fit_losses(
    meetings: sparse.csr_matrix, sounding: IntArray, level_db: FloatArray
) -> FloatArray:
    """Ridge regression of ``level = its sounding's level - meetings @ losses``."""
    own = _incidence(np.unique(sounding, return_inverse=True)[1][:, None], len(np.unique(sounding)))
    target_db = level_db + _USUAL_LOSS_DB * np.asarray(meetings.sum(axis=1)).ravel()
    design = sparse.hstack([-_LOSS_SIGMA_DB * meetings, _GAIN_CONTROL_SIGMA_DB * own])
    scaled = lsqr(design, target_db - target_db.mean(), damp=_SCATTER_DB)[0]
    return _USUAL_LOSS_DB + _LOSS_SIGMA_DB * scaled[: meetings.shape[1]]

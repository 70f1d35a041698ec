"""All rays that a site predicts along a route, and how their lengths depend on the site."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Rays, RayTracer, segments, wrap_angle
from mpc_localization.geometry.beams import NO_WALL
from mpc_localization.localization.models import paths
from mpc_localization.localization.models.path_errors import AOA_AZ, AOD_AZ, LENGTH
from mpc_localization.localization.survey.adjustment.unknowns import OFFSET, YAW, SiteUnknowns

_POINTS_AT_ONCE = 500  # each has a number for every image


@dataclass(frozen=True, eq=False)
class Predictions:
    """R rays of S soundings; those of sounding s are rows ``starts[s]`` to ``starts[s + 1]``.

    Attributes:
        sounding: (R,) the sounding of each ray.
        image: (R,) its virtual anchor, counted from 0 over all anchors; behind walls it is another.
        length_m: (R,) as it would be measured, with the anchor's offset and the walls' excess.
        aoa_rad, aod_rad: (R,) azimuths in the antenna's and the anchor's frame.
        by_place: (R, 2) the length's gradient by the antenna's x and y.
        by_site: (R, unknowns) the length's gradient by the site's numbers.
    """

    starts: IntArray
    sounding: IntArray
    anchor: IntArray
    image: IntArray
    order: IntArray
    walls: IntArray
    passes: IntArray
    length_m: FloatArray
    aoa_rad: FloatArray
    aod_rad: FloatArray
    by_place: FloatArray
    by_site: sparse.csr_matrix


def predict(
    tracer: RayTracer,
    unknowns: SiteUnknowns,
    values: FloatArray,
    anchor_ids: IntArray,
    antennas: FloatArray,
    field_of_view_rad: float,
    muted_walls: ArrayLike = (),
) -> Predictions:
    """Trace from (S,) anchors to their antennas, given as (S, 4) rows of x, y, z and yaw."""
    keys = anchor_ids.tolist()
    rays, sounding = _traced(tracer, anchor_ids, antennas[:, :3])
    start = np.array([unknowns.anchor(key) for key in keys])[sounding]
    sources = values[start[:, None] + np.arange(2)]
    departure, by_error = paths.mirror(
        tracer.site.walls, sources, rays.walls, rays.vertical, rays.passes
    )
    excess_m = np.append(values[unknowns.excess_columns], 0.0)[rays.passes].sum(axis=1)
    images = np.column_stack([rays.images - antennas[sounding, :3], departure, excess_m])
    levels = np.abs(rays.vertical)
    quantities, slopes = paths.predict_all(images, rays.order - levels, levels)
    aoa = wrap_angle(quantities[:, AOA_AZ] - antennas[sounding, 3])
    aod = wrap_angle(quantities[:, AOD_AZ] - values[start + YAW])
    gradient = np.einsum("ri,riq->rq", slopes, by_error)
    is_muted = np.isin(rays.walls, muted_walls).any(axis=1)
    kept = np.flatnonzero((np.abs(aoa) <= field_of_view_rad / 2) & ~is_muted)
    image_keys = start * 2**32 + 2 * rays.ids + (rays.passes >= 0).any(axis=1)
    return Predictions(
        starts=np.searchsorted(sounding[kept], np.arange(len(keys) + 1)),
        sounding=sounding[kept],
        anchor=anchor_ids[sounding[kept]],
        image=np.unique(image_keys[kept], return_inverse=True)[1],
        order=rays.order[kept],
        walls=rays.walls[kept],
        passes=rays.passes[kept],
        length_m=(quantities[:, LENGTH] + values[start + OFFSET])[kept],
        aoa_rad=aoa[kept],
        aod_rad=aod[kept],
        by_place=-slopes[kept, :2],
        by_site=_by_site(tracer.site.walls, unknowns, rays, gradient, start)[kept],
    )


def _traced(tracer: RayTracer, anchor_ids: IntArray, points: FloatArray) -> tuple[Rays, IntArray]:
    """All rays, and their soundings, which rise."""
    parts, soundings = [], []
    for key in np.unique(anchor_ids).tolist():
        own = np.flatnonzero(anchor_ids == key)
        for rows in np.array_split(own, len(own) // _POINTS_AT_ONCE + 1):
            rays, row = tracer.virtual_anchors(key).trace_all(points[rows])
            parts.append(rays)
            soundings.append(rows[row])
    order = np.argsort(sounding := np.concatenate(soundings), kind="stable")
    names = [name for name in vars(parts[0]) if name not in ("anchor", "point")]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(rays, name) for rays in parts])[order] for name in names
    }
    return dataclasses.replace(parts[0], **arrays), sounding[order]


def _by_site(
    walls: FloatArray,
    unknowns: SiteUnknowns,
    rays: Rays,
    gradient: FloatArray,
    anchor_columns: IntArray,
) -> sparse.csr_matrix:
    """From the (R, Q) gradient by the errors of ``paths.mirror``. A wall moves by its two ends."""
    ray, bounce = np.nonzero(rays.walls != NO_WALL)
    wall, every = rays.walls[ray, bounce], np.arange(len(gradient))
    by_shift = gradient[ray, 2 * bounce] / 2
    by_turn = gradient[ray, 2 * bounce + 1] / segments.segment_lengths(walls)[wall]
    by_end = np.column_stack([by_shift - by_turn, by_shift + by_turn])
    by_corner = by_end[:, :, None] * segments.supporting_lines(walls)[wall, None, :2]
    passing, place = np.nonzero(rays.passes >= 0)
    entries = [
        (passing, unknowns.excess_columns[rays.passes[passing, place]], np.ones(len(passing))),
        (np.repeat(ray, 4), unknowns.wall_columns[wall].ravel(), by_corner.ravel()),
        (every, np.full_like(every, unknowns.floor), gradient[:, -2]),
        (every, np.full_like(every, unknowns.ceiling), gradient[:, -1]),
        (every, anchor_columns + OFFSET, np.ones(len(every))),
        *((every, anchor_columns + axis, -rays.departure[:, axis]) for axis in range(3)),
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_matrix((values, (rows, columns)), shape=(len(every), len(unknowns)))

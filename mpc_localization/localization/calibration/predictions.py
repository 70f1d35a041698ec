"""All rays that a site predicts along a route, and how their lengths depend on the site."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.geometry import Rays, RayTracer, segments, wrap_angle
from mpc_localization.geometry.beams import NO_WALL
from mpc_localization.geometry.rays import azimuth_elevation, floor_and_ceiling_bounces
from mpc_localization.localization.calibration.unknowns import OFFSET, SiteUnknowns
from mpc_localization.radio import Paths, Range

Sounding = Paths | Range


@dataclass(frozen=True, eq=False)
class Predictions:
    """R rays of S soundings; those of sounding s are rows ``starts[s]`` to ``starts[s + 1]``.

    Attributes:
        sounding: (R,) the sounding of each ray.
        image: (R,) its virtual anchor, counted from 0 over all anchors; behind walls it is another.
        length_m: (R,) as it would be measured, with the anchor's offset.
        aoa_rad, aod_rad: (R,) azimuths in the antenna's and the anchor's frame.
        arrival: (R, 3) in the map frame; the length's gradient by the antenna is its negative.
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
    arrival: FloatArray
    by_site: sparse.csr_matrix


def predict(
    tracer: RayTracer,
    unknowns: SiteUnknowns,
    soundings: Sequence[Sounding],
    antennas: FloatArray,
    field_of_view_rad: float,
    muted_walls: ArrayLike = (),
) -> Predictions:
    """Trace to the antenna of each sounding, given as (S, 4) rows of x, y, z and yaw."""
    site = tracer.site
    traced = [tracer.trace(s.anchor, at[:3]) for s, at in zip(soundings, antennas, strict=True)]
    sounding = np.repeat(np.arange(len(traced)), [len(rays) for rays in traced])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(rays, name) for rays in traced])

    def of_anchor(values: list[float]) -> np.ndarray:
        return np.array(values)[sounding]

    anchors = [site.anchor(s.anchor) for s in soundings]
    arrival, departure, order = joined("arrival"), joined("departure"), joined("order")
    aoa = wrap_angle(azimuth_elevation(arrival)[0] - antennas[sounding, 3])
    aod = wrap_angle(azimuth_elevation(departure)[0] - of_anchor([a.yaw_rad for a in anchors]))
    lengths = joined("length_m") + of_anchor([a.length_offset_m for a in anchors])
    is_range = of_anchor([isinstance(s, Range) for s in soundings])
    is_walled = (joined("passes") >= 0).any(axis=1)
    is_heard = (np.abs(aoa) <= field_of_view_rad / 2) & ~np.isin(joined("walls"), muted_walls).any(
        1
    )
    kept = np.flatnonzero(np.where(is_range, (order == 0) & ~is_walled, is_heard))
    anchor_columns = of_anchor([unknowns.anchor(a.id) for a in anchors])
    anchor_ids = of_anchor([a.id for a in anchors])[kept]
    image_keys = anchor_columns[kept] * 2**32 + (2 * joined("ids") + is_walled)[kept]
    return Predictions(
        starts=np.searchsorted(sounding[kept], np.arange(len(traced) + 1)),
        sounding=sounding[kept],
        anchor=anchor_ids,
        image=np.unique(image_keys, return_inverse=True)[1],
        order=order[kept],
        walls=joined("walls")[kept],
        passes=joined("passes")[kept],
        length_m=lengths[kept],
        aoa_rad=aoa[kept],
        aod_rad=aod[kept],
        arrival=arrival[kept],
        by_site=_gradients(tracer, unknowns, traced, anchor_columns)[kept],
    )


def _gradients(
    tracer: RayTracer, unknowns: SiteUnknowns, traced: Sequence[Rays], anchor_columns: IntArray
) -> sparse.csr_matrix:
    """By Fermat's principle a length changes only through the motion of its ends and mirrors."""
    walls, vertical, arrival, departure = (
        np.concatenate([getattr(rays, name) for rays in traced])
        for name in ("walls", "vertical", "arrival", "departure")
    )
    bounces = [tracer.wall_bounces(rays) for rays in traced]
    along = np.concatenate([bounce.along for bounce in bounces])
    gradient = np.concatenate([bounce.length_gradient for bounce in bounces])

    ray, bounce = np.nonzero(walls != NO_WALL)
    wall, share = walls[ray, bounce], along[ray, bounce]
    pull = gradient[ray, bounce, None] * segments.supporting_lines(tracer.site.walls)[wall, :2]
    by_corner = np.column_stack([1 - share, share])[:, :, None] * pull[:, None, :]

    floors, ceilings = floor_and_ceiling_bounces(vertical)
    steepness = 2 * np.abs(arrival[:, 2])
    every = np.arange(len(walls))
    entries = [
        (np.repeat(ray, 4), unknowns.wall_columns[wall].ravel(), by_corner.ravel()),
        (every, np.full_like(every, unknowns.floor), -floors * steepness),
        (every, np.full_like(every, unknowns.ceiling), ceilings * steepness),
        (every, anchor_columns + OFFSET, np.ones(len(every))),
        *((every, anchor_columns + axis, -departure[:, axis]) for axis in range(3)),
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sparse.csr_matrix((values, (rows, columns)), shape=(len(every), len(unknowns)))

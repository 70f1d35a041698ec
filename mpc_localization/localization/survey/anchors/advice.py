"""What a drive leaves open about the anchors, and where to drive next."""

import math

import numpy as np

from mpc_localization.arraytypes import ComplexArray, FloatArray
from mpc_localization.geometry import Anchor, Site
from mpc_localization.localization.survey.adjustment.motion import places
from mpc_localization.localization.survey.results import Placement

_UNSURE_M, _UNSURE_SCATTERS = 0.25, 2.0  # a deviation beyond both calls for more driving
_DETOUR_M = 3.0  # how far from the route a proposed place may lie
_CLEARANCE_M = 1.0  # from the anchor, which hangs on something
_ROUTE_PLACES, _BEARINGS = 40, 12


def where_next(
    anchor: Anchor, placement: Placement, site: Site, track: ComplexArray, scatter_m: float
) -> tuple[float, float] | None:
    """For an anchor that is not sure, the place near the ``track`` that would tell most."""
    if placement.twin is None and placement.worst_m < max(_UNSURE_M, _UNSURE_SCATTERS * scatter_m):
        return None
    place = complex(*anchor.position[:2])
    candidates = _within_reach(site, track)
    away = candidates - place
    if placement.twin is not None:
        gain = np.abs(np.abs(candidates - complex(*placement.twin)) - np.abs(away))
    else:  # the variance of position that a range from there would remove
        unit = away / np.maximum(np.abs(away), _CLEARANCE_M)
        rows = np.column_stack([-unit.real, -unit.imag, 0 * unit.real, np.ones(len(unit))])
        cross = rows @ placement.covariance
        gain = (cross[:, :2] ** 2).sum(axis=1) / ((cross * rows).sum(axis=1) + scatter_m**2)
    best = candidates[np.where(np.abs(away) > _CLEARANCE_M, gain, 0.0).argmax()]
    return float(best.real), float(best.imag)


def warning_on(anchor: Anchor, placement: Placement) -> str | None:
    """A sentence on an anchor that is not sure."""
    if placement.next_place is None:
        return None
    if placement.twin is not None:
        return (
            f"anchor {anchor.id} is ambiguous: its mirror image at {_text(placement.twin)} "
            "fits too, since a straight drive leaves its side open. Drive off that line, "
            f"to either side, such as to {_text(placement.next_place)}"
        )
    return (
        f"anchor {anchor.id} is known only to {placement.worst_m:.2f} m. Drive nearer to it and "
        f"around it, such as to {_text(placement.next_place)}"
    )


def _within_reach(site: Site, track: ComplexArray) -> ComplexArray:
    """Places beside the route; where some lie among the site's walls and anchors, those alone."""
    along = track[:: math.ceil(len(track) / _ROUTE_PLACES), None]
    candidates = (along + _DETOUR_M * np.exp(2j * np.pi * np.arange(_BEARINGS) / _BEARINGS)).ravel()
    points: FloatArray = np.column_stack([candidates.real, candidates.imag])
    is_inside = places(points.clip(*site.bounds())) == candidates
    return candidates[is_inside] if is_inside.sum() > len(along) else candidates


def _text(place: tuple[float, float]) -> str:
    return f"({place[0]:.1f}, {place[1]:.1f})"

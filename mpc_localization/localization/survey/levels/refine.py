"""Alternates between the model and the survey, and writes the outcome into the site."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.geometry import AccessPoint, PathLoss, Site, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.models.levels.access_points import AccessPoints
from mpc_localization.localization.models.levels.site_prior import SitePrior
from mpc_localization.localization.survey.levels.model import Model, fit_model
from mpc_localization.localization.survey.levels.placing import Found, Placer
from mpc_localization.localization.survey.levels.residuals import with_level_map
from mpc_localization.localization.survey.levels.samples import gather
from mpc_localization.radio import RssiScan

_LEAST_SAMPLES = 12
_MOST_SURVEYED = 300
_MOST_MAP_SAMPLES, _MOST_MAP_CELLS = 60_000, 600  # in all, and of one BSSID
_MOST_NAMED = 6
_SURE_M = 5.0
_SEEMING_M = 1.0  # by which its pattern and surroundings shift where a source seems to be
# A moved access point spoils the first model, which hides it, so the first round asks for less.
_MOVED_NATS = (3.5, 8.0)
_LEAST_MOVE_M = 2.0
_USUAL_HEIGHT_M = 2.5


def calibrate_wifi(
    site: Site,
    scans: Iterable[RssiScan],
    trajectory: Trajectory,
    antenna: AntennaSettings | None = None,
    height_m: float | None = None,
    makes_map: bool = False,
    route_doubts: FloatArray | None = None,
) -> tuple[Site, list[str]]:
    """The site with path loss, offsets and surveyed access points, and lines on what changed.

    ``trajectory`` holds the base's known poses. An access point that the site lacks is added
    once it is placed to 5 m; one whose levels rule out its listed place is moved. Heights cannot
    be told from a drive in a plane: new access points get ``height_m``, or the listed ones' median.
    ``route_doubts`` are rows of x, y and the trajectory's deviation there.
    """
    scans, antenna = list(scans), antenna or AntennaSettings()
    heard = gather(scans, trajectory, antenna)
    samples = {bssid: found for bssid, found in heard.items() if len(found) >= _LEAST_SAMPLES}
    if not samples:
        raise InputError(
            "no access point was heard along 6 m or more of known poses: drive further, and "
            "check that the poses and the scans share one clock"
        )
    table = AccessPoints(site)
    listed = dict(zip(table.bssids, table.positions, strict=True))
    if height_m is None:
        height_m = float(np.median(table.positions[:, 2])) if listed else _USUAL_HEIGHT_M
    loudest = sorted(samples, key=lambda bssid: -samples[bssid].level_dbm.max())[:_MOST_SURVEYED]

    prior = _site_prior(site, table.is_ambiguous, trajectory)

    trusted = {bssid: place for bssid, place in listed.items() if bssid in samples}
    model = fit_model(trusted, samples, site.walls)
    for moved_nats in _MOVED_NATS:
        found = {}
        for bssid in loudest:
            placer = Placer(samples[bssid], model, site.walls, prior)
            if bssid not in listed:
                found[bssid] = placer.search(height_m)
            elif elsewhere := _elsewhere(placer, listed[bssid], moved_nats):
                found[bssid] = elsewhere
        placed = {bssid: new.position for bssid, new in found.items() if new.sigma_m <= _SURE_M}
        kept = {bssid: place for bssid, place in trusted.items() if bssid not in found}
        model = fit_model(kept | placed, samples, site.walls)
        if not found:
            break
    if not model.offsets_db:
        raise InputError(
            f"none of the {len(samples)} access points heard could be placed to {_SURE_M:g} m: "
            "drive past them on more than one side"
        )

    found = {bssid: _doubted(one, route_doubts) for bssid, one in found.items()}
    lines = _model_lines(model, bool(len(site.walls)))
    for bssid in sorted(model.offsets_db.keys() | (found.keys() & listed.keys())):
        lines.append(f"{bssid}: {_verdict(listed.get(bssid), found.get(bssid), model, bssid)}")
    if unheard := sorted(listed.keys() - samples.keys()):
        names = ", ".join(unheard[:_MOST_NAMED]) + ", ..." * (len(unheard) > _MOST_NAMED)
        lines.append(f"{len(unheard)} heard too little, and left where they were: {names}")
    if unplaced := len(heard.keys() - listed.keys() - placed.keys()):
        lines.append(f"{unplaced} more BSSIDs could not be placed to {_SURE_M:g} m: not added")
    site = _refined(site, model, placed)
    if not makes_map:
        return site, lines
    most = min(_MOST_MAP_SAMPLES // len(site.access_points), _MOST_MAP_CELLS)
    dense = gather(scans, trajectory, antenna, most, drops_outliers=False)
    site, map_lines = with_level_map(site, dense)
    return site, lines + map_lines


def _doubted(found: Found, route_doubts: FloatArray | None) -> Found:
    sigma_m = math.hypot(found.sigma_m, _SEEMING_M)
    if route_doubts is not None:
        nearest = np.hypot(*(route_doubts[:, :2] - found.position[:2]).T).argmin()
        sigma_m = math.hypot(sigma_m, route_doubts[nearest, 2])
    return dataclasses.replace(found, sigma_m=sigma_m)


def _site_prior(site: Site, is_ambiguous: bool, trajectory: Trajectory) -> SitePrior:
    """The site, and the drive where that goes beyond it."""
    points = trajectory.poses[:, :2]
    if len(site.walls) or site.access_points:
        points = np.vstack([points, site.bounds()])
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return SitePrior(box, site.walls, is_ambiguous)


def _elsewhere(placer: Placer, listed: FloatArray, nats: float) -> Found | None:
    """Where the access point is, if that fits so much better than its listed place."""
    found = placer.search(listed[2])
    ruled_out = found.score - placer.scores(listed[None])[0] > nats
    return found if ruled_out and math.dist(found.position, listed) > _LEAST_MOVE_M else None


def _refined(site: Site, model: Model, placed: dict[str, FloatArray]) -> Site:
    surveyed = {
        bssid: AccessPoint(bssid, tuple(place.round(2).tolist())) for bssid, place in placed.items()
    }
    listed = {point.bssid for point in site.access_points}
    points = [surveyed.get(point.bssid, point) for point in site.access_points]
    points += [surveyed[bssid] for bssid in sorted(surveyed.keys() - listed)]
    level, exponent, wall_loss = model.values.round(2).tolist()
    shadowing_db = round(math.sqrt(model.scatter.variance * model.scatter.share), 2)
    return dataclasses.replace(
        site,
        access_points=tuple(
            dataclasses.replace(p, offset_db=round(model.offsets_db.get(p.bssid, p.offset_db), 2))
            for p in points
        ),
        level_map=None,  # it held what another model missed
        path_loss=PathLoss(level, max(exponent, 0.5), shadowing_db, max(wall_loss, 0.0)),
    )


def _model_lines(model: Model, has_walls: bool) -> list[str]:
    (level, exponent, wall_loss), sigmas = model.values, np.sqrt(np.diag(model.covariance))
    variance, share, distance_m = model.scatter
    walls = f", {wall_loss:.1f} +- {sigmas[2]:.1f} dB a wall" if has_walls else ""
    return [
        f"path loss: {level:.1f} +- {sigmas[0]:.1f} dBm at 1 m, "
        f"exponent {exponent:.2f} +- {sigmas[1]:.2f}{walls}",
        f"shadowing: {math.sqrt(variance * share):.1f} dB, lasting about {distance_m:g} m "
        "(wifi.shadowing_distance_m)",
    ]


def _verdict(listed: FloatArray | None, found: Found | None, model: Model, bssid: str) -> str:
    if bssid not in model.offsets_db:
        return "does not fit its listed place, and no other is sure; left as it was"
    offset = f"offset {model.offsets_db[bssid]:+.1f} dB"
    if found is None:
        return offset
    change = "added at" if listed is None else f"moved {math.dist(listed, found.position):.1f} m to"
    x, y, _ = found.position
    return f"{change} x {x:.1f}, y {y:.1f} +- {found.sigma_m:.1f} m, {offset}"

"""Refining a site from one recording."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Heading, Odometry, Pose, Site, Trajectory
from mpc_localization.localization import Integrity, LocalizerSettings, smooth
from mpc_localization.localization.calibration.adjustment import Adjustment
from mpc_localization.localization.calibration.chance import control
from mpc_localization.localization.calibration.changes import Changes, discovery_line
from mpc_localization.localization.calibration.levels import calibrate_wifi
from mpc_localization.localization.calibration.materials import find_materials
from mpc_localization.localization.calibration.predictions import Sounding
from mpc_localization.localization.calibration.reflectors import find_reflectors
from mpc_localization.localization.calibration.route import Route
from mpc_localization.localization.calibration.search import best_fit, fit_without
from mpc_localization.localization.calibration.unknowns import SiteUnknowns
from mpc_localization.radio import Paths, Range, RssiScan
from mpc_localization.recording import Measurement

MAX_MEASUREMENTS = 500_000
MOST_SOUNDINGS = 1500  # more add time, and little else
_LEAST_SOUNDINGS = 10
_LEAST_TRAVEL_M = 1.0
_LARGE_MOVE_M = 0.1  # after one, the route is worth finding again on the better site
_MOST_ROUNDS = 2
_CHANCE = (
    "the plan fits no better than chance, so the site is left as it was: "
    "is it the right one, and is antenna.z right?"
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The refined site, and lines that say what moved; each ``+-`` is one standard deviation."""

    site: Site
    notes: tuple[str, ...]


def calibrate(
    site: Site,
    measurements: Iterable[Measurement],
    settings: LocalizerSettings | None = None,
    *,
    truth: Trajectory | None = None,
    initial_pose: Pose | None = None,
) -> Calibration:
    """Refine walls, heights, anchors and the Wi-Fi model, and add reflectors that the plan lacks.

    Without ``truth`` the route is estimated too, and the result keeps the frame of ``site``.
    """
    settings = settings or LocalizerSettings()
    items = _collect(measurements)
    known = {anchor.id for anchor in site.anchors}
    soundings = [item for item in items if isinstance(item, Paths | Range)]
    scans = [item for item in items if isinstance(item, RssiScan)]
    if soundings and not any(sounding.anchor in known for sounding in soundings):
        site.anchor(soundings[0].anchor)  # raises, and names the site's anchors
    if not soundings and not scans:
        raise InputError("the recording holds no radio data: no snapshots, paths, ranges or RSSI")
    if not soundings and truth is None:
        raise InputError("calibrating Wi-Fi alone needs known poses: give the truth (--truth)")

    notes: list[str] = []
    route = truth
    if soundings:
        heard = [sounding for sounding in soundings if sounding.anchor in known]
        site, notes, route = _refine(site, items, heard, settings, truth, initial_pose)
    if scans and route is not None:
        try:
            site, wifi_notes = calibrate_wifi(site, scans, truth or route, settings.antenna)
        except InputError as error:
            if not soundings:
                raise
            wifi_notes = [f"Wi-Fi is left as it was: {error}"]
        notes += wifi_notes
    return Calibration(site, tuple(notes))


def _collect(measurements: Iterable[Measurement]) -> list[Measurement]:
    items = []
    for item in measurements:
        items.append(item)
        if len(items) > MAX_MEASUREMENTS:
            raise InputError(f"calibration takes at most {MAX_MEASUREMENTS:,} measurements")
    return items


def _refine(
    site: Site,
    items: Sequence[Measurement],
    soundings: Sequence[Sounding],
    settings: LocalizerSettings,
    truth: Trajectory | None,
    initial_pose: Pose | None,
) -> tuple[Site, list[str], Trajectory]:
    odometry = Trajectory.from_stamped((i.time_s, i.pose) for i in items if isinstance(i, Odometry))
    headings = Trajectory.from_stamped(
        (i.time_s, Pose(yaw=i.yaw_rad)) for i in items if isinstance(i, Heading)
    )
    unknowns = SiteUnknowns(
        site, len(site.walls) > 0 and any(isinstance(s, Paths) for s in soundings)
    )
    values = unknowns.drawn
    for _ in range(_MOST_ROUNDS):
        guess = truth or _trusted_route(unknowns.site(values), items, settings, initial_pose)
        has_pose = guess.covers([sounding.time_s for sounding in soundings])
        used = _thinned(list(itertools.compress(soundings, has_pose)))
        stamps = np.unique([sounding.time_s for sounding in used])
        _require_a_drive(len(used), guess.at(stamps) if len(used) else np.zeros((0, 3)))
        poses = Trajectory(stamps, guess.at(stamps))
        route = Route(len(unknowns), poses, odometry, headings, is_known=truth is not None)
        adjustment, fit = best_fit(Adjustment(unknowns, values, route, used, settings))
        moved_m, values = np.abs(adjustment.values - values).max(), adjustment.values
        if moved_m < _LARGE_MOVE_M:
            break
    verdict = control(adjustment.predict(1), adjustment.measured, len(site.walls))
    if verdict.is_chance:
        return site, [_CHANCE], Trajectory(route.time_s, route.poses)
    if verdict.unsupported.any():
        fit = fit_without(adjustment, np.flatnonzero(verdict.unsupported).tolist())
    changes, discoveries = Changes(adjustment, fit), find_reflectors(adjustment)
    materials = find_materials(adjustment, fit)
    heard = {sounding.anchor for sounding in used if isinstance(sounding, Paths)}
    kept = [reflector for reflector in site.reflectors if reflector.anchor not in heard]
    refined = dataclasses.replace(
        adjustment.site(),
        reflectors=(*kept, *(discovery.reflector for discovery in discoveries)),
        wall_sigma_m=changes.wall_sigma_m() or site.wall_sigma_m,
        wall_materials=(*site.wall_materials, *materials),
    )
    notes = changes.lines() + [discovery_line(discovery) for discovery in discoveries]
    return refined, notes, Trajectory(route.time_s, route.poses)


def _trusted_route(
    site: Site, items: Sequence[Measurement], settings: LocalizerSettings, start: Pose | None
) -> Trajectory:
    trusted = Integrity.TRACKING, Integrity.DEGRADED
    estimates = smooth(site, settings, items, start, on_refusal=lambda _: None)
    return Trajectory.from_stamped(
        (e.time_s, e.pose) for e in estimates if e.integrity in trusted and not e.alternatives
    )


def _thinned(soundings: list[Sounding]) -> list[Sounding]:
    """A random share, since every n-th could always be the same anchor's."""
    if len(soundings) <= MOST_SOUNDINGS:
        return soundings
    rows = np.random.default_rng(0).choice(len(soundings), MOST_SOUNDINGS, replace=False)
    return [soundings[row] for row in np.sort(rows)]


def _require_a_drive(count: int, poses: np.ndarray) -> None:
    if count < _LEAST_SOUNDINGS:
        raise InputError(
            f"the pose is known at only {count} of the radio's stamps: give --initial-pose, "
            "or a truth on the recording's clock"
        )
    if (travel_m := float(np.hypot(*np.ptp(poses[:, :2], axis=0)))) < _LEAST_TRAVEL_M:
        raise InputError(
            f"the antenna moved only {travel_m:.2f} m: calibration needs a drive about the site"
        )

"""Runs the whole chain on a recording, and keeps what the page shows."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mpc_localization import pipeline, tracking
from mpc_localization.arraytypes import FloatArray
from mpc_localization.errors import InputError
from mpc_localization.estimation import EstimatorSettings
from mpc_localization.estimation.front_end import FrontEnd
from mpc_localization.geometry import Pose, Site, Trajectory
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization import Integrity, LocalizerSettings, create_localizer
from mpc_localization.radio import Paths, Snapshot
from mpc_localization.radio.cluster_model import Material
from mpc_localization.recording import Measurement, Recording
from mpc_localization.report.links import Link, gather_links
from mpc_localization.settings import Settings, group
from mpc_localization.tracking.features import AOA_EL, LENGTH, features
from mpc_localization.tracking.tracker import with_carrier_of

# The report holds all paths in memory.
MAX_MEASUREMENTS = 500_000
HEIGHT_DOUBT_M = 0.3


@dataclass(frozen=True)
class ReportSettings(Settings):
    """The settings of every stage."""

    estimator: EstimatorSettings = group(EstimatorSettings)
    tracker: tracking.TrackerSettings = group(tracking.TrackerSettings)
    localizer: LocalizerSettings = group(LocalizerSettings)


@dataclass(eq=False)
class Analysis:
    """The findings. What could not be had is empty or ``None``, and ``notes`` says why.

    ``pose_source`` is "truth" or "localizer"; ``antennas`` is as in ``map_reflectors``.
    """

    site: Site | None
    truth: Trajectory | None
    links: list[Link]
    estimated: Trajectory | None = None
    integrity: Counter[Integrity] = field(default_factory=Counter)
    pose_source: str = ""
    antennas: FloatArray | None = None
    reflectors: tracking.ReflectorMap | None = None
    materials: dict[str, Material] = field(default_factory=dict)
    revealed: Site | None = None
    notes: list[str] = field(default_factory=list)


def analyse(
    recording: Recording,
    settings: ReportSettings,
    *,
    items: Iterable[Measurement | Snapshot] | None = None,
    start: Pose | None = None,
    use_truth: bool = True,
) -> Analysis:
    """Estimate, track, localize and map. ``items`` is the recording, perhaps behind a progress bar.

    Reflection points are placed by the recording's truth, unless there is none or ``use_truth``
    is off; then they are placed by the localizer's poses, where it trusts them.
    """
    if len(recording) > MAX_MEASUREMENTS:
        raise InputError(
            f"{len(recording):,} measurements, but a report takes at most {MAX_MEASUREMENTS:,}"
        )
    estimator = FrontEnd(settings.estimator)
    measurements = list(pipeline.with_paths(recording if items is None else items, estimator))
    tracker = with_carrier_of(recording.snapshots, settings.tracker)
    tracked = list(tracking.track_paths((m for m in measurements if isinstance(m, Paths)), tracker))
    found = Analysis(
        recording.site, recording.truth, gather_links(tracked, recording.snapshots, estimator)
    )
    if recording.site is None:
        if not tracked:
            raise InputError("the recording holds no snapshots or paths, and no site for poses")
        found.notes.append("There is no site, so there are no poses and no reflection points.")
        return found

    if any(paths.is_relative for paths in tracked):
        found.notes.append("The radios share no clock: there are no poses or reflection points.")
        return found

    trusted = _localize(found, recording, measurements, settings.localizer, start)
    by_truth = use_truth and recording.truth
    poses = recording.truth if by_truth else trusted
    if tracked and poses:
        found.pose_source = "truth" if by_truth else "localizer"
        found.antennas = _antennas(poses, tracked, settings.localizer.antenna)
        found.reflectors = tracking.map_reflectors(tracked, recording.site, found.antennas)
        found.materials = tracking.fit_materials(tracked, found.reflectors, found.antennas, tracker)
        found.revealed = tracking.revealed_site(found.reflectors, recording.site)
        found.notes += _doubt_height(tracked, recording.site, found.antennas)
    elif tracked:
        found.notes.append("There are no trusted poses, so there are no reflection points.")
    return found


def _localize(
    found: Analysis,
    recording: Recording,
    measurements: list[Measurement],
    settings: LocalizerSettings,
    start: Pose | None,
) -> Trajectory | None:
    """Fill in the poses, and return those that the localizer trusts."""
    assert recording.site is not None
    try:
        localizer = create_localizer(pipeline.site_in_use(recording, recording.site), settings)
        if start is not None:
            localizer.set_pose(start)
        estimates = list(pipeline.locate(measurements, localizer))
    except InputError as error:
        found.notes.append(f"The localizer could not run: {error}.")
        return None
    found.notes += [f"The localizer warns: {warning}." for warning in localizer.status().warnings]
    if not estimates:
        found.notes.append("The localizer found no pose: try --initial-pose.")
        return None
    found.estimated = Trajectory.from_stamped((each.time_s, each.pose) for each in estimates)
    found.integrity.update(each.integrity for each in estimates)
    return Trajectory.from_stamped(
        (each.time_s, each.pose) for each in estimates if each.integrity is Integrity.TRACKING
    )


def _antennas(base: Trajectory, tracked: list[Paths], antenna: AntennaSettings) -> FloatArray:
    time_s = np.array([paths.time_s for paths in tracked])
    mounted = [Pose(*pose).compose(antenna.mounting) for pose in base.at(time_s).tolist()]
    antennas = np.insert(np.array(mounted), 2, antenna.z, axis=1)
    antennas[~base.covers(time_s)] = np.nan
    return antennas


def _doubt_height(tracked: list[Paths], site: Site, antennas: FloatArray) -> list[str]:
    """A forgotten ``antenna.z`` spoils every point, and the first paths' elevations show it."""
    heights = {anchor.id: anchor.position[2] for anchor in site.anchors}
    implied = []
    for paths in tracked:
        if len(paths) and paths.anchor in heights and paths.aoa_el_rad is not None:
            first = features(paths)[np.argmin(paths.length_m)]
            implied.append(heights[paths.anchor] - first[LENGTH] * np.sin(first[AOA_EL]))
    known = np.array(implied)[np.isfinite(implied)]
    if not (len(known) and np.isfinite(antennas).any()):
        return []
    height_m, assumed_m = np.median(known), np.nanmedian(antennas[:, 2])
    if abs(height_m - assumed_m) < HEIGHT_DOUBT_M:
        return []
    return [f"antenna.z is {assumed_m:g} m, but the first paths put it at {height_m:.1f} m."]

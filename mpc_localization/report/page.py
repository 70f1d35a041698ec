"""The page's sections."""

import math
from collections.abc import Iterator

import numpy as np

from mpc_localization import __version__
from mpc_localization.plots.poses import pose_figure
from mpc_localization.plots.statistics import channel_figure
from mpc_localization.radio import NO_TRACK
from mpc_localization.radio.cluster_model import Material, Spread
from mpc_localization.report import figures
from mpc_localization.report.analysis import Analysis
from mpc_localization.report.links import Link
from mpc_localization.report.markup import Html, document, element, picture, table
from mpc_localization.scoring import score
from mpc_localization.tracking import Surface
from mpc_localization.tracking.features import track_ids

MOST_PICTURED_LINKS = 24
MOST_OPEN_LINKS = 2
# Counts over fewer epochs than this have no distribution worth drawing.
FEWEST_EPOCHS = 30
UNKNOWN = "\N{EN DASH}"
_POSE_SOURCES = {"truth": "the recording's truth", "localizer": "the localizer"}
_CHANNEL = {
    "path_loss_db": "path loss (dB)",
    "delay_spread_ns": "delay spread (ns)",
    "k_factor_db": "K-factor (dB)",
    **{
        f"{end.lower()}_{angle[:2]}_spread_deg": f"{end} {angle} spread (deg)"
        for end in ("AoA", "AoD")
        for angle in ("azimuth", "elevation")
    },
    "noise_db": "noise (dB)",
    "dense_db": "dense multipath (dB)",
    "dense_decay_ns": "its decay (ns)",
}


def render(found: Analysis, title: str) -> str:
    """The whole page."""
    notes = [element("p", note, class_="note") for note in found.notes]
    credit = element("p", element("small", f"Written by mpc-localization {__version__}."))
    return document(title, [*notes, *_links(found), *_reflectors(found), *_pose(found), credit])


def _links(found: Analysis) -> Iterator[Html]:
    if not found.links:
        yield element(
            "p", "The recording holds no snapshots or paths, so there is nothing to track."
        )
        return
    yield element("h2", "Links and the power captured")
    in_sets = any(link.statistics.in_sets for link in found.links)
    stages = ["in paths", "on tracks", *(["lasting a set"] if in_sets else []), "linked onward"]
    yield element(
        "p",
        "Each stage's share of the signal's power above the noise. Where the recording holds no "
        "signals, the shares are of the paths' own power. A path is linked onward if its track "
        f"is also seen in the {'set' if in_sets else 'snapshot'} before or after.",
    )
    header = ["anchor", "snapshots", "paths a snapshot", "tracks", *stages, "total loss (dB)"]
    yield table(header, (_link_row(link, in_sets) for link in found.links))
    yield from _channels(found.links)
    yield element("h2", "Delay profile and tracks")
    yield element("p", "Each track has its own colour; grey paths are on no track.")
    for index, link in enumerate(found.links[:MOST_PICTURED_LINKS]):
        name = f"anchor {link.anchor}"
        parts = [picture(figures.link_figure(link), f"Delay profile and tracks of {name}")]
        if len(link.statistics.count) >= FEWEST_EPOCHS:
            figure = figures.statistics_figure(link, found.antennas)
            parts.append(picture(figure, f"Track counts, births and deaths of {name}"))
        if "delay_spread_ns" in link.channel.quantiles():
            parts.append(picture(channel_figure(link.channel), f"Channel statistics of {name}"))
        state = {"open": ""} if index < MOST_OPEN_LINKS else {}
        yield element("details", element("summary", name), *parts, **state)
    if len(found.links) > MOST_PICTURED_LINKS:
        yield element("p", f"Only the first {MOST_PICTURED_LINKS} links are drawn.")


def _channels(links: list[Link]) -> Iterator[Html]:
    quantiles = [link.channel.quantiles() for link in links]
    if not (names := [name for name in _CHANNEL if any(name in each for each in quantiles)]):
        return
    yield element("h2", "Channel statistics")
    yield element(
        "p",
        "Medians over an even sample of each link's snapshots. The path loss is fitted over the "
        "length of the first path. The statistics command writes every snapshot's figures.",
    )
    rows = []
    for link, own in zip(links, quantiles, strict=True):
        medians = [own[name][1] if name in own else math.nan for name in names]
        fit = link.channel.path_loss() or [math.nan] * 4
        rows.append([str(link.anchor), *(_number(value, ".2f") for value in (*medians, *fit))])
    fitted = ["loss at 1 m (dB)", "exponent", "its deviation", "shadowing (dB)"]
    yield table(["anchor", *(_CHANNEL[name] for name in names), *fitted], rows)


def _link_row(link: Link, in_sets: bool) -> list[str]:
    found = link.statistics
    ids = np.concatenate([track_ids(paths) for paths in link.tracked])
    later = [found.tracked_share, *([found.lasting_share] if in_sets else []), found.linked_share]
    basis = link.captured_share if link.powers else 1.0
    shares = [link.captured_share, *(basis * share for share in later)]
    return [
        str(link.anchor),
        str(len(link.tracked)),
        f"{len(ids) / len(link.tracked):.1f}",
        str(len(np.unique(ids[ids != NO_TRACK]))),
        *(_number(share, ".1%") for share in shares),
        _number(abs(10 * math.log10(shares[-1])) if shares[-1] > 0 else math.nan, ".2f"),
    ]


def _reflectors(found: Analysis) -> Iterator[Html]:
    if found.reflectors is None:
        return
    surfaces = found.reflectors.surfaces
    yield element("h2", "Reflection points")
    yield element(
        "p",
        f"The poses behind these points come from {_POSE_SOURCES[found.pose_source]}. Tracks "
        f"long enough to place: {len(found.reflectors.direct)} direct, "
        f"{sum(len(surface.tracks) for surface in surfaces)} with one bounce (drawn), and "
        f"{len(found.reflectors.other)} with more or no fit. Walls count from 1 in "
        "the order of the site file. An unmapped surface that is seen often is worth adding.",
    )
    yield picture(figures.plan_figure(found), "Reflection points on the plan")
    if not surfaces:
        return
    yield element("h2", "Reflector parameters")
    yield element(
        "p",
        "The quasi-deterministic model of Lai et al. (2019), as mean and deviation. "
        "Spreads and diffuse rays need paths with angles.",
    )
    header = ["reflector", "in the site", "tracks", "points", "around x, y, z (m)"]
    header += ["reflection loss (dB)", "azimuth spread (deg)", "elevation spread (deg)"]
    yield table(header, (_surface_row(each, found.materials[each.name]) for each in surfaces))
    sections = [
        [surface.name, side, *map(_spread, vars(section).values())]
        for surface in surfaces
        for side, section in (
            ("before", found.materials[surface.name].pre),
            ("after", found.materials[surface.name].post),
        )
        if section
    ]
    if sections:
        header = ["reflector", "diffuse rays", "K-factor (dB)", "decay (ns)", "residual (dB)"]
        yield table([*header, "arrival rate (1/ns)"], sections)


def _surface_row(surface: Surface, material: Material) -> list[str]:
    spreads = material.loss_db, material.azimuth_spread_deg, material.elevation_spread_deg
    return [
        surface.name,
        "yes" if surface.mapped else "no",
        str(len(surface.tracks)),
        str(len(surface.points)),
        ", ".join(f"{value:.1f}" for value in np.median(surface.points, axis=0).round(1) + 0.0),
        *map(_spread, spreads),
    ]


def _pose(found: Analysis) -> Iterator[Html]:
    if found.site is None or found.estimated is None:
        return
    yield element("h2", "Pose")
    total = found.integrity.total()
    states = ", ".join(
        f"{state.value} {n / total:.1%}" for state, n in found.integrity.most_common()
    )
    result = score(found.estimated, found.truth) if found.truth else None
    lines = result.summary().splitlines() if result else ["no truth to compare with"]
    items = [f"the localizer's state over {total} poses: {states}", *lines]
    yield element("ul", *(element("li", line) for line in items))
    yield picture(
        pose_figure(found.site, found.estimated, found.truth), "The poses and their error"
    )


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else UNKNOWN


def _spread(spread: Spread) -> str:
    mean = _number(spread.mean, ".2f")
    return f"{mean} \N{PLUS-MINUS SIGN} {spread.sigma:.2f}" if math.isfinite(spread.sigma) else mean

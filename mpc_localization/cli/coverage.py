"""``coverage``: how well a site's radios can place a robot, and where more should go."""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.errors import InputError, errors_at

if TYPE_CHECKING:
    from mpc_localization.geometry import AccessPoint, Anchor, Site
    from mpc_localization.localization.coverage import Floor, Radio


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, help="a site file")
    options.add_plot_option(parser, "the error bound over the floor")
    options.add_setting_options(parser)
    radio = parser.add_argument_group("the radio")
    radio.add_argument(
        "--radio",
        type=str.lower,
        choices=("wideband", "chip", "ranges", "tdoa", "wifi"),
        help="echoes at a wide band or from a UWB chip, plain ranges, TDoA, or Wi-Fi levels; "
        "default: wideband, or wifi where the site has access points alone",
    )
    radio.add_argument(
        "--bandwidth", type=float, metavar="HZ", help="default: 2e9, or 499.2e6 for a chip"
    )
    radio.add_argument("--range-noise", type=float, metavar="M", help="of ranges; default: 0.05")
    radio.add_argument(
        "--nearest",
        type=int,
        metavar="N",
        help="only the nearest N anchors answer, as 4 of a DWM1001",
    )
    floor = parser.add_argument_group("the floor, by default what the walls enclose")
    floor.add_argument(
        "--area", type=float, nargs=4, metavar=("X1", "Y1", "X2", "Y2"), help="this rectangle"
    )
    floor.add_argument("--map", type=Path, metavar="FILE", help="the free cells of this Nav2 map")
    floor.add_argument(
        "--occupied-thresh", type=float, metavar="0..1", help="in place of the map's own"
    )
    more = parser.add_argument_group("suggestions")
    more.add_argument(
        "--suggest", type=int, metavar="N", help="propose places on the walls for N more anchors"
    )
    more.add_argument("--replace", action="store_true", help="in place of the site's own")
    more.add_argument(
        "--anchor-height", type=float, metavar="Z", help="default: that of the site's, or 2 m"
    )
    more.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the site with them")


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from mpc_localization.io import read_site, write_site
    from mpc_localization.localization import LocalizerSettings
    from mpc_localization.localization.coverage import Radio, map_coverage, suggest_places
    from mpc_localization.localization.coverage.summary import summarise

    _check(arguments)
    values = options.setting_values(arguments, LocalizerSettings)
    settings = LocalizerSettings.from_values(values, strict=False)
    site = read_site(arguments.site)
    kind = arguments.radio or ("wifi" if site.access_points and not site.anchors else "wideband")
    radio = Radio(kind, arguments.bandwidth, arguments.range_noise, arguments.nearest)
    if arguments.suggest is None and not _transmitters(site, radio):
        cause = f"has no {radio.transmitter}s; --suggest N proposes places for some"
        raise InputError.at(arguments.site, None, cause)
    floor = _floor(arguments, site)
    suggested: tuple[Anchor | AccessPoint, ...] = ()
    progress = functools.partial(options.progress, label="coverage")
    if arguments.suggest is not None:
        kept = _without_transmitters(site, radio) if arguments.replace else site
        site = suggest_places(
            kept,
            arguments.suggest,
            radio,
            settings,
            height_m=arguments.anchor_height,
            floor=floor,
            progress=progress,
        )
        suggested = _transmitters(site, radio)[-arguments.suggest :]
        print(_listing(suggested, radio, beside=len(_transmitters(kept, radio))))
    coverage = map_coverage(site, radio, settings, floor=floor, progress=progress)
    print("\n".join(summarise(coverage)))
    if arguments.output:
        comment = (
            f"The last {len(suggested)} of the {radio.transmitter}s are suggestions, for "
            f"{radio.describe()}.\nOnce they are up, put in their own ids and survey them."
        )
        write_site(site, arguments.output, comment)
        print(f"wrote {arguments.output}")
    if arguments.plot:
        from mpc_localization.plots.coverage import coverage_figure

        stars = np.array([one.position[:2] for one in suggested])
        options.draw(coverage_figure(coverage, stars), arguments.plot)


def _check(arguments: argparse.Namespace) -> None:
    if arguments.suggest is None and (
        arguments.output or arguments.replace or arguments.anchor_height is not None
    ):
        raise InputError("-o, --replace and --anchor-height go with --suggest N")
    if arguments.occupied_thresh is not None and not (
        arguments.map and 0 < arguments.occupied_thresh < 1
    ):
        raise InputError("--occupied-thresh goes with --map, and must lie between 0 and 1")
    if arguments.site.is_dir():
        arguments.site /= "site.yaml"
    if (
        arguments.replace
        and arguments.output
        and arguments.output.resolve() == arguments.site.resolve()
    ):
        raise InputError.at(
            arguments.site, None, "would lose its own radios; choose another name after -o"
        )


def _floor(arguments: argparse.Namespace, site: "Site") -> "Floor":
    from mpc_localization.io.maps import read_map
    from mpc_localization.localization.coverage import find_floor

    is_free = read_map(arguments.map, arguments.occupied_thresh).are_free if arguments.map else None
    with errors_at(arguments.site):
        return find_floor(site, arguments.area, is_free)


def _transmitters(site: "Site", radio: "Radio") -> "tuple[Anchor | AccessPoint, ...]":
    return site.access_points if radio.kind == "wifi" else site.anchors


def _without_transmitters(site: "Site", radio: "Radio") -> "Site":
    if radio.kind == "wifi":
        return dataclasses.replace(site, access_points=())
    return dataclasses.replace(site, anchors=(), reflectors=())


def _listing(suggested: "tuple[Anchor | AccessPoint, ...]", radio: "Radio", beside: int) -> str:
    """As lines of a site file, so that they can be pasted into one."""
    lines = [
        f"Suggested {radio.transmitter}s{f', beside the {beside} of the site' * bool(beside)}:"
    ]
    for one in suggested:
        name = f'bssid: "{one.bssid}"' if hasattr(one, "bssid") else f"id: {one.id}"
        x, y, z = one.position
        lines.append(f"  - {{{name}, position: [{x:.2f}, {y:.2f}, {z:.2f}]}}")
    return "\n".join(lines)

"""``walls``: a Nav2 map or a DXF drawing to a site file."""

import argparse
import dataclasses
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mpc_localization.cli import options
from mpc_localization.errors import InputError, errors_at
from mpc_localization.io.wall_settings import WallSettings

if TYPE_CHECKING:
    from mpc_localization.arraytypes import FloatArray
    from mpc_localization.geometry import Site
    from mpc_localization.io.maps import OccupancyGrid

log = logging.getLogger(__name__)

_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg")
_ANCHOR_EXAMPLE = "anchors:\n  - {id: 1, position: [1.2, 1.6, 1.9]}"


def _finite(text: str) -> float:
    if not abs(number := float(text)) < 1e15:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return number


_finite.__name__ = "number"  # argparse shows it: "invalid number value"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, help="a Nav2 map's YAML file, or a DXF drawing")
    options.add_output_option(parser, "the site file; if it is there, only its walls are replaced")
    parser.add_argument(
        "--site", type=Path, metavar="FILE", help="take all but the walls from here"
    )
    parser.add_argument(
        "--anchor",
        nargs=4,
        action="append",
        default=[],
        metavar=("ID", "X", "Y", "Z"),
        help="add or move an anchor; may be repeated",
    )
    parser.add_argument("--floor", type=_finite, metavar="Z", help="its height; 0 in a new site")
    parser.add_argument("--ceiling", type=_finite, metavar="Z", help="its height, if it is flat")
    options.add_plot_option(parser, "the walls over the map")
    options.add_setting_options(parser)
    grids = parser.add_argument_group("Nav2 maps")
    grids.add_argument(
        "--occupied-thresh", type=_finite, metavar="0..1", help="in place of the map's own"
    )
    drawings = parser.add_argument_group("DXF drawings")
    drawings.add_argument(
        "--units", choices=("m", "cm", "mm", "in", "ft"), help="in place of the drawing's own"
    )
    drawings.add_argument(
        "--layer",
        action="append",
        default=[],
        metavar="NAME",
        help="such as 'A-WALL*'; may be repeated",
    )
    drawings.add_argument(
        "--origin",
        type=_finite,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="the drawing's pose in the map frame, in metres and radians",
    )


def run(arguments: argparse.Namespace) -> None:
    from mpc_localization.geometry.segments import segment_lengths
    from mpc_localization.io import write_site

    _check(arguments)
    settings = WallSettings.from_values(
        options.setting_values(arguments, WallSettings), strict=False
    )
    site = _rest_of_site(arguments)
    grid = None
    if _is_drawing(arguments):
        walls = _from_drawing(arguments, settings)
    else:
        grid, walls = _from_map(arguments, settings)
    site = dataclasses.replace(site, walls=walls, wall_sigma_m=None)
    has_radios = bool(site.anchors or site.access_points)
    comment = f"Walls from {arguments.map.name}."
    write_site(
        site,
        arguments.output,
        comment if has_radios else f"{comment} Add your anchors, in metres:\n{_ANCHOR_EXAMPLE}",
    )

    lengths = segment_lengths(walls)
    print(
        f"wrote {len(walls)} walls to {arguments.output}: {lengths.sum():.1f} m in all, the "
        f"longest {lengths.max():.1f} m"
    )
    _report(arguments, site, grid)
    if not has_radios:
        print(f"next: add your anchors to {arguments.output}, or give --anchor ID X Y Z")


def _is_drawing(arguments: argparse.Namespace) -> bool:
    return bool(arguments.map.suffix.lower() == ".dxf")


def _check(arguments: argparse.Namespace) -> None:
    source = arguments.map
    if source.suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError.at(
            source, None, "is an image; name the map's YAML file, which holds its scale"
        )
    if source.suffix.lower() == ".dwg":
        raise InputError.at(source, None, "is a DWG drawing; export it as DXF")
    if source.resolve() == arguments.output.resolve():
        raise InputError.at(source, None, "is the input; choose another name for the site")
    if _is_drawing(arguments) and arguments.occupied_thresh is not None:
        raise InputError("--occupied-thresh is for Nav2 maps, not drawings")
    if not _is_drawing(arguments) and (arguments.units or arguments.layer or arguments.origin):
        raise InputError("--units, --layer and --origin are for DXF drawings, not Nav2 maps")
    if arguments.occupied_thresh is not None and not 0 < arguments.occupied_thresh < 1:
        raise InputError("--occupied-thresh must lie between 0 and 1")
    if arguments.origin and abs(arguments.origin[2]) > 2 * math.pi + 1e-3:
        raise InputError("--origin: the yaw is in radians, and this looks like degrees")


def _rest_of_site(arguments: argparse.Namespace) -> "Site":
    """The site without new walls: the earlier one, with what the arguments change."""
    from mpc_localization.geometry import Anchor, Site
    from mpc_localization.geometry.anchor_ids import AnchorMatcher, parse_id
    from mpc_localization.io import read_site

    output = arguments.output
    earlier = arguments.site or (output if output.is_file() and output.stat().st_size else None)
    try:
        site = read_site(earlier) if earlier else Site(floor=0.0)
    except InputError as error:
        if arguments.site:
            raise
        raise InputError(
            f"{error}\n{output} is kept as it is: mend it, or choose another name"
        ) from None
    anchors = {anchor.id: anchor for anchor in site.anchors}
    try:
        ids = AnchorMatcher(anchors).match_all([parse_id(words[0]) for words in arguments.anchor])
        positions = [[_finite(word) for word in words[1:]] for words in arguments.anchor]
    except (ValueError, argparse.ArgumentTypeError) as error:
        raise InputError(f"--anchor: {error}") from None
    for anchor_id, (x, y, z) in zip(ids, positions, strict=True):
        known = anchors.get(anchor_id, Anchor(anchor_id, (x, y, z)))
        anchors[known.id] = dataclasses.replace(known, position=(x, y, z))
    heights = {
        name: value
        for name in ("floor", "ceiling")
        if (value := getattr(arguments, name)) is not None
    }
    return dataclasses.replace(site, anchors=tuple(anchors.values()), **heights)


def _from_map(
    arguments: argparse.Namespace, settings: WallSettings
) -> tuple["OccupancyGrid", "FloatArray"]:
    from mpc_localization.io.maps import find_walls, read_map

    grid = read_map(arguments.map, arguments.occupied_thresh)
    with errors_at(arguments.map):
        walls = find_walls(grid, settings)
    if not len(walls):
        raise InputError.at(
            arguments.map,
            None,
            f"no wall was found: {grid.occupied.mean():.1%} of the cells are occupied and "
            f"{grid.free.mean():.1%} free; check occupied_thresh, free_thresh, negate and "
            "walls.min_length_m",
        )
    return grid, walls


def _from_drawing(arguments: argparse.Namespace, settings: WallSettings) -> "FloatArray":
    from mpc_localization.geometry import Pose
    from mpc_localization.io.maps.dxf import read_dxf_walls
    from mpc_localization.io.maps.grid import placed

    walls, layers = read_dxf_walls(arguments.map, settings, arguments.units, arguments.layer)
    if not len(walls):
        raise InputError.at(
            arguments.map,
            None,
            "has no straight line as long as walls.min_length_m; check --units and --layer",
        )
    print(f"layers: {', '.join(map(repr, layers))}")
    return placed(walls.reshape(-1, 2), Pose(*arguments.origin or ())).reshape(-1, 4)


def _report(arguments: argparse.Namespace, site: "Site", grid: "OccupancyGrid | None") -> None:
    from mpc_localization.io.maps.agreement import NEAR_CELLS, agreement

    if grid is not None:
        if hidden := [str(each.id) for each in site.anchors if not grid.is_free(each.position[:2])]:
            log.warning(
                "anchor %s is not in the map's free space; a wall before an anchor blocks it, so "
                "put it just in front",
                ", ".join(hidden),
            )
        fit = agreement(grid, site.walls)
        print(
            f"{fit.on_cells:.1%} of their length lies within {NEAR_CELLS:g} cells of an occupied "
            f"cell; they cover {fit.covered:.1%} of the occupied cells that face free space"
        )
    if arguments.plot:
        from mpc_localization.plots.walls import draw_grid_beneath, walls_figure

        figure = walls_figure(site, f"{arguments.map.name}: {len(site.walls)} walls")
        if grid is not None:
            draw_grid_beneath(
                figure, grid.occupied, grid.free, grid.resolution_m, grid.origin, fit.missed
            )
        options.draw(figure, arguments.plot)

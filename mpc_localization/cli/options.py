"""Arguments and progress bars that several commands share."""

import argparse
import logging
import math
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from mpc_localization.cli.catalogue import all_declarations
from mpc_localization.cli.sources import add_recording, source_options
from mpc_localization.errors import InputError, SettingError, suggestion
from mpc_localization.io.pictures import picture_path, save_figure
from mpc_localization.settings import Settings, refuse_unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mpc_localization.geometry import Pose, Site
    from mpc_localization.recording import Recording

T = TypeVar("T")
log = logging.getLogger(__name__)

_CALIBRATION = "estimator.calibration_file"
_ROS_PARAMETERS = ("use_sim_time",)  # every node has these
# How the names begin that AMCL's section of a Nav2 file has for the laser and the particles.
_AMCL_ONLY = (
    *("alpha", "beam_", "do_beamskip", "first_map_only", "lambda_short", "laser_", "map_topic"),
    *("max_beams", "max_particles", "min_particles", "pf_", "recovery_alpha_", "resample_interval"),
    *("robot_model_type", "save_pose_rate", "scan_topic", "sigma_hit", "update_min_", "z_"),
)


def add_setting_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--params FILE`` and ``-p name:=value``."""
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    add_override_option(parser, "antenna.z:=1.3")


def add_override_option(parser: argparse.ArgumentParser, example: str) -> None:
    """Add ``-p name:=value`` alone."""
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        dest="overrides",
        metavar="NAME:=VALUE",
        help=f"override one setting, such as {example}; may be repeated",
    )


def overrides(arguments: argparse.Namespace) -> dict[str, str]:
    """The names and values after ``-p``, as written."""
    pairs = [text.partition(":=") for text in arguments.overrides]
    for name, separator, _ in pairs:
        if not separator:
            raise SettingError(f"-p {name}: write it as name:=value")
    return {name.strip(): value.strip() for name, _, value in pairs}


def setting_values(arguments: argparse.Namespace, *used: type[Settings]) -> dict[str, object]:
    """The values from ``--params`` and ``-p``, checked, for ``from_values(..., strict=False)``.

    A name that is not in the ``used`` groups may belong to another command or to a node. One that
    nothing declares is an error after ``-p``, and a warning in a file, which may serve other nodes.
    """
    own = {entry.name: entry for group in used for entry in group.declarations()}
    values: dict[str, object] = {}
    if arguments.params:
        from mpc_localization.io.parameter_file import read_parameters

        values.update(read_parameters(arguments.params, getattr(arguments, "namespace", None)))
    unknown = []
    for name, value in values.items():
        if name in own:
            try:
                own[name].check(value)
            except SettingError as error:
                raise SettingError.at(arguments.params, None, str(error)) from None
        elif name.startswith(_AMCL_ONLY):
            continue
        elif name not in (known := [*_ROS_PARAMETERS, *(e.name for e in all_declarations())]):
            unknown.append(f"'{name}'{suggestion(name, known)}")
    if unknown:
        log.warning("%s: passing over unknown settings: %s", arguments.params, ", ".join(unknown))
    for name, value in overrides(arguments).items():
        if name not in own:
            refuse_unknown({name: value}, all_declarations())
        values[name] = value
    if columns := getattr(arguments, "columns", None):  # a calibration is saved as the run is
        endings = {
            Path(str(file)).suffix for file in (values.get(_CALIBRATION), arguments.recording)
        }
        if _CALIBRATION in values and (len(endings) == 1 or endings == {"", ".mat"}):
            shared = (text for text in columns if not re.match(r"\w*(positions|time|axes)", text))
            values.setdefault("estimator.calibration_columns", " ".join(shared))
    return values


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Show a bar on a terminal while ``items`` are consumed."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False)


def add_output_option(parser: argparse.ArgumentParser, what: str, metavar: str = "FILE") -> None:
    """Add ``-o``, which is required."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=what)


def draw(figure: "Figure", path: Path) -> None:
    """Save a figure, and say so."""
    save_figure(figure, path)
    print(f"drew {path}")


def add_plot_option(parser: argparse.ArgumentParser, shows: str) -> None:
    """Add ``--plot FILE``; a name that no picture can have is refused before any work."""

    def checked(name: str) -> Path:

        try:
            return picture_path(name)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    parser.add_argument(
        "--plot", type=checked, metavar="FILE", help=f"draw {shows} (PNG, SVG, PDF)"
    )


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add ``RECORDING``, ``--site``, ``--initial-pose`` and the options for bags."""
    add_recording(parser)
    parser.add_argument(
        "--site",
        type=Path,
        metavar="FILE",
        help="default: the parameter 'site', or the folder's site.yaml",
    )
    add_start_option(
        parser, "the start in metres and radians; without it the whole site is searched"
    )


def add_start_option(parser: argparse.ArgumentParser, what: str) -> None:
    """Add ``--initial-pose``, for :func:`start_pose`."""
    parser.add_argument("--initial-pose", type=float, nargs=3, metavar=("X", "Y", "YAW"), help=what)


def read_named_recording(
    arguments: argparse.Namespace, values: dict[str, object], own_site: bool = True
) -> "Recording":
    """The recording, with any site, that :func:`add_recording_options` name.

    As on the robot, a bag's transforms fill in the antenna settings that ``values`` leaves at zero.
    Without ``own_site``, none is read but that after ``--site``.
    """
    from mpc_localization.geometry import Site
    from mpc_localization.io import read_recording, read_site

    file = arguments.site or (_site_in(values) if own_site else None)
    site = read_site(file) if file else None if own_site else Site()
    recording = read_recording(arguments.recording, site=site, **source_options(arguments, values))
    if recording.antenna is not None:
        from mpc_localization.io.messages.mounting import mounted

        given = type(recording.antenna).from_values(values, strict=False)
        values.update(mounted(given, recording.antenna).values())
    return recording


def _site_in(values: dict[str, object]) -> Path | None:
    """The file that the parameter ``site`` names, unless that stayed behind on the robot."""
    if not values.get("site"):
        return None
    if not (file := Path(str(values["site"]))).is_file():
        log.warning("passing over the parameter 'site': there is no file %s", file)
        return None
    return file


def open_recording(
    arguments: argparse.Namespace, values: dict[str, object]
) -> tuple["Recording", "Site"]:
    """:func:`read_named_recording`, for commands that cannot do without a site."""
    recording = read_named_recording(arguments, values)
    if recording.site is None:
        raise InputError.at(arguments.recording, None, "holds no site.yaml: name one with --site")
    return recording, recording.site


def start_pose(arguments: argparse.Namespace, values: dict[str, object]) -> "Pose | None":
    """The pose after ``--initial-pose``, or else the one in AMCL's parameters, if they set one."""
    from mpc_localization.geometry import Pose

    if arguments.initial_pose:
        x, y, yaw = arguments.initial_pose
        if not all(map(math.isfinite, (x, y, yaw))):
            raise InputError("--initial-pose must be three finite numbers")
        if abs(yaw) > 2 * math.pi + 1e-3:
            raise InputError(
                f"--initial-pose: the yaw is in radians, and {yaw:g} looks like degrees"
            )
        return Pose(x, y, yaw)
    if "set_initial_pose" not in values:
        return None
    from mpc_localization.ros.settings import LocalizerNodeSettings

    node = LocalizerNodeSettings.from_values(values, strict=False)
    start = node.initial_pose
    return Pose(start.x, start.y, start.yaw) if node.set_initial_pose else None

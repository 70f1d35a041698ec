"""Maps as Nav2's map server reads them: a YAML file beside an image."""

import logging
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_localization.arraytypes import BoolArray, FloatArray
from mpc_localization.errors import InputError, suggestion
from mpc_localization.geometry import Pose
from mpc_localization.io.limits import MAX_COORDINATE_M, MAX_MAP_CELLS
from mpc_localization.io.maps.grid import OccupancyGrid, check_size
from mpc_localization.io.text import PathLike, quoted
from mpc_localization.io.yaml_file import Entry, read_yaml

log = logging.getLogger(__name__)

_REQUIRED = ("image", "resolution", "origin")
_DEFAULTS = {"occupied_thresh": 0.65, "free_thresh": 0.196}
_KEYS = (*_REQUIRED, *_DEFAULTS, "negate", "mode")
_MODES = ("trinary", "scale", "raw")
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")  # none of them starts another program
_UNKNOWN_GREY = 205
_PAST_UNKNOWN = 0.22  # an occupancy clearly above that of the unknown grey
_BACKGROUND_SHARE = 0.1

Grey = NDArray[np.uint8]


def read_map(path: PathLike, occupied_thresh: float | None = None) -> OccupancyGrid:
    """The grid of a map's YAML file; ``occupied_thresh`` takes the place of the file's."""
    root = read_yaml(path)
    keys = _known_keys(root)
    mode = keys["mode"].text().lower() if "mode" in keys else _MODES[0]
    if mode not in _MODES:
        raise keys["mode"].error(
            f"mode must be one of {', '.join(_MODES)}, not {quoted(mode)}{suggestion(mode, _MODES)}"
        )
    resolution_m, origin = keys["resolution"].number(), _origin(keys["origin"])
    occupied_above, free_below = (_threshold(keys, name) for name in _DEFAULTS)
    if occupied_thresh is not None:
        occupied_above = occupied_thresh
    negate = "negate" in keys and (
        keys["negate"].value is True
        or (keys["negate"].value is not False and keys["negate"].number() != 0)
    )
    grey, is_opaque = _read_image(_image_path(keys["image"], Path(path)))

    levels = np.arange(256)
    occupancy = levels / 255 if negate else 1 - levels / 255
    if mode == "raw":
        occupancy = np.where(levels <= 100, levels / 100, np.nan)
    elif not negate:
        occupancy[_UNKNOWN_GREY] = np.nan  # Nav2 takes it as free at a free_thresh of 0.25
    is_occupied = occupancy > occupied_above
    occupied = is_occupied[grey] & is_opaque
    free = ((occupancy < free_below) & ~is_occupied)[grey] & is_opaque
    with keys["resolution"].errors():
        grid = OccupancyGrid(occupied, free, resolution_m, origin)
    if better := _threshold_for_faint_walls(grey, occupancy, occupied):
        log.warning(
            "%s: most walls are too faint for occupied_thresh %g; lower it to %g there, or give "
            "--occupied-thresh %g",
            path,
            occupied_above,
            better,
            better,
        )
    return grid


def _known_keys(root: Entry) -> dict[str, Entry]:
    """Other tools add keys of their own, so only near misses are pointed out."""
    keys = {key.lower(): entry for key, entry in root.pairs().items() if not entry.is_empty}
    if "walls" in keys or "anchors" in keys:
        raise root.error("this is a site file, where a Nav2 map is needed")
    absent = [name for name in _KEYS if name not in keys]
    for key, entry in keys.items():
        if key not in _KEYS and (hint := suggestion(key, absent)):
            if set(_REQUIRED) & set(absent):
                raise entry.error(f"unknown key {quoted(key)}{hint}")
            log.warning("%s", entry.error(f"the key {quoted(key)} is not read{hint}"))
    for name in _REQUIRED:
        if name not in keys:
            raise InputError.at(root.source, None, f"is not a Nav2 map: it lacks '{name}'")
    return keys


def _origin(entry: Entry) -> Pose:
    origin = Pose(*entry.numbers("x", "y", "yaw"))
    if max(map(abs, origin)) > MAX_COORDINATE_M:
        raise entry.error(f"the origin lies beyond {MAX_COORDINATE_M:g} m")
    if origin.yaw:
        log.warning(
            "%s",
            entry.error(
                f"the origin's yaw of {origin.yaw:g} rad is applied, as RViz does; AMCL and the "
                "costmap ignore it"
            ),
        )
    return origin


def _threshold(keys: dict[str, Entry], name: str) -> float:
    value = keys[name].number() if name in keys else _DEFAULTS[name]
    if not 0 <= value <= 1:
        raise keys[name].error(f"{name} must be 0 to 1, not {value:g}")
    return value


def _image_path(entry: Entry, map_file: Path) -> Path:
    written = entry.text()
    image = map_file.parent / written
    beside = map_file.parent / written.replace("\\", "/").rpartition("/")[2]
    if os.path.isfile(image):
        return image
    if not os.path.isfile(beside):
        raise entry.error(f"the image {quoted(str(image), 200)} is not there")
    log.warning("%s", entry.error(f"the image is not at that path; {beside} is read instead"))
    return beside


def _read_image(path: Path) -> tuple[Grey, BoolArray | bool]:
    """Grey levels with row 0 at the bottom, and which pixels are opaque."""
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path, formats=_FORMATS) as image:
                check_size(*image.size)
                grey, is_opaque = _pixels(image)
    except InputError as error:
        raise InputError.at(path, None, str(error)) from None
    except Image.DecompressionBombError:
        raise InputError.at(
            path, None, f"the map is past the limit of {MAX_MAP_CELLS:,} cells"
        ) from None
    except UnidentifiedImageError:
        raise InputError.at(path, None, "is not a PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except (OSError, ValueError, SyntaxError, EOFError, MemoryError) as error:
        raise InputError.at(path, None, f"is cut off or damaged ({error})") from None
    return grey[::-1], True if is_opaque is None else is_opaque[::-1]


def _pixels(image: Any) -> tuple[Grey, BoolArray | None]:
    if image.mode.startswith("I"):  # 16 bits
        return (np.asarray(image) >> 8).astype(np.uint8), None
    is_opaque = None
    if "A" in image.mode or "transparency" in image.info:
        image = image.convert("RGBA")
        is_opaque = np.asarray(image.getchannel("A")) == 255
    if image.mode not in ("1", "L"):  # the plain mean of the colours, as in Nav2
        image = image.convert("RGB").convert("L", (1 / 3, 1 / 3, 1 / 3, 0))
    return np.asarray(image.convert("L")), is_opaque


def _threshold_for_faint_walls(
    grey: Grey, occupancy: FloatArray, occupied: BoolArray
) -> float | None:
    """A threshold that would take in the darkish cells, where they outnumber the occupied ones."""
    from scipy import ndimage

    counts = sum(np.bincount(row, minlength=256) for row in grey)
    is_dark = (occupancy > _PAST_UNKNOWN) & (counts < _BACKGROUND_SHARE * grey.size)
    if np.sum(counts * is_dark) <= 2 * np.count_nonzero(occupied):
        return None
    faint = is_dark[grey] & ~ndimage.maximum_filter(occupied, 3)  # not a smooth wall's fringe
    if np.count_nonzero(faint) <= np.count_nonzero(occupied):
        return None
    most = np.quantile(occupancy[grey[faint]], 0.2)
    return max(float(np.ceil(most * 20 - 1)) / 20, 0.25 if most > 0.25 else _PAST_UNKNOWN)

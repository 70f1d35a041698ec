"""Trajectories as TUM text: one ``t x y z qx qy qz qw`` a line."""

import itertools
import logging
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Pose, Trajectory
from mpc_localization.io.atomic import atomic_path
from mpc_localization.io.cells import NumberColumn, bounded_lines
from mpc_localization.io.rows import RowStore
from mpc_localization.io.text import PathLike, open_text
from mpc_localization.io.units import whole_nanoseconds

log = logging.getLogger(__name__)

_NAMES = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_TITLE_LINES = 5
_BLOCK_LINES = 1024
_LINE = "%r %.9f %.9f %.9g 0 0 %.9f %.9f\n"


StampedPose = tuple[float, Pose] | tuple[float, Pose, float]


def read_tum(path: PathLike) -> Trajectory:
    """The poses of a TUM file, in time order; of a repeated stamp the last is kept."""
    columns = [NumberColumn(path, name, comma_is_likely=True) for name in _NAMES]
    store = RowStore(5)
    skipped = 0
    with open_text(path) as file:
        rows = _rows(bounded_lines(file, path), path)
        while block := list(itertools.islice(rows, _BLOCK_LINES)):
            lines, cells = zip(*block, strict=True)
            by_column = zip(columns, zip(*cells, strict=True), strict=True)
            values = np.array([read(texts, lines) for read, texts in by_column])
            is_finite = np.isfinite(values).all(axis=0)
            if (is_zero := ~values[4:].any(axis=0)).any():
                raise InputError.at(path, lines[is_zero.argmax()], "the quaternion is zero")
            time_s, x, y, z, qx, qy, qz, qw = values[:, is_finite]
            yaw = np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
            store.append(np.column_stack([whole_nanoseconds(time_s), x, y, yaw, z]))
            skipped += int(np.sum(~is_finite))
    if skipped:
        log.warning("%s: %d pose(s) that are not finite are left out", path, skipped)
    poses = store.sorted(1).whole()
    if len(repeated := np.flatnonzero(poses[1:, 0] == poses[:-1, 0])):
        poses = np.delete(poses, repeated, axis=0)
    return Trajectory(poses[:, 0], poses[:, 1:4], poses[:, 4] if poses[:, 4].any() else None)


def _rows(lines: Iterable[str], source: object) -> Iterator[tuple[int, list[str]]]:
    titles: int | None = 0
    for number, line in enumerate(lines, 1):
        text = line.partition("#")[0].replace('"', "").strip(" \t\n,;")
        if not text:
            continue
        if titles is not None and titles < _TITLE_LINES and not re.match(r"[-+.\d]", text):
            titles += 1
            continue
        titles = None
        cells = text.replace(";", " ").split()
        if len(cells) != len(_NAMES) or cells[0].endswith(","):
            cells = text.split(",") if text.count(",") == len(_NAMES) - 1 else cells
        if len(cells) != len(_NAMES):
            raise InputError.at(
                source, number, f"{len(cells)} values, not the 8 of '{' '.join(_NAMES)}'"
            )
        yield number, cells
    if titles is not None:
        raise InputError.at(source, None, f"holds no line of '{' '.join(_NAMES)}'")


def write_tum(poses: Iterable[StampedPose], path: PathLike) -> int:
    """Write each ``(time_s, pose)`` or ``(time_s, pose, z_m)``, and return their number."""
    count = 0
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii") as file:
        for time_s, (x, y, yaw), *z in poses:
            file.write(_LINE % (float(time_s), x, y, sum(z), math.sin(yaw / 2), math.cos(yaw / 2)))
            count += 1
    return count


def stamped_poses(trajectory: Trajectory) -> Iterator[tuple[float, Pose, float]]:
    """Each stamp, pose and height."""
    z_m = np.zeros(len(trajectory)) if trajectory.z_m is None else trajectory.z_m
    for time_s, pose, z in zip(trajectory.time_s, trajectory.poses, z_m, strict=True):
        yield float(time_s), Pose(*pose.tolist()), float(z)

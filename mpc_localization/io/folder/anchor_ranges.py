"""``anchor_ranges.csv``: ranges between anchors, from which a survey places them."""

from collections.abc import Mapping
from pathlib import Path

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.io.folder.csv_header import checked_mapping
from mpc_localization.io.folder.csv_reader import check_units
from mpc_localization.io.folder.csv_table import read_table
from mpc_localization.io.kinds import ANCHOR_RANGES
from mpc_localization.io.text import PathLike

_MOST_ROWS = 5_000_000


def read_anchor_ranges(
    path: PathLike, site: Site | None = None, columns: Mapping[str, str] | None = None
) -> list[tuple[int, int, float]]:
    """Rows of two ids, as ``site`` writes them, and the range between those anchors."""
    table = read_table(Path(path), [ANCHOR_RANGES], site, checked_mapping(columns))
    if not 0 < len(table.rows) <= _MOST_ROWS:
        raise InputError.at(path, None, f"must hold 1 to {_MOST_ROWS:,} ranges")
    check_units(table)
    anchor = table.labels.anchor
    return [(anchor(one), anchor(other), range_m) for one, other, range_m in table.rows.rows()]

"""Site files, maps, recordings and bags."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpc_localization.io.folder.anchor_ranges import read_anchor_ranges
    from mpc_localization.io.recordings import (
        read_recording,
        write_paths,
        write_poses,
        write_recording,
    )
    from mpc_localization.io.scenario_file import read_scenario
    from mpc_localization.io.site_file import read_site, write_site
    from mpc_localization.io.tum import read_tum, write_tum

__all__ = [
    "read_anchor_ranges",
    "read_recording",
    "read_scenario",
    "read_site",
    "read_tum",
    "write_paths",
    "write_poses",
    "write_recording",
    "write_site",
    "write_tum",
]
_HOMES = {
    "folder.anchor_ranges": ("read_anchor_ranges",),
    "recordings": ("read_recording", "write_paths", "write_poses", "write_recording"),
    "scenario_file": ("read_scenario",),
    "site_file": ("read_site", "write_site"),
    "tum": ("read_tum", "write_tum"),
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that reading a parameter file or printing help needs no NumPy.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

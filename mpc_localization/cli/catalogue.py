"""Every group of settings that a parameter file may hold."""

import functools
import importlib

from mpc_localization.settings import Declaration, Settings

# Named as text, so that a command loads only the groups that it uses.
_GROUPS = (
    "localization.settings:LocalizerSettings",
    "estimation.settings:EstimatorSettings",
    "tracking.settings:TrackerSettings",
    "io.wall_settings:WallSettings",
    "ros.settings:NodeSettings",
)


def all_groups() -> list[type[Settings]]:
    """The top-level groups; none of their modules needs ROS."""
    places = (entry.split(":") for entry in _GROUPS)
    return [getattr(importlib.import_module(f"mpc_localization.{m}"), name) for m, name in places]


@functools.cache
def all_declarations() -> list[Declaration]:
    """Each setting once."""
    return list(
        {entry.name: entry for group in all_groups() for entry in group.declarations()}.values()
    )

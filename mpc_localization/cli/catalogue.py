"""Every group of settings that a parameter file may hold."""

import functools
import pkgutil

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
    return [pkgutil.resolve_name(f"mpc_localization.{name}") for name in _GROUPS]


@functools.cache
def all_declarations() -> list[Declaration]:
    """Each setting once."""
    return list(
        {entry.name: entry for group in all_groups() for entry in group.declarations()}.values()
    )

"""What a localizer node is configured with. Loads without ROS, so launch can check it first."""

from collections.abc import Mapping
from typing import NamedTuple

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.io import read_site
from mpc_localization.io.messages.anchor_topics import patterns_in
from mpc_localization.io.messages.range_fields import RangeFields, fields_in
from mpc_localization.io.wall_settings import WallSettings
from mpc_localization.localization import LocalizerSettings, create_localizer
from mpc_localization.ros.settings import LocalizerNodeSettings

GROUPS = LocalizerNodeSettings, LocalizerSettings, WallSettings


class Configuration(NamedTuple):
    """The three groups of settings, and the site file's content if one is named."""

    node: LocalizerNodeSettings
    localizer: LocalizerSettings
    walls: WallSettings
    site: Site | None

    def with_values(self, values: Mapping[str, object]) -> "Configuration":
        """The same site under other parameters."""
        return _checked(values, self.site)


def read_configuration(values: Mapping[str, object], rssi_only: bool) -> Configuration:
    """From a node's parameters; an ``InputError`` for what the localizer would refuse later."""
    file = LocalizerNodeSettings.from_values(values, strict=False).site
    site = read_site(file) if file else None
    if rssi_only and site is not None and not site.access_points:
        raise InputError.at(file, None, "lists no access points")
    return _checked(values, site)


def _checked(values: Mapping[str, object], site: Site | None) -> Configuration:
    localizer = LocalizerSettings.from_values(values, strict=False)
    if site is not None:
        create_localizer(site, localizer)
    node = LocalizerNodeSettings.from_values(values, strict=False)
    patterns_in(node.range_topics)
    RangeFields(fields_in(node.range_fields))
    return Configuration(node, localizer, WallSettings.from_values(values, strict=False), site)

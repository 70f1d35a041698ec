"""Picks a localizer by name, or by what the site holds."""

import importlib.util

from mpc_localization.errors import InputError, install_command
from mpc_localization.geometry import Site
from mpc_localization.localization.interface import Localizer
from mpc_localization.localization.settings import LocalizerSettings


def create_localizer(site: Site, settings: LocalizerSettings | None = None) -> Localizer:
    """The localizer that ``localizer.method`` names.

    ``auto`` takes ``mixture`` where the site has anchors, and ``wifi`` where it has only
    access points. They are one filter; ``wifi`` leaves the anchors out.
    """
    settings = settings or LocalizerSettings()
    method = settings.localizer.method
    if method == "auto":
        method = "wifi" if site.access_points and not site.anchors else "mixture"
    if method in ("wifi", "moro"):
        from mpc_localization.localization.models.levels.access_points import AccessPoints

        AccessPoints(site).require_some()
    elif not site.anchors:
        raise InputError(f"the site has no anchors, which the method '{method}' needs")
    if method == "moro":
        from mpc_localization.localization.papers.moro.localizer import MoroLocalizer

        return MoroLocalizer(site, settings)
    if method == "wilding":
        if not importlib.util.find_spec("filterpy"):  # rosdep leaves it out, as only pip has it
            raise InputError(f"the method 'wilding' needs filterpy: {install_command('filterpy')}")
        from mpc_localization.localization.papers.wilding.localizer import WildingLocalizer

        return WildingLocalizer(site, settings)
    from mpc_localization.localization.localizer import MixtureLocalizer

    return MixtureLocalizer(site, settings, use_anchors=method != "wifi")

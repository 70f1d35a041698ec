"""Picks a localizer by name, or by what the site holds."""

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.localization.interface import Localizer
from mpc_localization.localization.settings import LocalizerSettings


def create_localizer(site: Site, settings: LocalizerSettings | None = None) -> Localizer:
    """The localizer that ``localizer.method`` names.

    ``auto`` takes ``mixture`` where the site has anchors, and ``wifi`` where it has only
    access points.
    """
    settings = settings or LocalizerSettings()
    method = settings.localizer.method
    if method == "auto":
        method = "wifi" if site.access_points and not site.anchors else "mixture"
    if method == "wifi":
        from mpc_localization.localization.wifi.localizer import WifiLocalizer

        return WifiLocalizer(site, settings)
    if method == "moro":
        from mpc_localization.localization.wifi.moro import MoroLocalizer

        return MoroLocalizer(site, settings)
    if not site.anchors:
        raise InputError(f"the site has no anchors, which the method '{method}' needs")
    if method == "wilding":
        from mpc_localization.localization.wilding.localizer import WildingLocalizer

        return WildingLocalizer(site, settings)
    from mpc_localization.localization.mixture.localizer import MixtureLocalizer

    return MixtureLocalizer(site, settings)

"""The localizer's settings."""

from dataclasses import dataclass

from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization.wifi_settings import WifiSettings
from mpc_localization.settings import Settings, group, setting

METHODS = ("auto", "mixture", "wilding", "wifi", "moro")
MOTION_MODELS = ("auto", "wheeled", "walker", "free", "airborne")


@dataclass(frozen=True)
class FilterSettings(Settings):
    """Which method runs, and what it may assume."""

    prefix = "localizer."

    method: str = setting("auto", "The method; auto follows from the site.", choices=METHODS)
    motion: str = setting(
        "auto",
        "How the platform moves; auto follows from the measurements that arrive. "
        "Only airborne frees the height.",
        choices=MOTION_MODELS,
    )
    max_order: int = setting(2, "Most reflections on a path that is used.", low=0, high=3)
    max_passes: int = setting(
        3, "Most walls that a path through walls may meet, bounces included.", low=0, high=4
    )
    max_length_m: float = setting(60.0, "Longest reflected path that is used.", unit="m", low=1)


@dataclass(frozen=True)
class WildingFilterSettings(Settings):
    """Wilding's filter. The defaults are the paper's configuration II."""

    prefix = "localizer.wilding."

    multipath: bool = setting(True, "Use reflections; false is the paper's configuration I.")
    use_field_of_view: bool = setting(True, "Heed the field of view; false is configuration III.")
    cutoff_m: float = setting(0.3, "Cut-off distance of the association.", unit="m", low=0.001)
    bandwidth_reduction: float = setting(10.0, "Factor on each Cramer-Rao deviation.", low=0.1)


@dataclass(frozen=True)
class LocalizerSettings(Settings):
    """All that a localizer can be told."""

    antenna: AntennaSettings = group(AntennaSettings)
    field_of_view_deg: float = setting(
        360.0,
        "Sector about the antenna's facing that a body leaves open.",
        unit="deg",
        low=1,
        high=360,
    )
    localizer: FilterSettings = group(FilterSettings)
    wilding: WildingFilterSettings = group(WildingFilterSettings)
    wifi: WifiSettings = group(WifiSettings)

"""Settings of the localizers that work from signal levels."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, group, setting


@dataclass(frozen=True)
class MoroSettings(Settings):
    """The method of Moro and Mehrpouyan. A site's ``path_loss`` replaces the first three."""

    prefix = "wifi.moro."

    transmit_power_dbm: float = setting(
        0.0, "Radiated power, with both antennas' gains.", unit="dBm", low=-80, high=60
    )
    frequency_hz: float = setting(2.437e9, "The carrier.", unit="Hz", low=1e8, high=1e11)
    exponent: float = setting(2.27, "The path-loss exponent n.", low=0.5, high=8)
    outlier_rule: str = setting(
        "coordinate",
        "What a fix's distance from odometry is compared with: each coordinate, as printed, or "
        "the mean range to the three access points, which does not depend on the origin.",
        choices=("coordinate", "range"),
    )
    outlier_share: float = setting(0.1, "The share xi that makes an outlier.", low=0, high=10)
    counter_limit: int = setting(
        3, "Outliers in a row (epsilon) after which Wi-Fi gets the raised weight.", low=1
    )
    raised_weight: float = setting(0.75, "Wi-Fi's weight after such a run.", low=0.5, high=1)
    restart_after: int = setting(
        0,
        "Outliers in a row after which it starts again from their median; 0, as published, never.",
        low=0,
        high=1000,
    )


@dataclass(frozen=True)
class WifiSettings(Settings):
    """What cannot be learnt on the way; level, exponent, offsets and noise can."""

    prefix = "wifi."

    offset_sigma_db: float = setting(
        3.0,
        "How much access points differ in loudness, where the site is not calibrated.",
        unit="dB",
        low=0.1,
        high=30,
    )
    shadowing_distance_m: float = setting(
        2.0,
        "Distance over which an open hall's shadowing loses correlation, to 1/e.",
        unit="m",
        low=0.1,
        high=100,
    )
    use_walls: bool = setting(True, "Learn and allow for the loss in each wall of the site.")
    moro: MoroSettings = group(MoroSettings)

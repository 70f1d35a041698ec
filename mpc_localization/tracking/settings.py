"""The trackers' settings."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, group, setting


@dataclass(frozen=True)
class ClusterSettings(Settings):
    """How far diffuse rays lie from their cursor; the defaults fit Table I of Lai et al. (2019)."""

    prefix = "tracker.cluster."

    mode: str = setting(
        "auto",
        "Whether only the cursor of each cluster is tracked; auto does so where most paths are "
        "diffuse. Clusters need angles and gains.",
        choices=("auto", "always", "never"),
    )
    angle_deg: float = setting(
        8.0, "Deviation of a diffuse ray's angles from the cursor's.", unit="deg", low=0.1, high=60
    )
    delay_ns: float = setting(
        10.0, "Longest delay between a cursor and its diffuse rays.", unit="ns", low=0.1, high=1000
    )


@dataclass(frozen=True)
class MahlerSettings(Settings):
    """The tolerances of Mahler et al. (2017), whose snapshots are 0.7 ms apart."""

    prefix = "tracker.mahler."

    max_delay_change_ns: float = setting(
        1.0, "Largest change of delay to the next snapshot or set.", unit="ns", low=0, high=1000
    )
    delay_tolerance_ns: float = setting(
        0.5, "Search range around the predicted delay.", unit="ns", low=0, high=1000
    )
    gain_tolerance_db: float = setting(
        10.0, "Search range around the predicted gain.", unit="dB", low=0, high=200
    )
    set_delay_tolerance_ns: float = setting(
        1.0, "Largest error of either prediction across a gap.", unit="ns", low=0, high=1000
    )
    set_gain_change_db: float = setting(
        5.0, "Largest change of mean gain across a gap.", unit="dB", low=0, high=200
    )


@dataclass(frozen=True)
class LaiSettings(Settings):
    """The iteration of Lai et al. (2019)."""

    prefix = "tracker.lai."

    min_positions: int = setting(7, "Fewest positions that make a track.", low=3, high=1000)
    learning_step: float = setting(
        0.25, "Weight that the splines gain in each round.", low=0.01, high=1
    )


@dataclass(frozen=True)
class TrackerSettings(Settings):
    """How paths are followed over time."""

    prefix = "tracker."

    method: str = setting(
        "kalman",
        "kalman adapts to the data's columns, noise and timing; mahler and lai are the papers' "
        "methods.",
        choices=("kalman", "mahler", "lai"),
    )
    speed_mps: float = setting(
        0.0,
        "How fast a path's length typically changes; 0 takes it from the snapshot rate.",
        unit="m/s",
        low=0,
        high=10_000,
    )
    max_missed: int = setting(
        6, "Most snapshots in a row that a track outlives unseen.", low=0, high=1000
    )
    carrier_hz: float = setting(
        0.0,
        "The carrier, for Doppler shifts and free-space loss; 0 takes it from the snapshots.",
        unit="Hz",
        low=0,
        high=1e13,
    )
    cluster: ClusterSettings = group(ClusterSettings)
    mahler: MahlerSettings = group(MahlerSettings)
    lai: LaiSettings = group(LaiSettings)

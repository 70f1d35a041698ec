"""Settings of the array estimators."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class ArraySettings(Settings):
    """What SAGE, RIMAX and the path-tracking EKF share."""

    prefix = "estimator."

    false_paths: float = setting(
        0.05, "Arrays: false paths allowed in a snapshot, on average.", low=1e-9, high=10
    )
    max_array_paths: int = setting(
        200, "Arrays: the most paths fitted to a snapshot.", low=1, high=400
    )
    dynamic_range_db: float = setting(
        30.0,
        "Arrays: how far under a path another at its delay can be told from calibration errors.",
        unit="dB",
        low=10,
        high=100,
    )
    forward_only: bool = setting(
        False, "Arrays: a line or an upright panel receives from its +x side only, as on a wall."
    )
    use_port_times: bool = setting(
        True, "Arrays: model the Doppler shift across a switched sweep, where port times are given."
    )
    speed: float = setting(
        2.0, "Arrays: typical rate of change of a path's length.", unit="m/s", low=0.01, high=200
    )
    acceleration: float = setting(
        1.0, "Path EKF: typical acceleration of a path's length.", unit="m/s^2", low=1e-3, high=100
    )
    angular_acceleration: float = setting(
        1.0,
        "Path EKF: typical acceleration of a path's angles.",
        unit="rad/s^2",
        low=1e-3,
        high=100,
    )
    fisher_error: float = setting(
        0.05,
        "Arrays: relative error of the SUSVD for the Fisher matrix in coloured dense multipath.",
        low=1e-6,
        high=0.2,
    )

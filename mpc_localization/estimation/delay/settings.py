"""The settings of the delay estimators."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class DelaySettings(Settings):
    """For ``sparse_ml``, the default where there is no array."""

    prefix = "estimator.delay."
    false_paths: float = setting(
        0.05, "Mean number of paths that noise alone gives in a snapshot.", low=1e-9, high=1
    )
    dense_margin_db: float = setting(
        3.5,
        "How far a path must stand above the dense multipath around it.",
        unit="dB",
        low=0,
        high=30,
    )
    max_paths: int = setting(
        0, "The most paths reported for a snapshot; 0 leaves that to the data.", low=0, high=1000
    )


@dataclass(frozen=True)
class WildingSettings(Settings):
    """For ``wilding``, the white-noise estimator as published."""

    prefix = "estimator.wilding."
    threshold_db: float = setting(
        8.0, "Paths are added until one has less SNR than this (gamma).", unit="dB", low=0, high=60
    )
    penalty: float = setting(
        0.5,
        "Weight of the l1 penalty (lambda), on amplitudes in units of their noise deviation.",
        low=0,
        high=100,
    )
    max_paths: int = setting(40, "The most paths reported for a snapshot.", low=1, high=200)

"""The settings of search and subtract."""

from dataclasses import dataclass

from mpc_localization.settings import Settings, setting


@dataclass(frozen=True)
class SearchSubtractSettings(Settings):
    """The defaults are those of Mahler et al. (2017)."""

    prefix = "estimator.search_subtract."

    margin_db: float = setting(
        6.0, "How far a peak must stand above the noise floor.", unit="dB", low=0, high=100
    )
    kaiser_beta: float = setting(6.0, "The Kaiser window's shape; 0 is no window.", low=0, high=20)

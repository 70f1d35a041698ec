"""The settings of path estimation."""

from dataclasses import dataclass

from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.delay.settings import DelaySettings, WildingSettings
from mpc_localization.estimation.methods import METHODS
from mpc_localization.settings import Settings, group, setting


@dataclass(frozen=True)
class SearchSubtractSettings(Settings):
    """For ``search_subtract``. The defaults are those of Mahler et al. (2017)."""

    prefix = "estimator.search_subtract."

    margin_db: float = setting(
        6.0, "How far a peak must stand above the noise floor.", unit="dB", low=0, high=100
    )
    kaiser_beta: float = setting(6.0, "The Kaiser window's shape; 0 is no window.", low=0, high=20)


@dataclass(frozen=True)
class EstimatorSettings(Settings):
    """Which method finds the paths, and each method's own settings."""

    prefix = "estimator."
    method: str = setting(
        "auto",
        "How paths are found; auto picks by the shape of the data.",
        choices=("auto", *METHODS),
    )
    calibration_file: str = setting(
        "", "A back-to-back sweep, in any format that is read; it is divided out of each snapshot."
    )
    calibration_columns: str = setting(
        "", "As --column for that file, such as 'response:=H frequency_hz:=f'."
    )
    clocks: str = setting(
        "auto",
        "With separate clocks, each snapshot has an unknown delay and phase, and lengths are "
        "relative; auto goes by the recording.",
        choices=("auto", "common", "separate"),
    )
    pulse_file: str = setting("", "A UWB chip's pulse shape, as the pulse command writes it.")
    learn_pulse: bool = setting(
        True,
        "Without a pulse file, learn the chip's pulse while running; else use the nominal one.",
    )
    delay: DelaySettings = group(DelaySettings)
    wilding: WildingSettings = group(WildingSettings)
    search_subtract: SearchSubtractSettings = group(SearchSubtractSettings)
    array: ArraySettings = group(ArraySettings)

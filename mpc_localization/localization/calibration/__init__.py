"""Self-calibration: a recording to a better site."""

from mpc_localization.localization.calibration.procedure import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]

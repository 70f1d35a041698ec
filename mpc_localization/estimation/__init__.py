"""One snapshot to paths."""

from mpc_localization.estimation.methods import Estimator
from mpc_localization.estimation.settings import EstimatorSettings

__all__ = ["Estimator", "EstimatorSettings", "create_estimator"]


def create_estimator(settings: EstimatorSettings | None = None) -> Estimator:
    """An estimator for transfer functions and UWB impulse responses, with or without arrays."""
    from mpc_localization.estimation.front_end import FrontEnd  # and NumPy with it, only now

    return FrontEnd(settings or EstimatorSettings())

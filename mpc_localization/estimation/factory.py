"""Makes the estimator. The front end, and NumPy with it, loads only then."""

from mpc_localization.estimation.interface import Estimator
from mpc_localization.estimation.settings import EstimatorSettings


def create_estimator(settings: EstimatorSettings | None = None) -> Estimator:
    """An estimator for transfer functions and UWB impulse responses, with or without arrays."""
    from mpc_localization.estimation.front_end import FrontEnd

    return FrontEnd(settings or EstimatorSettings())

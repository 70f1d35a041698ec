"""One snapshot to paths."""

from mpc_localization.estimation.factory import create_estimator
from mpc_localization.estimation.interface import Estimator
from mpc_localization.estimation.settings import EstimatorSettings

__all__ = ["Estimator", "EstimatorSettings", "create_estimator"]

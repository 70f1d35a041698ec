"""The Cramer-Rao bound of a sounder, for planning a campaign and for judging an estimator."""

import dataclasses
import functools

import numpy as np

from mpc_localization.estimation.array.model import COLUMNS, Model
from mpc_localization.estimation.array.reliability import assess
from mpc_localization.estimation.array.rimax import Solution, normalised
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit, Prior
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import Aperture, Background, Paths, response_of

_GEOMETRY = ("length_m", "aoa_az_rad", "aoa_el_rad", "aod_az_rad", "aod_el_rad", "doppler_hz")


def cramer_rao_bound(paths: Paths, aperture: Aperture, background: Background) -> Paths:
    """The same paths with ``snr_db``, and the least deviations that an estimate can have.

    As in the estimators, the Doppler shift has the prior of the default ``estimator.speed``,
    and the deviations of an ambiguous array span its ambiguity.
    """
    model = _model_of(aperture)
    total = background.noise_power + background.dense_power
    scaled = dataclasses.replace(
        background,
        noise_power=max(background.noise_power / total, 1e-9),
        dense_power=background.dense_power / total,
    )
    whitener = Whitener(model, scaled)
    data = whitener.turn_data(normalised(response_of(paths, aperture), total**0.5))
    given = paths.columns()
    geometry = np.column_stack([given.get(name, np.zeros(len(paths))) for name in _GEOMETRY])
    geometry = np.pad(geometry, [(0, 0), (0, COLUMNS - len(_GEOMETRY))])
    fit = Fit.of_geometry(whitener, data, geometry)
    columns = Solution(fit, assess(fit, Prior.vague(model, fit.paths))).columns(total**0.5)
    bounds = {name: value for name, value in columns.items() if "sigma" in name or name == "snr_db"}
    return dataclasses.replace(paths, **bounds)


@functools.lru_cache(maxsize=1)
def _model_of(aperture: Aperture) -> Model:
    """A campaign asks about one sounder many times."""
    return Model(aperture, ArraySettings(fisher_error=1e-3))

"""Whether an antenna that was taken as level has climbed: Wald's test of a free height."""

import numpy as np

from mpc_localization.localization.survey.adjustment.ranges import CLIMB_M
from mpc_localization.localization.survey.adjustment.solver import Adjustment

_KNOTS, _SIGMA_M = 12, 1.0  # of a height that is linear between them, evenly in time
_SURE_NATS = 10.0  # level drives gain up to about three


def climb_warnings(adjustment: Adjustment) -> list[str]:
    """One, if the ranges would fit far better at a height that varies."""
    trial = adjustment.copy()
    ranges, equations = trial.ranges, trial.prior(0.0)
    assert ranges is not None
    knots, time_s = equations.declare(_KNOTS, _SIGMA_M), ranges.readings.time_s
    along = np.interp(time_s, (time_s.min(), time_s.max()), (0, _KNOTS - 1.001))
    before, share = along.astype(int), along % 1
    ranges.height_terms = (knots[before], 1 - share), (knots[before + 1], share)
    for factor in trial.factors():
        factor.constrain(equations, trial.state, 0.0)
    z_m = equations.solve()[knots]
    nats = z_m @ np.linalg.solve(equations.covariance(knots)[knots], z_m) / 2
    warning = (
        f"the antenna's height seems to vary by {np.ptp(z_m):.1f} m or more, which bends the site: "
        "give poses with z and localizer.motion:=airborne, or keep to one height"
    )
    return [warning] if nats > _SURE_NATS and np.ptp(z_m) > CLIMB_M else []

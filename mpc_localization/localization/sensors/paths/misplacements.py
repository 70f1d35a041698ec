"""An anchor or a wall that is some decimetres off in the site.

Its rays then miss their gates, or pull the pose, and no Gaussian about the listed place can tell.
So each suspect gets a rival in which it is free: at once, and then ever more rarely.
"""

from mpc_localization.localization.filter.hypotheses import Hypotheses
from mpc_localization.localization.filter.population import Rivals
from mpc_localization.localization.sensors.paths.errors import PathErrors
from mpc_localization.localization.sensors.paths.ray_table import RayTable

_SIGMA_M, _POSE_SIGMA_M = 0.25, 0.1  # of the suspect, and of a pose that it has pulled
_LOG_ODDS, _TRIAL_S = -6.0, 2.0
_MOST_WALLS = 4  # those with the strongest echoes
_PAUSES_M = 1.0, 30.0  # the least and the most


class Misplacements:
    """Where too few anchors are heard to outvote one of them, or a wall."""

    def __init__(self, errors: PathErrors, table: RayTable) -> None:
        self._errors, self._table = errors, table
        self._due_m: dict[int, float] = {}

    def propose(self, hypotheses: Hypotheses, anchor_id: int, travel_m: float) -> list[Rivals]:
        """Variants of the best hypothesis, for this anchor and the walls that mirror it."""
        if travel_m < self._due_m.get(anchor_id, 0.0):
            return []
        self._due_m[anchor_id] = travel_m + min(max(travel_m, _PAUSES_M[0]), _PAUSES_M[1])
        errors, rows = self._errors, self._table.near(anchor_id, hypotheses.mean[:1, :2])[0].rows
        facts = self._table.facts
        walls = facts.bounced[rows[(facts.bounces[rows] == (1, 0)).all(axis=1)], :1].ravel()
        suspects = [errors.place[anchor_id], *errors.walls[walls[walls >= 0][:_MOST_WALLS], :1]]
        slots = [errors.parameters.slots(hypotheses, numbers) for numbers in suspects]
        rivals = hypotheses.take([0] * len(suspects))
        rivals.variances()[:, :2] += _POSE_SIGMA_M**2
        for row, own in enumerate(slots):
            rivals.variances()[row, own] += _SIGMA_M**2
        return [Rivals(rivals, _LOG_ODDS, _TRIAL_S)]

"""The probability that a ray shows up among the paths."""

from dataclasses import dataclass

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.kernels import compiled

_MARGINS_DB = np.arange(-12.0, 25.0, 4.0)  # the knots of the curve
_PRIOR = 0.01 + 0.89 / (1 + np.exp((5.0 - _MARGINS_DB) / 3.0))  # one in two at 6 dB
_EDGES_DB = (_MARGINS_DB[1:] + _MARGINS_DB[:-1]) / 2


@dataclass(frozen=True)
class DetectionModel:
    """Of the curve, and of each ray's record. No ray is ruled out, and none is certain."""

    prior_trials: float = 30.0  # rays that the prior is worth, at each knot
    memory: float = 300.0  # snapshots
    ray_prior_hits: float = 3.0
    ray_memory: float = 25.0  # snapshots
    least: float = 1e-7
    most: float = 0.95


MODEL = DetectionModel()


class DetectionProbability:
    """A learnt curve over a ray's expected strength, times each ray's own recent record.

    The strength follows the body's shadow at once. The record catches what no plan shows:
    a cupboard before the wall, a window, a person in the way. ``is_taught`` says whether a
    confirmed pose has ever added to a record.
    """

    margins_db = _MARGINS_DB

    def __init__(self) -> None:
        self._counts = np.zeros((2, len(_MARGINS_DB)))  # hits and trials
        self.curve, self.is_taught = _PRIOR, False
        self._records = np.zeros((2, 0))  # how often each ray was found, and was due

    def typical(self, margin_db: FloatArray) -> FloatArray:
        """For rays that are expected this far above the noise and dense multipath."""
        return np.interp(margin_db, self.margins_db, self.curve)

    def of_rays(self, rows: IntArray, typical: FloatArray, capacity: int) -> FloatArray:
        """``typical`` corrected by the record of these rays, numbered under ``capacity``."""
        if (more := capacity - self._records.shape[1]) > 0:
            self._records = np.pad(self._records, ((0, 0), (0, more)))
        return _with_records(MODEL, self._records, rows, typical)

    def learn_curve(self, margin_db: FloatArray, trials: FloatArray, hits: FloatArray) -> None:
        """From K rays, each tried with some weight and found with some probability."""
        self.curve = _learn_curve(MODEL, _PRIOR, _EDGES_DB, self._counts, margin_db, trials, hits)

    def learn_rays(self, rows: IntArray, typical: FloatArray, hits: FloatArray) -> None:
        """Add to the records of K rays."""
        self.is_taught = True
        _add_to_records(MODEL, self._records, rows, typical, hits)

    def forget_rays(self) -> None:
        """Drop the records, which mean nothing if the pose was wrong."""
        self._records[:] = 0.0


@compiled
def _learn_curve(
    model: DetectionModel,
    prior: FloatArray,
    edges_db: FloatArray,
    counts: FloatArray,
    margin_db: FloatArray,
    trials: FloatArray,
    hits: FloatArray,
) -> FloatArray:
    bins = edges_db.searchsorted(margin_db)
    counts *= 1 - 1 / model.memory
    counts += [np.bincount(bins, added, len(prior)) for added in (hits, trials)]
    curve = (counts[0] + model.prior_trials * prior) / (counts[1] + model.prior_trials)
    # A wrong pose must not be able to teach that nothing is ever detected.
    return np.minimum(np.maximum(curve, prior / 2), model.most)


@compiled
def _with_records(
    model: DetectionModel, records: FloatArray, rows: IntArray, typical: FloatArray
) -> FloatArray:
    hits, due = records[:, rows] + model.ray_prior_hits
    return np.minimum(typical * hits / due, model.most) + model.least


@compiled
def _add_to_records(
    model: DetectionModel,
    records: FloatArray,
    rows: IntArray,
    typical: FloatArray,
    hits: FloatArray,
) -> None:
    is_ray = rows > 0
    kept = (1 - 1 / model.ray_memory) * records[:, rows[is_ray]]
    records[:, rows[is_ray]] = kept + np.array([hits, typical])[:, is_ray]

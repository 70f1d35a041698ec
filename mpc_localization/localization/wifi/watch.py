"""Notices a robot that was carried off, and an access point that was moved or turned down."""

import numpy as np

from mpc_localization.arraytypes import BoolArray, FloatArray, IntArray
from mpc_localization.localization.wifi.hypotheses import OUTLIER_SIGMAS

_JUMP_VARIANCE = 8.0**2  # dB^2, between the levels at two unrelated places
# Nats from one reading and from one access point, so that a few outliers raise no alarm.
_MOST_AT_ONCE, _MOST_FROM_ONE = 2.5, 3.5
_ALARM_NATS = 3.4
_STREAK = 3  # outliers in a row, to one side
_STRAIN_MEMORY_M = 15.0
_STRAIN_LIMIT = 3.0
_STRAIN_OF_CHANGE = 4.0  # over the limit, so that many changes at once start a search
_MOST_FROM_READING = 0.2  # its share of the strain, however far apart the scans lie
_STRAIN_CLIP = 25.0
_MANY_SHARE = 0.3
_RECENT_READINGS = 200


class Watch:
    """Judges readings by their innovations, and by their misfit to the model without shadowing.

    Attributes:
        strain: (N,) each access point's mean squared misfit over recent travel; 1 is as expected.
    """

    def __init__(self, count: int) -> None:
        self.strain = np.ones(count)
        self._streaks = np.zeros(count)
        self._evidence = np.zeros(count)
        self._readings, self._last_reading = 0, np.full(count, -np.inf)

    def calm(self) -> None:
        """Start afresh, after the pose has been put in doubt or set. A lone misfit stays one."""
        if self.many_strained():
            self.strain[:] = 1.0
        self._streaks[:] = self._evidence[:] = 0.0

    def levels_jumped(self, rows: IntArray, innovations: FloatArray, variances: FloatArray) -> bool:
        """Page's cumulative test of "heard somewhere else" against the filter's prediction."""
        wider = variances + _JUMP_VARIANCE
        evidence = (innovations**2 * (1 / variances - 1 / wider) + np.log(variances / wider)) / 2
        own = self._evidence[rows] + np.minimum(evidence, _MOST_AT_ONCE)
        self._evidence[rows] = own.clip(-_MOST_AT_ONCE / 2, _MOST_FROM_ONE)
        total = float(self._evidence.sum())
        if total <= 0:
            self._evidence[:] = 0.0
        return total - float(self._evidence.max()) > _ALARM_NATS  # one moved box is no cause

    def changed(self, rows: IntArray, surprises: FloatArray) -> BoolArray:
        """Which access points keep reading far too high, or too low."""
        signs = np.sign(surprises) * (np.abs(surprises) > OUTLIER_SIGMAS)
        streaks = np.where(self._streaks[rows] * signs > 0, self._streaks[rows] + signs, signs)
        changed = np.abs(streaks) >= _STREAK
        self._streaks[rows] = np.where(changed, 0.0, streaks)
        self.strain[rows[changed]] = np.maximum(self.strain[rows[changed]], _STRAIN_OF_CHANGE)
        return changed

    def add_misfits(self, rows: IntArray, squares: FloatArray, travel_m: FloatArray) -> None:
        """Average squared, normalised misfits, each for the travel that it stands for."""
        self._readings += len(rows)
        self._last_reading[rows] = self._readings
        shares = np.minimum(travel_m / _STRAIN_MEMORY_M, _MOST_FROM_READING)
        self.strain[rows] += shares * (np.minimum(squares, _STRAIN_CLIP) - self.strain[rows])

    def recent(self) -> IntArray:
        """The rows of the access points that are being heard."""
        return np.flatnonzero(self._last_reading > self._readings - _RECENT_READINGS)

    def many_strained(self) -> bool:
        """Whether so many access points misfit that the pose is the likelier cause."""
        recent = self.strain[self.recent()]
        return int((recent > _STRAIN_LIMIT).sum()) >= max(2, _MANY_SHARE * len(recent))

    def distrust(self, rows: IntArray) -> FloatArray:
        """Factors, from 1 up, on the shadowing variance of these access points."""
        strain = self.strain[rows]
        return np.where(strain > _STRAIN_LIMIT, strain**2 / _STRAIN_LIMIT, 1.0)

    def strained(self) -> IntArray:
        """The rows of the access points that do not fit the model."""
        return np.flatnonzero(self.strain > _STRAIN_LIMIT)

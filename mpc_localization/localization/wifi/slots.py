"""Which access points the state holds. A large site has more than are ever in reach at once."""

import numpy as np

from mpc_localization.arraytypes import FloatArray, IntArray
from mpc_localization.localization.wifi import state
from mpc_localization.localization.wifi.hypotheses import Hypotheses

MOST_SLOTS = 64


class Slots:
    """Gives the slot unheard for longest to a newcomer, and keeps the offset that it held."""

    def __init__(self, offset_variances: FloatArray) -> None:
        count = len(offset_variances)
        self.rows = np.arange(min(count, MOST_SLOTS))
        self._slot_of = np.full(count, -1)
        self._slot_of[self.rows] = self.rows
        self._last_use = np.zeros(len(self.rows))
        self._uses = 0
        self._offsets_db, self._variances = np.zeros(count), offset_variances.copy()

    def __len__(self) -> int:
        return len(self.rows)

    def claim(self, rows: IntArray, bank: Hypotheses) -> tuple[IntArray, IntArray]:
        """The slots of these access points, and the rows that had none until now."""
        self._uses += 1
        held = self._slot_of[rows]
        self._last_use[held[held >= 0]] = self._uses
        newcomers = rows[held < 0]
        if len(newcomers):
            slots = np.argsort(self._last_use, kind="stable")[: len(newcomers)]
            entries, leaving = state.offset_entries(slots), self.rows[slots]
            self._offsets_db[leaving] = bank.means[bank.best, entries]
            self._variances[leaving] = bank.covariances[bank.best, entries, entries]
            bank.restart(entries, self._offsets_db[newcomers], self._variances[newcomers])
            self._slot_of[leaving], self._slot_of[newcomers] = -1, slots
            self.rows[slots], self._last_use[slots] = newcomers, self._uses
        return self._slot_of[rows], newcomers

"""Notices readings that are no ranges of one tag at all, with no help from a pose."""

from collections.abc import Hashable

_LEAP_M, _LEAP_RATIO = (
    1.0,
    6.0,
)  # away from the last reading, against the way back to an earlier one
_BEND_M, _BEND_RATIO = 0.25, 0.35  # of two links' second differences: their size, and their gap
_PRIOR_READINGS, _MEMORY_READINGS = 8, 200
_FAULTS = (
    (
        0.3,  # heavy-tailed noise gives 0.15, and two tags at random turns 0.4
        "the ranges leap between two series, as if from two tags or robots: "
        "give each its own topic, or add the column tag",
    ),
    (
        0.35,
        "the ranges of a round share an offset, so they are pseudoranges: "
        "give their differences as TDoA",
    ),
)


class SeriesCheck:
    """Either fault would pass for large noise about a wrong pose.

    Attributes:
        fault: the sentence for the user; empty while all is well.
    """

    def __init__(self) -> None:
        self.fault, self._count, self._shares = "", _PRIOR_READINGS, [0.0, 0.0]
        self._past_m: dict[Hashable, tuple[float, ...]] = {}
        self._last: tuple[Hashable, float] = None, 0.0

    def observe(self, link: Hashable, range_m: float) -> None:
        """Take a link's next reading."""
        past_m = self._past_m.get(link, ())
        self._past_m[link] = range_m, *past_m[:2]
        if len(past_m) < 2:
            return
        step_m, (other, other_bend_m) = range_m - past_m[0], self._last
        back_m = min(abs(range_m - past_m[1]), abs(range_m - past_m[-1]))
        leaps = abs(step_m) > max(_LEAP_M, _LEAP_RATIO * back_m)
        self._last = link, (bend_m := step_m - past_m[0] + past_m[1])
        is_common = abs(bend_m) > max(_BEND_M, abs(bend_m - other_bend_m) / _BEND_RATIO)
        self._count, shares = min(self._count + 1, _MEMORY_READINGS), self._shares
        shares[0] += (leaps - shares[0]) / self._count
        shares[1] += ((is_common and other is not link) - shares[1]) / self._count
        if self.fault or max(shares) > _FAULTS[0][0]:
            self.fault = next(
                (
                    fault
                    for share, (least, fault) in zip(shares, _FAULTS, strict=True)
                    if share > least * (0.7 if fault == self.fault else 1)
                ),
                "",
            )

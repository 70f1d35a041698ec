"""Where a robot's tags sit on its base, as ``tags.csv`` or a bag's TF gives it."""

import bisect
import dataclasses
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from mpc_localization.errors import InputError
from mpc_localization.io.text import quoted
from mpc_localization.radio.readings import LeverArm
from mpc_localization.recording import LazyStream, Stream

_NAME = re.compile(r"(\w[\w ./:#()-]{0,99})?")
_WHOLE_NUMBER = re.compile(r"-?[0-9]+([.,]0*|\.[0-9]+[eE]\+[0-9]+)?")
_stamp = operator.itemgetter(0)


def tag_name(text: str) -> str:
    """The name without what spreadsheets and NumPy do to digits. It can never be a formula."""
    text = unicodedata.normalize("NFKC", text)
    if _WHOLE_NUMBER.fullmatch(text) and len(text) < 30:
        return str(int(text) if text.isdigit() else round(float(text.replace(",", "."))))
    if not _NAME.fullmatch(text):
        raise InputError(f"a tag's name must be a word or a number, not {quoted(text)}")
    return text


class TagPlaces:
    """Each tag's lever arm over time. A tag that is fixed to the base has one.

    Attributes:
        samples: for each tag, stamps and lever arms. Between two, the tag moves evenly.
    """

    def __init__(self) -> None:
        self.samples: dict[str, list[tuple[float, LeverArm]]] = {}

    def add(self, tag: str, time_s: float, arm: LeverArm) -> None:
        """Take one place, unless that stamp has one. Of a standstill, only the ends are kept."""
        samples = self.samples.setdefault(tag, [])
        later = bisect.bisect(samples, time_s, key=_stamp)
        if later and samples[later - 1][0] == time_s:
            return
        samples.insert(later, (time_s, arm))
        if later > 1 and samples[later - 2][1] == samples[later - 1][1] == arm:
            del samples[later - 1]

    def noted(self, items: Iterable[Any]) -> Iterator[Any]:
        """The same measurements, whose mountings are added as they pass."""
        for item in items:
            if arm := getattr(item, "mounting", None):
                self.add(getattr(item, "tag", ""), item.time_s, arm)
            yield item

    def moves(self, tag: str) -> bool:
        """Whether it has more than one place."""
        return len({arm for _, arm in self.samples[tag]}) > 1

    def at(self, tag: str, time_s: float) -> LeverArm:
        """The lever arm; before the first stamp and after the last, the tag stands still."""
        samples = self.samples[tag]
        later = bisect.bisect(samples, time_s, key=_stamp)
        if later in (0, len(samples)):
            return samples[max(later - 1, 0)][1]
        (before_s, before), (after_s, after) = samples[later - 1 : later + 1]
        share = (time_s - before_s) / (after_s - before_s)
        x, y, z = (a + share * (b - a) for a, b in zip(before, after, strict=True))
        return x, y, z

    def fill(self, stream: Stream[Any]) -> Stream[Any]:
        """The readings with their ``mounting``. All their tags must be known."""

        def mounted(item: Any) -> Any:
            arm = self.at(getattr(item, "tag", ""), item.time_s)
            return dataclasses.replace(item, mounting=arm)

        return LazyStream(len(stream), lambda: map(mounted, stream))


def listed(tags: Iterable[str]) -> str:
    """A few names, for a message."""
    names = sorted(tags)
    return ", ".join(map(quoted, names[:8])) + ", ..." * (len(names) > 8)

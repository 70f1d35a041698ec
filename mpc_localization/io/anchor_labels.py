"""The anchor ids and tags of a file, which can be matched only once all have been seen."""

import dataclasses
import logging
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.geometry.anchor_ids import MAX_DISTINCT_IDS, AnchorId, AnchorMatcher
from mpc_localization.io.kinds import KIND_OF_TYPE, Kind
from mpc_localization.io.rows import RowStore
from mpc_localization.radio import Tdoa
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)


def matcher_for(site: Site | None, source: object) -> AnchorMatcher:
    """A matcher whose warnings name the file."""
    site_ids = [anchor.id for anchor in site.anchors] if site else []
    return AnchorMatcher(site_ids, lambda sentence: log.warning("%s: %s", source, sentence))


class AnchorLabels:
    """Gives each spelling a code that fits a row of numbers, and later the code its anchor.

    Attributes:
        tags: after :meth:`matched`, the names in order. A row holds its tag's place among them.
    """

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._labels: list[int] = []
        self._anchors: dict[float, int] = {}
        self._tag_codes: dict[str, int] = {}
        self.tags: list[str] = []

    def __len__(self) -> int:
        return len(self._labels)

    def code(self, label: int) -> int:
        """What stands for this id until :meth:`matched`."""
        if (text := str(label)) not in self._codes:
            if len(self._labels) == MAX_DISTINCT_IDS:
                raise InputError(f"there are more than {MAX_DISTINCT_IDS:,} anchor ids")
            self._codes[text] = len(self._labels)
            self._labels.append(label)
        return self._codes[text]

    def tag_code(self, tag: str) -> int:
        """What stands for this tag until :meth:`matched`."""
        if len(self._tag_codes) > MAX_DISTINCT_IDS:
            raise InputError(f"there are more than {MAX_DISTINCT_IDS:,} tags")
        return self._tag_codes.setdefault(tag, len(self._tag_codes))

    def matched(
        self, rows: RowStore, names: Sequence[str], kind: Kind, matcher: AnchorMatcher
    ) -> RowStore:
        """The rows, whose first columns have these ``names``, with no codes left."""
        anchors = matcher.match_all(self._labels)
        self._anchors, self.tags = {anchor: anchor for anchor in anchors}, sorted(self._tag_codes)
        numbers = dict.fromkeys(kind.anchors if anchors else (), np.array(anchors, float))
        ranks = {tag: rank for rank, tag in enumerate(self.tags)}
        numbers["tag"] = np.array([ranks[tag] for tag in self._tag_codes], float)
        self._names, store = list(names), RowStore(rows.width)
        for block in rows.blocks():
            for name, column in zip(names, block.T, strict=False):
                if name in numbers:
                    column[:] = numbers[name][column.astype(int)]
            store.append(block)
        return store

    def of_tags(self, rows: RowStore, wanted: Collection[str]) -> RowStore:
        """Those of the matched rows that come from these tags."""
        is_wanted, store = np.array([tag in wanted for tag in self.tags]), RowStore(rows.width)
        for block in rows.blocks():
            store.append(block[is_wanted[block[:, self._names.index("tag")].astype(int)]])
        return store

    def anchor(self, number: float) -> int:
        """The id in a matched row, as the site or else the file writes it."""
        return self._anchors[number]


def anchors_of(item: Any) -> tuple[int, ...]:
    """All the ids in a measurement, in the order of its kind's ``anchors``."""
    if isinstance(item, Tdoa):
        return item.reference, *item.anchors
    return (item.anchor,) if hasattr(item, "anchor") else ()


def with_site_ids(item: Any, matcher: AnchorMatcher) -> Any:
    """The measurement with its anchors' ids as the site writes them.

    A number from a binary format is what it is. A text may be decimal or hexadecimal.
    """
    given = anchors_of(item)
    ids = tuple(map(matcher if KIND_OF_TYPE[type(item)].is_tagged else matcher.spelt, given))
    if ids == given and AnchorId not in map(type, ids + given):
        return item
    if isinstance(item, Tdoa):
        return dataclasses.replace(item, reference=ids[0], anchors=ids[1:])
    return dataclasses.replace(item, anchor=ids[0])


def spelt_as_in(site: Site | None, stream: Stream[Any]) -> Stream[Any]:
    """Measurements from a binary format, whose ids then print as the site's do."""
    if site is None or not any(isinstance(anchor.id, AnchorId) for anchor in site.anchors):
        return stream
    matcher = matcher_for(site, "")
    return LazyStream(len(stream), lambda: (with_site_ids(item, matcher) for item in stream))

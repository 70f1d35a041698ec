"""The anchor ids of a file, which can be matched to a site only once all have been seen."""

import dataclasses
import logging
from typing import Any

import numpy as np

from mpc_localization.errors import InputError
from mpc_localization.geometry import Site
from mpc_localization.geometry.anchor_ids import MAX_DISTINCT_IDS, AnchorId, AnchorMatcher
from mpc_localization.io.kinds import KIND_OF_TYPE
from mpc_localization.io.rows import RowStore
from mpc_localization.recording import LazyStream, Stream

log = logging.getLogger(__name__)


def matcher_for(site: Site | None, source: object) -> AnchorMatcher:
    """A matcher whose warnings name the file."""
    site_ids = [anchor.id for anchor in site.anchors] if site else []
    return AnchorMatcher(site_ids, lambda sentence: log.warning("%s: %s", source, sentence))


class AnchorLabels:
    """Gives each spelling a code that fits a row of numbers, and later the code its anchor."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._labels: list[int] = []
        self._anchors: dict[float, int] = {}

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

    def matched(self, rows: RowStore, count: int, matcher: AnchorMatcher) -> RowStore:
        """The rows with anchors' numbers for the codes in the ``count`` columns after the stamp."""
        anchors = matcher.match_all(self._labels)
        self._anchors = {anchor: anchor for anchor in anchors}
        numbers, store = np.array(anchors, float), RowStore(rows.width)
        for block in rows.blocks():
            block[:, 1 : 1 + count] = numbers[block[:, 1 : 1 + count].astype(int)]
            store.append(block)
        return store

    def anchor(self, number: float) -> int:
        """The id in a matched row, as the site or else the file writes it."""
        return self._anchors[number]


def with_site_ids(item: Any, matcher: AnchorMatcher) -> Any:
    """The measurement with its anchors' ids as the site writes them.

    A number from a binary format is what it is. A text may be decimal or hexadecimal.
    """
    kind = KIND_OF_TYPE[type(item)]
    match = matcher.spelt if kind.is_cloud else matcher
    for name in kind.anchors:
        given = getattr(item, name)
        if (
            isinstance(anchor := match(given), AnchorId)
            or isinstance(given, AnchorId)
            or anchor != given
        ):
            item = dataclasses.replace(item, **{name: anchor})
    return item


def spelt_as_in(site: Site | None, stream: Stream[Any]) -> Stream[Any]:
    """Measurements from a binary format, whose ids then print as the site's do."""
    if site is None or not any(isinstance(anchor.id, AnchorId) for anchor in site.anchors):
        return stream
    matcher = matcher_for(site, "")
    return LazyStream(len(stream), lambda: (with_site_ids(item, matcher) for item in stream))

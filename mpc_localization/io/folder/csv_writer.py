"""Measurements to CSV. Numbers are written so that they read back exactly."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.geometry.anchor_ids import stored_text
from mpc_localization.io.anchor_labels import anchors_of
from mpc_localization.io.kinds import Kind
from mpc_localization.io.rows import BLOCK_ROWS, RowStore
from mpc_localization.io.tags import tag_name


def write_csv(kind: Kind, items: Iterable[Any], path: Path, always: Sequence[str] = ()) -> int:
    """Write the columns that hold a value, and those in ``always``; return the number of items."""
    store = RowStore(len(kind.columns))  # the header is known only at the end
    ids: dict[float, str] = {}
    tags: dict[str, int] = {}
    count = 0
    pending: list[Sequence[float]] = []
    tag_at = len(kind.keys) - 1
    for item in items:
        for anchor in anchors_of(item):
            if anchor not in ids:
                ids[anchor] = stored_text(anchor)
        rows = kind.to_rows(item)
        if tag := getattr(item, "tag", ""):
            code = tags.setdefault(tag, len(tags))
            rows = [(*row[:tag_at], code, *row[tag_at + 1 :]) for row in rows]
        pending.extend(rows)
        count += 1
        if len(pending) >= BLOCK_ROWS:
            store.append(np.array(pending, float))
            pending.clear()
    store.append(np.array(pending, float))
    is_kept = np.isin(kind.columns, [*kind.required, *always])
    for block in store.blocks():
        is_kept |= ~np.isnan(block).all(axis=0)
    names = [name for name in kind.required + kind.optional if is_kept[kind.columns.index(name)]]
    order = [kind.columns.index(name) for name in names]
    tag_texts: dict[float, str] = {code: tag_name(tag) for tag, code in tags.items()}
    special: dict[str, Callable[[float], str]] = {
        "tag": tag_texts.__getitem__,
        "track": lambda number: str(int(number)),
        "bssid": lambda number: int(number).to_bytes(6, "big").hex(":"),
        **dict.fromkeys(kind.anchors, ids.__getitem__),
    }
    texts = [special.get(name, repr) for name in names]
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(names) + "\n")
        for block in store.blocks():
            columns = [
                [text(value) if value == value else "" for value in column]
                for text, column in zip(texts, block.T[order].tolist(), strict=True)
            ]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return count

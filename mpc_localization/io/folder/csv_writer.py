"""Measurements to CSV. Numbers are written so that they read back exactly."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpc_localization.geometry.anchor_ids import stored_text
from mpc_localization.io.kinds import Kind
from mpc_localization.io.rows import RowStore


def write_csv(kind: Kind, items: Iterable[Any], path: Path, always: Sequence[str] = ()) -> int:
    """Write the columns that hold a value, and those in ``always``; return the number of items."""
    store = RowStore(len(kind.columns))  # the header is known only at the end
    ids: dict[float, str] = {}
    count = 0
    for item in items:
        for anchor in (getattr(item, name) for name in kind.anchors):
            ids[anchor] = stored_text(anchor)
        store.append(kind.to_rows(item))
        count += 1
    is_kept = np.isin(kind.columns, [*kind.required, *always])
    for block in store.blocks():
        is_kept |= ~np.isnan(block).all(axis=0)
    names = [name for name, kept in zip(kind.columns, is_kept, strict=True) if kept]
    special: dict[str, Callable[[float], str]] = {
        "track": lambda number: str(int(number)),
        "bssid": lambda number: int(number).to_bytes(6, "big").hex(":"),
        **dict.fromkeys(kind.anchors, ids.__getitem__),
    }
    texts = [special.get(name, repr) for name in names]
    with path.open("w", encoding="ascii") as file:
        file.write(",".join(names) + "\n")
        for block in store.blocks():
            columns = [
                [text(value) if value == value else "" for value in column]
                for text, column in zip(texts, block.T[is_kept].tolist(), strict=True)
            ]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return count

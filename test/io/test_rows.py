import itertools

import numpy as np
import pytest

from mpc_localization.io import rows
from mpc_localization.io.rows import BLOCK_ROWS, RowStore


@pytest.mark.parametrize("count", [0, 1, BLOCK_ROWS, 5 * BLOCK_ROWS + 3])
@pytest.mark.parametrize("stamps", [2, 3000])
def test_sorting_and_grouping_agree_with_doing_it_in_memory(count, stamps, monkeypatch):
    monkeypatch.setattr(rows, "_MERGE_RUNS", 2)
    monkeypatch.setattr(rows, "_MEMORY_BYTES", 1000)
    rng = np.random.default_rng(count)
    table = np.column_stack(
        [rng.integers(stamps, size=count), rng.integers(2, size=count), np.arange(count)]
    )
    store = RowStore(3)
    store.append(table)
    ordered = store.sorted(2)
    wanted = sorted(table.tolist(), key=lambda row: row[:2])
    groups = [list(group) for _, group in itertools.groupby(wanted, key=lambda row: row[:2])]
    assert [group.tolist() for group in ordered.groups(2)] == groups
    assert ordered.group_sizes(2) == (len(groups), max(map(len, groups), default=0))


def test_two_passes_do_not_disturb_each_other():
    store = RowStore(1)
    store.append(np.arange(10.0)[:, None])
    assert list(zip(store.rows(size=2), store.rows(size=3), strict=True)) == [
        ([n], [n]) for n in range(10)
    ]

"""A short cut of the benchmark: the real localizer on ranges alone, in random rooms."""

import numpy as np
import pytest

from benchmarks.sites import coverage_runs as runs

KIND = runs.KINDS["ranges, 3 anchors"]


@pytest.fixture(scope="module")
def drives():
    """For each room, the suggested layout's result and then a random one's."""
    found = []
    for seed in range(20, 52):
        room = runs.empty_room(KIND, seed).with_values({"duration_s": 20})
        at_random = runs.random_site(KIND, room.world.site, np.random.default_rng(seed))
        for site in (runs.suggested_site(KIND, room), at_random):
            case = runs.without_odometry(runs.drive(room, site))
            found.append(runs.located(case, runs.coverage_of(case, KIND.radio)))
    return found


def test_places_rank_as_the_errors_do(drives):
    tiles = runs.pooled([one for _, one in drives])
    assert tiles.correlation > 0.35
    assert tiles.quarters_m[-1] > 1.5 * tiles.quarters_m[0]


def test_suggested_anchors_beat_random_ones(drives):
    suggested, at_random = np.log([error_m for error_m, _ in drives]).reshape(-1, 2).mean(axis=0)
    assert np.exp(suggested - at_random) < 0.8

import numpy as np
import pytest

from mpc_localization.errors import InputError
from mpc_localization.radio import RssiScan
from mpc_localization.radio.path_loss import (
    MOST_WALLS,
    distance_m,
    free_space_loss_db,
    walls_between,
)


def test_the_close_in_model_and_its_inverse():
    assert free_space_loss_db(2.4e9) == pytest.approx(40.05, abs=0.01)
    assert distance_m(np.array([22.7]), 2.27) == pytest.approx([10])


def test_walls_are_counted_up_to_a_limit_and_without_the_one_that_carries_the_source():
    walls = np.array([[x, -1, x, 1] for x in [0.05, *range(1, 10)]], float)
    points = np.array([[0.5, 0], [2.5, 0], [2.5, 9], [20, 0], [0, 0]])
    assert list(walls_between(np.zeros(2), points, walls)) == [0, 2, 0, MOST_WALLS, 0]


def test_a_scan_has_one_spelling_and_one_age_for_each_reading():
    scan = RssiScan(0.0, ("AA-BB-CC-00-11-22",), [-50])
    assert (scan.bssids, list(scan.age_s)) == (("aa:bb:cc:00:11:22",), [0.0])
    with pytest.raises(InputError, match="2 ages for 1 BSSIDs"):
        RssiScan(0.0, scan.bssids, [-50], [0, 1])

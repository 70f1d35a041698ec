import math

import numpy as np
import pytest
from support.wifi import bssid, drive, localize, new_localizer, site_of

from mpc_localization.errors import InputError
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization import Integrity
from mpc_localization.localization.papers.moro.localizer import DynamicWeights
from mpc_localization.localization.papers.moro.trilateration import Fix, trilaterate
from mpc_localization.localization.wifi import WheelOdometry
from mpc_localization.localization.wifi_settings import MoroSettings
from mpc_localization.radio import RssiScan
from mpc_localization.sim import Kidnap

CORNERS = np.array([[1, 2], [14, 0.5], [6, 11]])
MORO = {"localizer.method": "moro"}


def fix_at(x, y):
    return Fix(np.array([x, y]), np.eye(2), 8.0)


def test_trilateration_is_equations_1_and_2():
    (xa, ya), (xb, yb), (xc, yc) = CORNERS
    d1, d2, d3 = ranges = np.array([5.0, 9.0, 8.0])  # circles that do not meet
    first = d1**2 - d2**2 - xa**2 + xb**2 - ya**2 + yb**2
    second = d2**2 - d3**2 - xb**2 + xc**2 - yb**2 + yc**2
    below = 4 * ((yc - yb) * (xb - xa) - (yb - ya) * (xc - xb))
    x = 2 * (first * (yc - yb) - second * (yb - ya)) / below
    y = 2 * (first * (xc - xb) - second * (xb - xa)) / -below
    position, jacobian = trilaterate(CORNERS, ranges)
    assert position == pytest.approx([x, y])
    steps = [(trilaterate(CORNERS, ranges + 1e-6 * s)[0] - position) / 1e-6 for s in np.eye(3)]
    assert jacobian == pytest.approx(np.column_stack(steps), abs=1e-5)


def test_algorithm_2():
    weights, good, bad = DynamicWeights(MoroSettings()), fix_at(10.9, 5), fix_at(10, 5.6)
    fixes = [good, bad, bad, good, bad, bad, bad, good, good]
    given = [weights.wifi_weight(fix, np.array([10, 5])) for fix in fixes]
    assert given == [0.5, 0, 0, 0.5, 0, 0, 0, 0.75, 0.5]


@pytest.mark.parametrize(("rule", "expected"), [("coordinate", [0, 0.5]), ("range", [0.5, 0.5])])
def test_only_the_printed_outlier_rule_depends_on_the_origin(rule, expected):
    weights = DynamicWeights(MoroSettings(outlier_rule=rule))
    assert [weights.wifi_weight(fix_at(x + 0.5, x), np.array([x, x])) for x in (1, 100)] == expected


def test_algorithm_1_averages_odometry_with_an_exact_fix():
    localizer = new_localizer(site_of(CORNERS), {**MORO, "antenna.z": 0.5})
    distances = np.linalg.norm(np.column_stack([CORNERS - [6.4, 5], [1.5] * 3]), axis=1)
    levels = -40.185 - 22.7 * np.log10(distances)
    localizer.set_pose(Pose(5, 5, 0))
    for item in Odometry(0.0, Pose()), Odometry(0.5, Pose(1, 0, 0)):
        localizer.update(item)
    estimate = localizer.update(RssiScan(0.5, tuple(map(bssid, range(3))), levels))
    assert estimate.pose == pytest.approx((6.2, 5, 0), abs=0.01)


def test_once_carried_off_it_stays_lost_unless_it_may_restart():
    clean = {f"wifi.{name}_db": 0 for name in ("shadowing", "noise", "offset_sigma")}
    recording = drive({**clean, "duration_s": 45}, kidnaps=(Kidnap(10, Pose(10, 12, 0)),))
    assert localize(recording, MORO).estimates[-1].integrity is Integrity.LOST
    restarting = localize(recording, {**MORO, "wifi.moro.restart_after": 5})
    assert np.median(restarting.error_after(20)) < 3


def test_wheel_counts_become_arcs():
    wheels = WheelOdometry(track_m=0.2, slope=1.1)
    assert wheels.add(0.0, 100, 100).pose == pytest.approx((1.122, 0, 0))
    quarter = math.pi / 2 / (0.0102 * 1.1)  # counts for each metre of radius
    pose = wheels.add(1.0, 0.9 * quarter, 1.1 * quarter).pose
    assert pose == pytest.approx((2.122, 1, math.pi / 2))
    with pytest.raises(InputError, match="not finite"):
        wheels.add(2.0, math.nan, 0)
    with pytest.raises(InputError, match="positive"):
        WheelOdometry(0)

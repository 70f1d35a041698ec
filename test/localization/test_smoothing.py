import math

import numpy as np
import pytest
from support.localizer import BOTH_METHODS, ROOM, circle, kidnapped, quick_case

from benchmarks.poses.localizer_faults import silenced, with_new_odometry
from benchmarks.poses.localizer_runs import Case
from mpc_localization import InputError
from mpc_localization.geometry import Odometry, Pose
from mpc_localization.localization import LocalizerSettings, smooth


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_smoothing_beats_the_filter(method):
    scores = []
    for seed in range(8):
        case = silenced(quick_case(circle(5), odometry=False, heading=True, seed=seed), 2, 2.8)
        causal, smoothed = (run(localizer__method=method) for run in (case.locate, case.smooth))
        assert [e.time_s for e in smoothed.estimates] == [e.time_s for e in causal.estimates]
        scores.append((smoothed.score.rms_m, causal.score.rms_m, smoothed.score.inside_ellipse))
    smoothed_m, causal_m, inside = np.mean(scores, axis=0)
    assert smoothed_m < 0.85 * causal_m and inside > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_stamps_before_the_first_fix_and_beside_a_kidnapping_get_a_pose(seed):
    outcome = silenced(kidnapped(7, 4.0, seed), 0, 1).smooth(from_start=False)
    assert outcome.estimates[0].time_s == 0
    assert outcome.worst_m() < 0.1


def test_no_fix_gives_no_poses_and_refusals_can_be_taken():
    items, refused = [Odometry(0, Pose()), Odometry(1, Pose(math.nan))], []
    assert smooth(ROOM, LocalizerSettings(), items, on_refusal=refused.append) == []
    assert len(refused) == 1
    with pytest.raises(InputError):
        smooth(ROOM, LocalizerSettings(), items)


def test_what_a_later_pass_learns_twice_does_not_spoil_the_smoothed_poses(shared_data):
    case = Case.recorded("sim-one-anchor-500mhz")
    cases = [case, *(with_new_odometry(case, seed) for seed in range(5))]
    runs = [(one.smooth(), one.locate()) for one in cases]
    smoothed, causal = np.mean([[run.score.percentile(90) for run in two] for two in runs], axis=0)
    assert smoothed < causal

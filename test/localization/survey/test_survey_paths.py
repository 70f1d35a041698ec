"""Multipath SLAM without odometry."""

import dataclasses

import numpy as np
import pytest

from benchmarks.poses.honesty import mark
from benchmarks.sites.survey_paths import flat_world, from_paths
from mpc_localization import InputError
from mpc_localization.geometry import Site
from mpc_localization.localization.survey import survey
from mpc_localization.localization.survey.slam import start


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("step_m", "step_s", "steps"), [(0.08, 0.05, 200), (0.2, 3.0, 130)])
def test_every_step_gets_a_pose_at_any_rate_and_no_floor_is_invented(step_m, step_s, steps):
    errors_m, located_m, planes = [], [], 0
    for room in range(3):
        case = flat_world(room, step_m, step_s, steps)
        result, apart_m = from_paths(case)
        assert np.array_equal(result.route.time_s, case.truth.time_s)
        errors_m.append(rms(apart_m))
        planes += (result.site.floor, result.site.ceiling) != (None, None)
        again = dataclasses.replace(flat_world(room, step_m, step_s, steps, 1), site=result.site)
        located_m.append(mark(again, again.locate()).error_m)
    assert np.median(errors_m) < 0.12 and np.median(located_m) < 0.25 and planes <= 1


def test_an_unknown_antenna_delay_does_not_fold_the_route():
    def delayed(paths):
        return dataclasses.replace(paths, length_m=paths.length_m + 0.3)

    runs = [from_paths(flat_world(room, 0.1, 1.0, 150).changed(delayed)) for room in (11, 12, 13)]
    assert np.median([rms(errors_m) for _, errors_m in runs]) < 0.12
    offsets_m = [anchor.length_offset_m for result, _ in runs for anchor in result.site.anchors]
    assert np.median(offsets_m) == pytest.approx(0.3, abs=0.08)


def test_it_says_which_stamps_it_left_out_and_gives_them_poses(monkeypatch):
    monkeypatch.setattr(start, "_MOST_SOUNDINGS", 200)
    result, errors_m = from_paths(flat_world(1, 0.08, 1.0, 150))
    assert len(errors_m) == 150
    assert any("of 150 stamps were left out" in warning for warning in result.warnings)


def test_it_names_a_stretch_that_the_paths_do_not_settle():
    def silenced(paths):
        is_silent = 60 <= paths.time_s < 100
        return dataclasses.replace(paths, length_m=[20 + paths.time_s % 7]) if is_silent else paths

    result, _ = from_paths(flat_world(1, 0.08, 1.0, 160).changed(silenced))
    assert any("do not settle" in warning for warning in result.warnings)


def test_two_anchors_need_a_start_pose_to_tell_the_route_from_its_mirror_image():
    case = flat_world(1, 0.1, 1.0, 30)
    with pytest.raises(InputError, match=r"mirror image.*--initial-pose"):
        survey(case.measurements, site=Site(anchors=case.site.anchors))


def test_too_short_a_drive_says_so():
    with pytest.raises(InputError, match="heard 10 times"):
        from_paths(flat_world(1, 0.1, 1.0, 5))

"""Stated deviations must be earned on installations with the flaws that real ones have."""

import dataclasses

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.harness import data_folder
from benchmarks.poses.installations import Flaws
from benchmarks.poses.localizer_runs import Case
from benchmarks.sites.survey_drives import (
    aligned_errors_m,
    anchor_places,
    installed,
    surveyed,
    warehouse,
)
from benchmarks.sites.survey_ranges import errors_and_sigmas
from mpc_localization import io
from mpc_localization.geometry import Anchor, Site


def test_deviations_are_earned_and_of_use_on_random_installations():
    found = []
    for seed in range(16):
        case = installed(seed, dataclasses.replace(Flaws.drawn(seed), rate_hz=3))
        found.append(errors_and_sigmas(case.site, surveyed(case, poses=case.truth))[..., :2])
    errors, sigmas = np.abs(np.concatenate(found, axis=1))
    assert np.mean(errors < 2 * sigmas) > 0.9 and np.median(sigmas) < 0.5


@on_most_seeds
def test_late_ranges_and_motor_commands_leave_the_shape_right(seed):
    case = installed(seed, Flaws(anchors=6, late_s=0.4, odometry="commands", arm_m=0.3, rate_hz=4))
    result = surveyed(case)
    assert aligned_errors_m(anchor_places(result.site, case.site), case.site).max() < 0.3
    (line,) = (line for line in result.warnings if "late" in line)
    assert float(line.split()[4]) == pytest.approx(0.4, abs=0.07)


@on_most_seeds
def test_high_anchors_heard_from_one_aisle_come_out_on_the_right_side(seed):
    case = warehouse(seed, Flaws(rate_hz=2), 3, 5)
    site = surveyed(case).site
    assert aligned_errors_m(anchor_places(site, case.site), case.site).max() < 0.7


def test_planned_anchors_give_way_to_the_real_ones_and_a_far_one_stays():
    case = installed(0, Flaws(rate_hz=3))
    planned = [Anchor(100 + one.id, tuple(np.add(one.position, 1))) for one in case.site.anchors]
    site = Site(anchors=(*planned, Anchor(7, (90, 0, 2))))
    result = surveyed(case, poses=case.truth, site=site)
    assert sorted(anchor.id for anchor in result.site.anchors) == [1, 2, 3, 4, 7]
    assert sum("is removed" in line for line in result.warnings) == 4


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("name", "antenna", "has_poses", "worst_m"),
    [
        ("late", (0.2, 0.5), False, 0.1),
        ("warehouse", (0, 0.3), False, 0.5),
        ("blocked-link", (0, 0.3), True, 1.0),
    ],
)
def test_outside_drives_with_one_flaw_each(name, antenna, has_poses, worst_m):
    values = dict(zip(("antenna.x", "antenna.z"), antenna, strict=True))
    case = Case.of(io.read_recording(data_folder() / f"flaws/survey-{name}"), values)
    result = surveyed(case, poses=case.truth if has_poses else None)
    errors, sigmas = np.abs(errors_and_sigmas(case.site, result))[..., :2]
    assert (errors < 2 * sigmas).all()
    assert aligned_errors_m(anchor_places(result.site, case.site), case.site).max() < worst_m

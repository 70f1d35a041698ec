"""The accuracy that is promised on the outside recordings, with the defaults."""

import numpy as np
import pytest
from support.seeds import on_most_seeds

from benchmarks.poses.localizer_faults import as_measured
from benchmarks.poses.localizer_runs import Case

pytestmark = pytest.mark.usefixtures("shared_data")


@pytest.mark.parametrize(
    ("name", "most_m", "worst_m"),
    [
        pytest.param("sim-body-2ghz", 0.04, 0.12, marks=pytest.mark.accuracy),
        pytest.param("sim-body-500mhz", 0.20, 0.45, marks=pytest.mark.accuracy),
        ("sim-one-anchor-2ghz", 0.05, 0.10),
        ("sim-one-anchor-500mhz", 0.08, 0.30),
        ("nist-l-room", 0.02, 0.10),
    ],
)
def test_multipath(name, most_m, worst_m):
    outcome = Case.recorded(name).locate()
    assert outcome.score.percentile(90) < most_m
    assert outcome.worst_m() < worst_m
    assert outcome.score.inside_ellipse > 0.9
    assert outcome.status.values["times_lost"] == 0


@pytest.mark.parametrize(("method", "most_m"), [("mixture", 0.12), ("wilding", 0.14)])
def test_measured_ranges_without_a_start(method, most_m):
    case = Case.recorded("labyrinth-uwb")
    assert case.locate(from_start=False, localizer__method=method).score.percentile(90) < most_m


@on_most_seeds
def test_paths_as_a_campaign_measures_them(seed):
    outcome = as_measured(Case.recorded("nist-l-room"), seed).locate()
    assert outcome.score.percentile(90) < 0.25
    assert outcome.status.values["times_lost"] == 0
    assert outcome.status.values["anchor_1_yaw_error_deg"] == pytest.approx(1.6, abs=0.5)
    assert np.degrees(np.median([abs(e.pose.yaw) for e in outcome.estimates])) < 1

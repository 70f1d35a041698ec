"""Levels as one more input to the multipath localizer."""

import dataclasses

import numpy as np
import pytest
from support.wifi import drive, localize, odometry_error, site_of

from mpc_localization.geometry import Anchor, RayTracer
from mpc_localization.radio import Paths

# The anchor stands in the middle of a rectangle, so a track and its half turn echo alike.
WALLS = [(0, 0, 24, 0), (24, 0, 24, 16), (24, 16, 0, 16), (0, 16, 0, 0)]
SITE = dataclasses.replace(site_of(walls=WALLS), anchors=[Anchor(1, (12, 8, 2))])


def with_echoes(recording, until_s):
    tracer, rng, truth, paths = RayTracer(SITE), np.random.default_rng(0), recording.truth, []
    for time_s, (x, y, _) in zip(truth.time_s, truth.poses, strict=True):
        if time_s <= until_s:
            lengths = tracer.trace(1, (x, y, 0)).length_m
            lengths = np.sort(lengths + rng.normal(0, 0.02, len(lengths)))
            paths.append(Paths(time_s, 1, lengths, bandwidth_hz=2e9))
    return dataclasses.replace(recording, paths=paths, site=SITE)


def test_levels_settle_what_a_symmetric_room_leaves_open():
    values = {"duration_s": 36, "platform.rate_hz": 3}
    drives = [
        with_echoes(drive({**values, "seed": n}, site_of(walls=WALLS)), 36) for n in range(15)
    ]
    unaided = localize(dataclasses.replace(drives[0], rssi=()), start=False)
    assert unaided.estimates[-1].alternatives
    aided = [localize(one, start=False) for one in drives]
    assert np.median([run.score.error_m[-1] for run in aided]) < 0.2
    assert np.median([sum(p for _, p in run.estimates[-1].alternatives) for run in aided]) < 0.1


@pytest.mark.accuracy
def test_levels_bound_the_drift_in_a_long_outage():
    aided, unaided = [], []
    for seed in range(6):
        values = {"duration_s": 360, "platform.slip_deg": 4, "seed": seed}
        recording = with_echoes(drive(values, site_of(walls=WALLS)), until_s=3)
        aided.append(localize(recording).error_after(240).mean())
        unaided.append(odometry_error(recording)[recording.truth.time_s >= 240].mean())
    assert np.mean(aided) < np.mean(unaided) / 2

"""An antenna that moves on the base while the localizer runs."""

import dataclasses
import math

import numpy as np
import pytest
from support.localizer import ROOM, circle, odometry_of
from support.seeds import on_most_seeds

from mpc_localization import InputError
from mpc_localization.geometry import Anchor, Pose, RayTracer
from mpc_localization.geometry.antenna import AntennaSettings
from mpc_localization.localization import Integrity, LocalizerSettings, create_localizer
from mpc_localization.radio import Paths, Range

SITE = dataclasses.replace(ROOM, anchors=(*ROOM.anchors, Anchor(3, (8.0, 1.0, 2.5))))


@pytest.mark.parametrize("radio", ["ranges", "paths"])
@on_most_seeds
def test_a_mast_that_rises_and_reaches_out_leaves_the_base_in_place(radio, rng):
    truth, tracer = circle(12), RayTracer(SITE)
    localizer = create_localizer(SITE, LocalizerSettings.from_values({"antenna.z": 0.3}))
    localizer.set_pose(Pose(*truth.poses[0]))
    errors_m = []
    for odometry, base in zip(odometry_of(truth, rng), truth.poses.tolist(), strict=True):
        time_s, share = odometry.time_s, min(max(odometry.time_s / 5 - 0.4, 0), 1)
        x, y, z = arm = 0.6 * share, 0.0, 0.3 + 2 * share
        point = (*Pose(*base).compose(Pose(x, y))[:2], z)
        localizer.update(odometry)
        for anchor in SITE.anchors:
            if radio == "ranges":
                range_m = math.dist(point, anchor.position) + rng.normal(0, 0.03)
                estimate = localizer.update(Range(time_s, anchor.id, range_m, mounting=arm))
            else:
                localizer.mount(AntennaSettings(*arm))
                lengths_m = rng.normal(tracer.trace(anchor.id, point).length_m, 0.01)
                estimate = localizer.update(Paths(time_s, anchor.id, lengths_m, bandwidth_hz=4e9))
        errors_m.append(math.dist(estimate.pose[:2], base[:2]))
    assert np.percentile(errors_m, 90) < 0.1
    assert estimate.integrity is Integrity.TRACKING


def test_wildings_method_refuses_a_second_place_for_its_antenna():
    pytest.importorskip("filterpy")
    settings = LocalizerSettings.from_values({"localizer.method": "wilding", "antenna.z": 1})
    localizer = create_localizer(SITE, settings)
    localizer.update(Range(1.0, 1, 2.0, mounting=(0.0, 0.0, 1.0)))
    with pytest.raises(InputError, match="one fixed antenna"):
        localizer.update(Range(1.0, 2, 2.0, mounting=(0.5, 0.0, 1.0)))

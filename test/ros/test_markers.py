import math

import numpy as np
import pytest

pytest.importorskip("visualization_msgs")

from visualization_msgs.msg import Marker

from mpc_localization.geometry import Anchor, Pose, RayTracer, Site
from mpc_localization.localization import AnchorView, Integrity, LocalizerSettings, PoseEstimate
from mpc_localization.ros.markers.rays import ray_markers
from mpc_localization.ros.markers.robot import Trail, estimate_markers
from mpc_localization.ros.markers.site import site_markers

SITE = Site([[0, 0, 8, 0], [0, 5, 8, 5], [0, 0, 0, 5]], anchors=[Anchor(7, (1.0, 1.0, 1.0))])


def points_by_name(markers):
    return {m.ns: np.reshape([(p.x, p.y, p.z) for p in m.points], (-1, 3)) for m in markers}


def test_the_site_replaces_the_one_before():
    first, *markers = site_markers(SITE)
    drawn = points_by_name(markers)
    assert first.action == Marker.DELETEALL
    assert drawn["walls"][:, :2].reshape(-1, 4).tolist() == SITE.walls.tolist()
    assert len(drawn["wall_faces"]) == 6 * len(SITE.walls)
    assert drawn["anchors"].tolist() == [[1, 1, 1]]
    assert [marker.text for marker in markers if marker.text] == ["A7"]


def test_rays_fold_at_the_wall_and_virtual_anchors_show_their_fate():
    tracer = RayTracer(SITE, max_order=1)
    rays = tracer.trace(7, np.array([5.0, 1.0, 1.0]))
    view = AnchorView(1.0, rays, associated=rays.images[:, 1] < 0, in_view=rays.images[:, 0] > 0)
    drawn = points_by_name(ray_markers([view], tracer))
    assert drawn["rays"] == pytest.approx(np.array([[1, 1, 1], [3, 0, 1], [3, 0, 1], [5, 1, 1]]))
    assert drawn["reflection_points"] == pytest.approx(np.array([[3, 0, 1]]))
    assert drawn["virtual_anchors/associated"].tolist() == [[1, -1, 1]]
    assert drawn["virtual_anchors/unassociated"].tolist() == [[1, 9, 1]]
    assert drawn["virtual_anchors/out_of_view"].tolist() == [[-1, 1, 1]]
    assert {marker.action for marker in ray_markers([], tracer)} == {Marker.DELETE}


def test_the_ellipse_and_the_field_of_view():
    covariance = np.array([[0.04, -0.015, 0], [-0.015, 0.01, 0], [0, 0, 1]])
    estimate = PoseEstimate(1.0, Pose(2.0, 3.0, 0.0), covariance, Integrity.TRACKING)
    settings = LocalizerSettings.from_values({"field_of_view_deg": 90, "antenna.yaw_deg": 90})
    drawn = points_by_name(estimate_markers(estimate, Trail(), settings))
    rim = drawn["covariance"][:, :2] - (2, 3)
    assert np.sum(rim @ np.linalg.inv(covariance[:2, :2]) * rim, axis=1) == pytest.approx(5.991)
    fan = drawn["field_of_view"].reshape(-1, 3, 3)[:, 1:, :2] - (2, 3)
    angles = np.arctan2(fan[..., 1], fan[..., 0])
    assert (angles.min(), angles.max()) == pytest.approx((math.pi / 4, 3 * math.pi / 4))


def test_a_trail_stays_short():
    trail = Trail()
    for step in range(50_000):
        trail.add(Pose(0.03 * step))
    assert len(trail.points) == 1000

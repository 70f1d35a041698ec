import numpy as np
import pytest
from support.localizer import circle, quick_case, started

from mpc_localization.localization.papers.wilding.association import length_sigmas, ospa_pairs
from mpc_localization.localization.papers.wilding.start import trilaterate
from mpc_localization.radio import Paths


def test_the_assignment_is_optimal_and_cut_off():
    # Nearest neighbours would give 1.2 to the second ray and leave the first without a path.
    rows, columns = ospa_pairs(np.array([1.0, 1.3, 5.0]), np.array([1.42, 1.16, 5.31]), 0.3)
    assert (rows.tolist(), columns.tolist()) == ([0, 1], [1, 0])


def test_weights_follow_the_cramer_rao_bound():
    paths = Paths(0, 1, np.array([3.0, 4.0]), snr_db=np.array([20.0, 0.0]), bandwidth_hz=2e9)
    assert length_sigmas(paths, 10) == pytest.approx([0.05844, 0.5844], rel=1e-3)


def test_collinear_anchors_give_no_start():
    anchors = np.array([[0, 0, 2], [4, 0, 2], [9, 0, 2], [0, 5, 2]], float)
    ranges_m = np.linalg.norm(anchors - (3, 2, 1), axis=1)
    assert trilaterate(anchors[:3], ranges_m[:3], 1.0) is None
    assert trilaterate(anchors, ranges_m, 1.0) == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("multipath", "use_view", "uses_echoes", "hides_some"),
    [(False, True, False, True), (True, True, True, True), (True, False, True, False)],
)
def test_the_three_configurations(multipath, use_view, uses_echoes, hides_some):
    case = quick_case(circle(1))
    case.values.update(
        {
            "field_of_view_deg": 90,
            "localizer.wilding.multipath": multipath,
            "localizer.wilding.use_field_of_view": use_view,
        }
    )
    localizer = started(case, "wilding")
    for item in case.measurements:
        localizer.update(item)
    views = localizer.views()
    assert any(view.rays.order[view.associated].any() for view in views) == uses_echoes
    assert any(not view.in_view.all() for view in views) == hides_some
    assert not any((view.associated & ~view.in_view).any() for view in views)

import itertools

import numpy as np
import pytest

from mpc_localization.geometry import Anchor, RayTracer, Site, segments
from mpc_localization.geometry.faces import wall_bodies

OUTER = segments.ring_walls(np.array([(0, 0), (12, 0.3), (11.8, 8), (0.2, 7.5)], float))
WALLS = np.vstack([OUTER, [(4, 0.1, 4.2, 5), (8, 3, 8.1, 7.8), (4.2, 5, 7, 5.2)]])
ANCHOR = Anchor(1, (1.5, 2.2, 1.0))


def by_trying_every_sequence(point, most):
    """(length, walls passed) of each ray, by the image-source method."""
    lines, found = segments.supporting_lines(WALLS), []
    for order in range(3):
        for sequence in itertools.product(range(len(WALLS)), repeat=order):
            images = [np.array(ANCHOR.position[:2])]
            for line in lines[list(sequence)]:
                images.append(images[-1] - 2 * (line @ (*images[-1], 1)) * line[:2])
            at, passes = np.array(point), 0
            for image, wall in zip(images[::-1], [*sequence[::-1], None], strict=True):
                shares = segments.crossing_shares(np.r_[at, image][None], WALLS)[0]
                end = 1.0 if wall is None else shares[wall]
                if not end > 1e-9:
                    break
                passes += np.count_nonzero((shares > 1e-9) & (shares < end - 1e-9))
                at = at + end * (image - at)
            else:
                if not passes or passes + order <= most:
                    found.append((np.linalg.norm(images[-1] - point), passes))
    return sorted(found)


@pytest.mark.parametrize("most", [0, 2, 3])
def test_rays_through_walls_are_those_of_the_image_source_method(most):
    tracer = RayTracer(Site(WALLS, anchors=[ANCHOR]), 2, max_passes=most)
    for point in np.random.default_rng(0).uniform((0.5, 0.5), (11.5, 7.3), (12, 2)):
        rays = tracer.trace(1, (*point, 1.0))
        ours = sorted(zip(rays.length_m, (rays.passes >= 0).sum(axis=1), strict=True))
        expected = by_trying_every_sequence(point, most)
        assert np.ravel(ours) == pytest.approx(np.ravel(expected))


def test_two_faces_are_one_wall_and_a_rack_is_not():
    walls = np.array(
        [(4, 0, 4, 6), (9, 0, 9, 6), (4.2, 6, 4.2, 3.1), (4.2, 3, 4.2, 0), (10, 0, 10, 6)], float
    )
    bodies, thickness_m = wall_bodies(walls)
    assert bodies.tolist() == [0, 1, 0, 0, 4]
    assert thickness_m == pytest.approx([0.2, 0, 0.2, 0.2, 0])
    rays = RayTracer(Site(walls, anchors=[ANCHOR]), 1, max_passes=2).trace(1, (6, 2, 1))
    assert rays.passes.tolist() == [[0, -1], [0, -1]]
    assert rays.length_m[1] == pytest.approx(np.hypot(10.5, 0.2))


def test_faces_that_overlap_in_a_chain_are_one_wall_in_any_order():
    starts = np.random.default_rng(0).permutation(40)
    sides = 0.2 * (starts % 2)
    chain = np.column_stack([starts, sides, starts + 2.2, sides])
    bodies, thickness_m = wall_bodies(np.vstack([chain, np.add(chain, (0, 5, 0, 5))]))
    assert bodies.tolist() == [0] * 40 + [40] * 40
    assert thickness_m == pytest.approx(0.2)

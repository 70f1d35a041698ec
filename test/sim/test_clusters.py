import numpy as np
import pytest
from support.tracking import ROOM

from mpc_localization.geometry import RayTracer
from mpc_localization.geometry.rays import azimuth_elevation
from mpc_localization.sim.clusters import scatter
from mpc_localization.sim.materials import MATERIALS

TRACER = RayTracer(ROOM, 1)
WALL = MATERIALS["tx2_left_wall"]


def scattered(point, rng, seed=0):
    rays = TRACER.trace(1, point)
    materials = [[WALL] if wall == 1 else [] for wall in rays.walls[:, 0]]
    return rays, materials.index([WALL]), scatter(rays, materials, rng, seed)


def test_the_presets_average_to_the_papers_summary():
    presets = MATERIALS.values()
    assert len(presets) == 16 and sum(preset.pre is not None for preset in presets) == 5
    assert np.mean([p.loss_db.mean for p in presets]) == pytest.approx(8.7, abs=0.1)
    assert np.mean([p.azimuth_spread_deg.mean for p in presets]) == pytest.approx(2.7, abs=0.05)
    assert np.mean([p.elevation_spread_deg.mean for p in presets]) == pytest.approx(3.4, abs=0.05)


def test_clusters_have_their_materials_statistics():
    rng, rows = np.random.default_rng(0), []
    for seed, point in enumerate(rng.uniform([2, 0.5, 0.5], [6, 5.5, 2.5], (600, 3))):
        rays, row, found = scattered(point, rng, seed)
        own = found.source == row
        power, late_m = np.abs(found.factor[own]) ** 2, found.length_m[own] - rays.length_m[row]
        assert power.argmax() == 0
        assert (np.delete(found.factor[: len(rays)], row) == 1).all()
        assert found.length_m.min() == rays.length_m.min()
        azimuth = azimuth_elevation(found.arrival[own])[0]
        spread = np.cov(np.degrees(azimuth), aweights=power, ddof=0)
        rows.append(
            (-10 * np.log10(power[0]), 10 * np.log10(power[0] / power[late_m > 0].sum()), spread)
        )
    loss_db, k_factor_db, spread = np.transpose(rows)
    assert (loss_db.mean(), loss_db.std()) == pytest.approx(WALL.loss_db, abs=0.5)
    assert (k_factor_db.mean(), k_factor_db.std()) == pytest.approx(WALL.post.k_factor_db, abs=0.5)
    assert np.sqrt(spread.mean()) == pytest.approx(np.hypot(*WALL.azimuth_spread_deg), rel=0.15)


def test_a_wavelength_away_the_cursor_is_the_same_and_the_diffuse_rays_are_new():
    rng = np.random.default_rng(0)
    (_, row, here), (_, _, there) = (scattered((x, 3, 1), rng) for x in (5.0, 5.005))
    assert there.factor[row] == pytest.approx(here.factor[row], rel=0.03)
    assert abs(there.length_m[-1] - here.length_m[-1]) > 0.02

import dataclasses

import numpy as np
import pytest
from support.arrays import NOISE, RINGS, patches, three_paths, with_arrays
from support.seeds import on_most_seeds

from benchmarks.paths.array_scenes import (
    ANGLES,
    Tally,
    dense_background,
    moved,
    random_paths,
    sound,
)
from mpc_localization.estimation.array.ekf import PathEkf
from mpc_localization.estimation.array.rimax import Rimax

STEP_S = 0.04
MEDIAN_OF_HALF_NORMAL = 0.6745


def follow(truths, rng, aperture=RINGS, background=NOISE):
    """Each snapshot's ids, in the order of the true paths, and the tally."""
    ekf, tally, ids = PathEkf(), Tally(), []
    for truth in truths:
        found = ekf.estimate(sound(truth, aperture, background, rng))
        rows, columns = tally.add(found, truth)
        ids.append(found.track[rows[np.argsort(columns)]].tolist())
    return ids, tally


def test_it_beats_rimax_on_a_moving_channel_with_honest_deviations():
    """In medians, since the ring of six ports puts some weak paths on a side lobe."""
    background, (ekf, rimax) = dense_background(RINGS), (Tally(), Tally())
    for rng in map(np.random.default_rng, range(3)):
        start = random_paths(RINGS, rng, 6, (20, 28))
        estimators = {ekf: PathEkf(), rimax: Rimax()}
        for step in range(30):
            truth = moved(start, RINGS, step * STEP_S)
            snapshot = sound(truth, RINGS, background, rng)
            for tally, estimator in estimators.items():
                tally.add(estimator.estimate(snapshot), truth)
    assert ekf.found == ekf.true and ekf.false <= 0.1 * ekf.snapshots
    for name in ("length_m", *ANGLES):
        errors = np.abs(ekf.errors(name))
        assert np.median(errors) < 0.85 * np.median(np.abs(rimax.errors(name)))
        assert np.median(errors / ekf.sigmas(name)) < 1.2 * MEDIAN_OF_HALF_NORMAL
    for name in ("length_m", "aoa_az_rad", "aoa_el_rad"):
        assert 0.5 < ekf.honesty(name) < 1.2  # elevations move less than the filter allows for


@on_most_seeds
def test_ids_last_through_births_and_deaths_and_across_180_degrees(rng):
    living = [[0, 2]] * 3 + [[0, 1, 2]] * 3 + [[1, 2]] * 3
    truths = [moved(three_paths(), RINGS, STEP_S * k).select(rows) for k, rows in enumerate(living)]
    ids, tally = follow(truths, rng)
    (first, last), born = ids[0], ids[3][1]
    assert ids == [[first, last]] * 3 + [[first, born, last]] * 3 + [[born, last]] * 3
    assert len({first, born, last}) == 3 and tally.false == 0


@on_most_seeds
def test_a_jolt_is_followed_at_once(rng):
    steady = [three_paths(-5.0, time_s=STEP_S * step) for step in range(14)]
    jolted = [
        dataclasses.replace(
            paths, length_m=paths.length_m + 0.15, aoa_az_rad=paths.aoa_az_rad + 0.1
        )
        for paths in steady[10:]
    ]
    ids, tally = follow(steady[:10] + jolted, rng)
    assert ids == [ids[0]] * 14 and tally.false == 0
    for name in ("length_m", "aoa_az_rad"):
        assert np.abs(tally.errors(name) / tally.sigmas(name)).max() < 4


@pytest.mark.parametrize("step_s", [STEP_S, 10.0])
@on_most_seeds
def test_an_unrelated_snapshot_starts_afresh(step_s, rng):
    ekf, rimax, seen = PathEkf(), Rimax(), set()
    for step in range(4):
        truth = dataclasses.replace(random_paths(RINGS, rng, 6), time_s=step * step_s)
        snapshot = sound(truth, RINGS, dense_background(RINGS), rng)
        found = ekf.estimate(snapshot)
        np.testing.assert_array_equal(found.length_m, rimax.estimate(snapshot).length_m)
        assert seen.isdisjoint(found.track)
        seen.update(found.track)


@pytest.mark.parametrize("second_s", [1.0, 0.5, np.nan])
def test_a_stamp_that_does_not_advance_adds_no_confidence(second_s):
    rng = np.random.default_rng(3)
    ekf, snapshot = PathEkf(), sound(three_paths(time_s=1.0), RINGS, NOISE, rng)
    first, second = (
        ekf.estimate(snapshot),
        ekf.estimate(dataclasses.replace(snapshot, time_s=second_s)),
    )
    np.testing.assert_array_equal(second.length_sigma_m, first.length_sigma_m)


@on_most_seeds
def test_anchors_are_followed_apart_until_a_reset(rng):
    ekf, ids = PathEkf(), {1: [], 2: []}
    for step in range(3):
        for anchor in ids:
            truth = three_paths(
                time_s=STEP_S * step, length_m=np.array([5.0, 9.3, 17.1]) + 2 * anchor
            )
            snapshot = sound(dataclasses.replace(truth, anchor=anchor), RINGS, NOISE, rng)
            ids[anchor].append(sorted(ekf.estimate(snapshot).track))
    assert ids == {1: [[0, 1, 2]] * 3, 2: [[3, 4, 5]] * 3}
    ekf.reset()
    later = dataclasses.replace(snapshot, time_s=1.0)
    np.testing.assert_array_equal(ekf.estimate(later).length_m, Rimax().estimate(later).length_m)


@pytest.mark.parametrize("gain_db", [-5.0, 40.0])
@on_most_seeds
def test_a_switched_polarimetric_sounder_with_empty_polarisations(gain_db, rng):
    aperture = with_arrays(patches(4).dual_polarised(), patches(4).dual_polarised(), dwell_s=1e-5)
    times_s = np.cumsum(rng.uniform(0.02, 0.06, 12))
    ids, tally = follow([moved(three_paths(gain_db), aperture, t) for t in times_s], rng, aperture)
    assert ids == [ids[0]] * 12 and tally.found == 36 and tally.false <= 1
    assert max(tally.honesty(name) for name in ("length_m", "doppler_hz", *ANGLES)) < 1.5


@on_most_seeds
def test_patches_in_coloured_multipath_are_followed(rng):
    aperture = with_arrays(patches(), patches(4), dwell_s=1e-5)
    truths = [moved(three_paths(5.0), aperture, STEP_S * step) for step in range(3)]
    ids, tally = follow(truths, rng, aperture, dense_background(aperture, 2.0))
    assert ids == [ids[0]] * 3 and (tally.found, tally.false) == (9, 0)


@on_most_seeds
def test_a_path_that_began_on_a_side_lobe_leaves_it(rng):
    """On the ring of six ports, the two directions of departure are 95% alike."""
    truths = [three_paths(-8.0, time_s=STEP_S * step) for step in range(10)]
    for step, truth in enumerate(truths):
        truth.aod_az_rad[0], truth.aod_el_rad[0] = (-0.32, -0.39) if step else (-2.87, 0.34)
    _, tally = follow(truths, rng)
    assert np.abs(tally.errors("aod_az_rad")[-15:]).max() < 0.15

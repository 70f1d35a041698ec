"""The Kronecker algebra against the plain matrices that it avoids."""

import numpy as np
import pytest
from support.arrays import CARRIER_HZ, RINGS, TONES_HZ, patches

from mpc_localization.estimation.array.manifold import Manifold
from mpc_localization.estimation.array.model import Model, PathSet
from mpc_localization.estimation.array.normal_equations import Factorised, moved
from mpc_localization.estimation.array.rimax import normalised
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit
from mpc_localization.estimation.array.susvd import susvd
from mpc_localization.estimation.array.tones import Tones
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import SPEED_OF_LIGHT, AntennaArray, Aperture, Background, Element
from mpc_localization.radio.background import port_correlation
from mpc_localization.radio.signal_model import specular_response


def signal(model, paths):
    """From the simulator's formula, which shares no factors or slopes with the estimator."""
    length, *angles, doppler = paths.geometry.T[:6]
    scale = model.rx.manifold.scale(paths.geometry[:, 1:3]) * model.tx.manifold.scale(
        paths.geometry[:, 3:5]
    )
    weights = (
        paths.weights * (np.exp(2j * np.pi * length / model.wavelength_m) / scale)[:, None, None]
    )
    return specular_response(
        model.aperture, length, weights, angles[:2], angles[2:], doppler
    ).astype(complex)


@pytest.mark.parametrize(
    ("coloured", "error", "tolerance"),
    [(False, 0.05, 0.01), (True, 1e-5, 0.01), (True, 0.05, 0.06)],
)
def test_score_and_fisher_match_a_numerical_jacobian(coloured, error, tolerance):
    rng = np.random.default_rng(0)
    array = AntennaArray.circular(3, 0.015, Element.patch(2.5)).dual_polarised()
    aperture = Aperture.of_arrays(TONES_HZ[::4], array, array, dwell_s=1e-4)
    model = Model(aperture, ArraySettings(fisher_error=error))
    colours = [port_correlation(array, CARRIER_HZ, towards, 2.0) for towards in (0.5, 2.0)]
    background = Background(0.2, 1.0, 1.0, 2.2, *(colours if coloured else ()))
    geometry = np.array([[2.0, 0.3, 0.4, -1.0, 0.5, 40.0], [2.4, 1.0, -0.5, 2.0, 0.3, -20.0]])
    geometry = np.pad(geometry, [(0, 0), (0, 3)])
    paths = PathSet(geometry, rng.normal(size=(2, 2, 2)) + 1j * rng.normal(size=(2, 2, 2)))
    assert model.size == 14

    steps = np.tile([2e-3] * 5 + [0.5] + [0.1] * 8, 2)
    columns = []
    for step in np.diag(steps):
        ahead, behind = (
            signal(model, moved(model, paths, s.reshape(2, -1))) for s in (step, -step)
        )
        columns.append((ahead - behind).ravel() / (2 * step.sum()))
    jacobian = np.array(columns).T
    spatial = np.kron(*colours) if coloured else np.eye(36)
    covariance = np.kron(spatial, background.tone_covariance(aperture)) + 0.2 * np.eye(576)
    weighted = np.linalg.solve(covariance, jacobian).conj().T
    fisher = 2 * (weighted @ jacobian).real

    whitener, unit, misses = Whitener(model, background), np.sqrt(fisher.diagonal()), []
    for left in (background.draw(aperture, rng) for _ in range(100)):
        fit = Fit(whitener, whitener.turn_data(normalised(signal(model, paths) + left, 1.0)), paths)
        score = 2 * (weighted @ left.ravel()).real
        misses.append((fit.jacobian.score(fit.weighted).ravel() - score) / unit)
    assert np.abs((fit.fisher.reshape(28, 28) - fisher) / np.outer(unit, unit)).max() < tolerance
    assert np.sqrt(np.mean(np.square(misses), axis=0)).max() < 0.04
    assert fit.cost == pytest.approx(
        np.vdot(left, np.linalg.solve(covariance, left.ravel())).real, rel=0.01
    )


@pytest.mark.parametrize("shape", [(9, 5, 4), (6, 3, 4, 2), (5, 7), (30, 3, 2)])
def test_susvd_keeps_to_its_error_with_ever_fewer_terms(shape):
    rng = np.random.default_rng(0)
    tensor = np.cumsum(rng.normal(1, 1, shape) + 1j * rng.normal(size=shape), axis=0)
    ranks = []
    for error in (0.0, 0.1, 0.4):
        tree = susvd(tensor, error)
        assert np.linalg.norm(tree.full() - tensor) <= (error + 1e-9) * np.linalg.norm(tensor)
        ranks.append(tree.rank)
    assert ranks[0] > ranks[1] > ranks[2]


def test_susvd_finds_a_tensor_of_rank_one():
    assert susvd(np.einsum("i,j,k", [1.0, 2, 3], [1, -1], [2, 5, 1]), 1e-6).rank == 1


@pytest.mark.parametrize("array", [RINGS.rx, patches(), patches(3).dual_polarised()])
def test_the_closed_form_slopes_match_differences(array):
    manifold = Manifold(array, CARRIER_HZ)
    directions = np.array([[0.3, -0.4], [-3.0, 1.2]])
    vectors = manifold.with_slopes(directions)[0]
    np.testing.assert_allclose(vectors[:, 0], manifold.steering(directions), atol=1e-9)
    for slope, step in enumerate(1e-5 * np.eye(2), 1):
        change = manifold.steering(directions + step) - manifold.steering(directions - step)
        np.testing.assert_allclose(vectors[:, slope], change / 2e-5, atol=1e-6)


def test_the_gain_deficit_and_its_slopes_behind_a_panel():
    manifold = Manifold(AntennaArray.planar(2, 2, 0.025, Element.patch()), CARRIER_HZ)
    directions = np.array([[0.1, 0.2], [1.7, 0.3], [-2.0, -0.5]])
    gain_deficit = manifold.with_slopes(directions)[1]
    assert not gain_deficit[0].any() and (gain_deficit[1:, 0] > 0.5).all()
    for slope, step in enumerate(1e-5 * np.eye(2), 1):
        ahead, behind = (manifold.with_slopes(directions + s)[1][:, 0] for s in (step, -step))
        np.testing.assert_allclose(gain_deficit[:, slope], (ahead - behind) / 2e-5, atol=1e-6)


@pytest.mark.parametrize(
    "frequency_hz",
    [TONES_HZ, TONES_HZ[:45], TONES_HZ[::-1], TONES_HZ[:8], TONES_HZ + 1e4 * np.cos(TONES_HZ)],
)
def test_steering_in_the_basis_is_that_of_the_tones_turned_into_it(frequency_hz):
    """Exactly even tones are interpolated from a table; the last are only nearly even."""
    carrier_hz, onset_m = frequency_hz.mean(), 3.1
    tones = Tones(frequency_hz, carrier_hz)
    laps = np.array([-1.3, -0.001, 0.0, 1e-9, 0.25, 0.4321, 0.999, 1.0, 2.7])
    length_m, basis = laps * tones.window_m, tones.basis(2.0)
    slope = -2j * np.pi * (frequency_hz - carrier_hz) / SPEED_OF_LIGHT
    steering = np.exp(np.outer(slope, length_m + onset_m))
    both = np.stack([steering, steering * slope[:, None]], axis=2).astype(np.complex64)
    expected = tones.turned(basis, onset_m, both).transpose(1, 2, 0)
    error = np.linalg.norm(tones.turned_steering(basis, length_m) - expected, axis=2)
    assert (error < 3e-6 * np.linalg.norm(expected, axis=2)).all()  # 110 dB down
    np.testing.assert_allclose(np.linalg.norm(expected[:, 0], axis=1) ** 2, tones.count, rtol=1e-5)


@pytest.mark.parametrize(("paths", "size"), [(1, 1), (1, 7), (3, 2), (5, 14), (9, 8), (29, 7)])
def test_a_factor_of_any_size_solves_and_gives_marginals(paths, size):
    rng, count = np.random.default_rng(0), paths * size
    rows, vector = rng.normal(size=(count, 3 * count)), rng.normal(size=(paths, size))
    matrix = (rows @ rows.T).reshape(paths, size, paths, size)
    factor = Factorised(matrix, np.tile(np.eye(size), (paths, 1, 1)))
    inverse = np.linalg.inv(matrix.reshape(count, count) + np.eye(count))
    np.testing.assert_allclose(factor.solve(vector).ravel(), inverse @ vector.ravel(), atol=1e-5)
    marginals = np.einsum("pipj->pij", inverse.reshape(matrix.shape))
    np.testing.assert_allclose(factor.marginals(), marginals, atol=1e-6)
    with pytest.raises(np.linalg.LinAlgError):
        Factorised(-matrix)

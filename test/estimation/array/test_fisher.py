"""The Kronecker algebra against the plain matrices that it avoids."""

import numpy as np
import pytest
from support.arrays import CARRIER_HZ, RINGS, TONES_HZ

from mpc_localization.estimation.array.manifold import Manifold
from mpc_localization.estimation.array.model import Model, PathSet
from mpc_localization.estimation.array.settings import ArraySettings
from mpc_localization.estimation.array.solver import Fit
from mpc_localization.estimation.array.susvd import susvd
from mpc_localization.estimation.array.whitening import Whitener
from mpc_localization.radio import AntennaArray, Aperture, Background, Element
from mpc_localization.radio.background import port_correlation
from mpc_localization.radio.signal_model import specular_response


def signal(model, paths):
    """From the simulator's formula, which shares no factors or slopes with the estimator."""
    length, *angles, doppler = paths.geometry.T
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
    paths = PathSet(geometry, rng.normal(size=(2, 2, 2)) + 1j * rng.normal(size=(2, 2, 2)))
    assert model.size == 14

    steps = np.tile([2e-3] * 5 + [0.5] + [0.1] * 8, 2)
    columns = []
    for step in np.diag(steps):
        ahead, behind = (signal(model, model.moved(paths, s.reshape(2, -1))) for s in (step, -step))
        columns.append((ahead - behind).ravel() / (2 * step.sum()))
    jacobian = np.array(columns).T
    spatial = np.kron(*colours) if coloured else np.eye(36)
    covariance = np.kron(spatial, background.tone_covariance(aperture)) + 0.2 * np.eye(576)
    weighted = np.linalg.solve(covariance, jacobian).conj().T
    fisher, left = 2 * (weighted @ jacobian).real, background.draw(aperture, rng)

    whitener = Whitener(model, background)
    data = whitener.turn_data((signal(model, paths) + left).astype(np.complex64))
    fit = Fit(whitener, data, paths)
    unit = np.sqrt(fisher.diagonal())
    assert np.abs((fit.fisher.reshape(28, 28) - fisher) / np.outer(unit, unit)).max() < tolerance
    score = 2 * (weighted @ left.ravel()).real
    np.testing.assert_allclose(
        fit.jacobian.score(fit.weighted).ravel() / unit, score / unit, atol=0.06
    )
    assert fit.cost == pytest.approx(
        np.vdot(left, np.linalg.solve(covariance, left.ravel())).real, rel=0.01
    )


@pytest.mark.parametrize("shape", [(9, 5, 4), (6, 3, 4, 2), (5, 7)])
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


def test_the_closed_form_slopes_of_isotropic_ports_match_differences():
    manifold = Manifold(RINGS.rx, CARRIER_HZ)
    directions = np.array([[0.3, -0.4], [-3.0, 1.2]])
    vectors = manifold.with_slopes(directions)[0]
    np.testing.assert_allclose(vectors[:, 0], manifold.steering(directions), atol=1e-9)
    for slope, step in enumerate(1e-5 * np.eye(2), 1):
        change = manifold.steering(directions + step) - manifold.steering(directions - step)
        np.testing.assert_allclose(vectors[:, slope], change / 2e-5, atol=1e-6)

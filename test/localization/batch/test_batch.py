"""The batch solver, and the array forms of the model of a range."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from mpc_localization.localization.batch.equations import Equations
from mpc_localization.localization.models import ranges


@pytest.mark.parametrize("route", [slice(3, 11), slice(0, 0)], ids=["band", "dense"])
def test_the_solver_agrees_with_dense_least_squares(route):
    """Column 2 is tied to none, and the last term often falls on the column of another."""
    rng, rows, equations = np.random.default_rng(0), np.arange(60), Equations(12, route)
    columns = np.array([4 + rows % 7, 3 + rows % 7, *rng.choice([0, 1, 11], (2, 60))])
    values, residual, weight = rng.normal(size=(4, 60)), rng.normal(size=60), rng.uniform(1, 9, 60)
    gradient = rng.normal(size=(60, 2)) * (rng.random((60, 2)) < 0.3)
    terms = (columns[:3], values[:3]), (columns[3], values[3])
    equations.add(residual, weight, *terms, gradient=sparse.csr_matrix(gradient))
    equations.add(np.ones(12), 0.5, (np.arange(12), 1.0))

    dense = np.pad(gradient, ((0, 0), (0, 10)))
    np.add.at(dense, (rows, columns), values)
    covariance = np.linalg.inv(dense.T * weight @ dense + 0.5 * np.eye(12))
    assert equations.solve() == pytest.approx(covariance @ (dense.T @ (weight * residual) + 0.5))
    assert equations.covariance(np.array([2, 11])) == pytest.approx(covariance[:, [2, 11]])


def test_an_infinite_weight_holds_an_unknown_fixed():
    equations = Equations(2)
    equations.add(np.zeros(1), np.inf, (0, 1.0))
    equations.add(np.array([6.0]), 1.0, (0, 1.0), (1, 2.0))
    assert equations.solve() == pytest.approx([0, 3])
    assert equations.gain() == pytest.approx(18)


@pytest.mark.parametrize("column", [-1, 2])
def test_a_column_beyond_the_unknowns_is_refused(column):
    equations = Equations(2)
    equations.add(np.zeros(1), 1.0, (column, 1.0))
    with pytest.raises(IndexError):
        equations.solve()


def test_the_cost_of_a_range_is_that_of_a_density_and_its_weight_gives_the_slope():
    error_m = np.sinh(np.linspace(-9, 9, 20_001))
    cost, clear, weight, to_remove_m = ranges.weigh(error_m, np.full(len(error_m), 0.1), 1)
    assert np.exp(-cost) @ np.gradient(error_m) == pytest.approx(1, abs=0.01)
    slope = np.gradient(cost, error_m)
    assert np.abs(weight * to_remove_m - slope).max() < 0.05 * np.abs(slope).max()
    assert np.interp([0, 1], error_m, clear) == pytest.approx([1, 0], abs=0.05)


def test_a_reading_among_blocked_ones_is_likelier_to_be_blocked():
    error_m = np.array([0.0] * 4 + [0.3] + [0.0] * 4 + [2.0] * 4 + [0.3] + [2.0] * 4)
    clear = ranges.weigh(error_m, np.full(len(error_m), 0.1), 9)[1]
    assert clear[4] > 0.5 > clear[13]


def test_a_fit_without_a_band_does_not_import_scipy():
    code = """if True:
        import sys, numpy
        import mpc_localization.localization.diagnosis
        from mpc_localization.localization.batch.equations import Equations
        equations = Equations(2)
        equations.add(numpy.ones(2), 1.0, (numpy.arange(2), 1.0))
        equations.solve()
        sys.exit("scipy.linalg" in sys.modules or "scipy.sparse" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

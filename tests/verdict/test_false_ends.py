"""Points that look final and are not: faint saddles, tiny floors, poles and far corners."""

import numpy as np
import pytest
from functions import laplacian
from numpy.random import default_rng
from scipy.fft import dct, idct
from scipy.special import gammaln

from trustrw import trustrw


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-8}])
def test_a_faint_saddle_beside_a_wide_spectrum_is_left_from_a_gradient(options):
    values = np.r_[-0.01, np.geomspace(1, 1e4, 599)]

    def both(x):
        u = dct(x, norm="ortho")
        grad = idct(values * u + 0.01 * u**3, norm="ortho")
        return values @ u**2 / 2 + 0.01 * np.sum(u**4) / 4, grad

    result = trustrw(both, np.zeros(600), jac=True, **options)
    assert result.success and result.fun == pytest.approx(-0.0025)


def test_a_column_under_twice_its_buckling_load_bends():
    stiffness, least = laplacian(3000), 4 * np.sin(np.pi / 6002) ** 2

    def both(x):
        force = stiffness @ x - 2 * least * x
        return x @ force / 2 + least * np.sum(x**4) / 4, force + least * x**3

    result = trustrw(both, np.zeros(3000), jac=True)
    assert result.success and (result.x * result.x[1500] > 0).all() and abs(result.x[1500]) > 1


@pytest.mark.parametrize("seed", range(3))
def test_fatol_holds_beside_a_nearly_repeated_column(seed):
    rng = default_rng(seed)
    design, y = rng.normal(size=(500, 140)), rng.normal(size=500)
    design[:, 7] = design[:, 3] + 1e-5 * design[:, 7]

    def both(x):
        return np.sum((design @ x - y) ** 2) / 2, design.T @ (design @ x - y)

    result = trustrw(both, np.zeros(140), jac=True, fatol=1e-4)
    assert result.success and result.fun < both(np.linalg.lstsq(design, y)[0])[0] + 1e-4


@pytest.mark.parametrize("form", ["hess", "jac"])
@pytest.mark.parametrize("way", [1, -1])
def test_every_variable_leaves_a_tiny_floor_if_it_should(form, way):
    """Steep prices keep most on the floor. A few gain, though their slopes are not the steepest."""
    weights = np.r_[np.full(30, 50.0), np.ones(10)]
    best = np.r_[np.full(30, 1e-25), np.linspace(0.5, 2, 10)]
    given = {"hess": lambda x: np.diag(weights / abs(x))} if form == "hess" else {}
    result = trustrw(
        lambda x: weights @ (abs(x) * (np.log(abs(x) / best) - 1)),
        np.full(40, way * 1e-40),
        jac=lambda x: way * weights * np.log(abs(x) / best),
        bounds=[sorted([way * 1e-40, way * np.inf])] * 40,
        **given,
    )
    assert result.success and result.fun == pytest.approx(-weights @ best, abs=1e-9)


@pytest.mark.parametrize(("shape", "status"), [(0.5, 4), (0.7, 4), (4.0, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_shifted_gamma_has_a_minimum_only_if_its_shape_is_above_one(shape, status, seed):
    y = 20 + default_rng(seed).gamma(shape, size=200)

    def fun(p):
        z = (y - p[1]) / p[2]
        if min(p[0], p[2], z.min()) <= 0:
            return np.inf
        return np.sum(z + gammaln(p[0]) + np.log(p[2]) - (p[0] - 1) * np.log(z))

    assert trustrw(fun, [2.0, y.min() - y.std(), y.std()]).status == status


@pytest.mark.parametrize("size", [1e15, 1e40])
def test_a_finite_box_has_a_minimum_however_large(size):
    result = trustrw(np.sum, np.zeros(3), jac=np.ones_like, bounds=[(-size, size)] * 3)
    assert result.success and (result.x == -size).all()


def test_one_open_side_is_enough_to_be_unbounded():
    result = trustrw(np.sum, np.zeros(2), jac=np.ones_like, bounds=[(-1e15, 0), (None, 0)])
    assert result.status == 4


@pytest.mark.parametrize("seed", range(20))
def test_the_rounding_of_terms_that_cancel_is_no_kink(seed):
    rng = default_rng(seed)
    design, best = rng.normal(size=(5, 8)), rng.normal(size=8).clip(0)
    gram = design.T @ design
    moments = gram @ best
    result = trustrw(
        lambda x: (x @ gram @ x + best @ moments) / 2 - moments @ x,
        best + 1e-6 * rng.random(8),
        jac=lambda x: gram @ x - moments,
        hess=lambda x: gram,
        bounds=[(0, None)] * 8,
    )
    assert result.success and abs(result.fun) < 1e-12

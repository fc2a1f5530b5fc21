"""k(t) and k̂(r, t) (thesis §4), and the error bounds of §6.5, in the thesis's convention."""

import numpy as np
import pytest
from spectra import build

from trustrw import solve_trs
from trustrw.subproblem.reference.k import k, k_hat


def instance(kind, seed):
    """A, a and s, and the solution x*, λ* and q*."""
    hess, grad, radius = build(kind, 8, seed)
    result = solve_trs(hess, grad, radius, "rotation")
    return hess, -grad, radius, result.x, -result.multiplier, 2 * result.fun


@pytest.fixture(params=range(5))
def easy(request):
    return instance("easy", request.param)


def eigenpairs(A, a, t):
    return np.linalg.eigh(np.block([[t, -a], [-a[:, None], A]]))


@pytest.mark.parametrize("kind", ["easy", "convex", "hard1", "hard2"])
@pytest.mark.parametrize("where", [(1.0, -2.0), (0.6, 0.3), (2.0, -1.0)])
def test_derivatives_match_differences(kind, where):
    problem, h = instance(kind, seed=0)[:3], 1e-5
    at = k_hat(*problem, *where)
    for i, move in enumerate(h * np.eye(2)):
        up, down = k_hat(*problem, *(where + move)), k_hat(*problem, *(where - move))
        assert at.gradient[i] == pytest.approx((up.value - down.value) / (2 * h), 1e-6, 1e-6)
        assert at.hessian[i] == pytest.approx((up.gradient - down.gradient) / (2 * h), 1e-5, 1e-6)


@pytest.mark.parametrize("r", [0.1, 1.0, 7.0])
def test_every_scale_has_the_same_maximum(easy, r):
    """t*(r) = r²λ* + a·x*, which is decreasing and concave when λ* < 0, as §4.1 conjectures."""
    A, a, s, x, eigenvalue, q = easy
    top = k_hat(A, a, s, r, r * r * eigenvalue + a @ x)
    assert top.value == pytest.approx(q)
    assert top.gradient == pytest.approx([0, 0], abs=1e-6)
    assert top.hessian[1, 1] < 0


def test_bounds_on_the_best_t_and_asymptotes(easy):
    A, a, s, x, eigenvalue, _ = easy
    lowest, size = np.linalg.eigvalsh(A)[0], np.linalg.norm(a)
    assert lowest - size / s <= eigenvalue + a @ x <= lowest + size * s
    assert k(A, a, s, -1e7)[1] == pytest.approx(s * s)
    assert k(A, a, s, 1e7)[0] + 1e7 == pytest.approx((s * s + 1) * lowest, rel=1e-4)


def test_hard_case_2_has_its_maximum_at_a_corner():
    A, a, s, x, eigenvalue, q = instance("hard2", seed=0)
    corner = eigenvalue + a @ x
    value, *derivatives = k(A, a, s, corner)
    assert value == pytest.approx(q)
    assert np.isnan(derivatives).all()
    assert k(A, a, s, corner - 1e-6)[1] > 1e-4
    assert k(A, a, s, corner + 1e-6)[1] == pytest.approx(-1)


@pytest.mark.parametrize("error", [-0.5, -1e-4, 1e-4, 0.5])
def test_an_error_in_t_bounds_those_in_the_eigenvalue_and_k(easy, error):
    """§6.5.1 and §6.5.2. The thesis has Δk > 0 left of t*, but k is below its maximum there too."""
    A, a, s, x, eigenvalue, q = easy
    t = eigenvalue + a @ x + error
    assert abs(eigenpairs(A, a, t)[0][0] - eigenvalue) <= abs(error)
    assert -max(error, -s * s * error) < k(A, a, s, t)[0] - q < 0


@pytest.mark.parametrize("error", [-1e-6, 1e-6])
def test_an_error_in_t_bounds_those_in_the_slope_and_q(easy, error):
    """§6.5.3, and §6.5.4 with x′(t) = y₀²(A − λI)⁻¹x."""
    A, a, s, x, eigenvalue, q = easy
    t = eigenvalue + a @ x + error
    values, vectors = eigenpairs(A, a, t)
    bound = 2 * (s * s + 1) * np.sum(1 / (values[1:] - values[0]))
    assert abs(k(A, a, s, t)[1]) <= bound * abs(error)
    moved = vectors[1:, 0] / vectors[0, 0]
    velocity = np.linalg.solve(A - eigenvalue * np.eye(len(a)), x) / (s * s + 1)
    change = moved @ A @ moved - 2 * a @ moved - q
    assert change == pytest.approx(2 * eigenvalue * x @ velocity * error, rel=1e-3)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"A must have shape \(2, 2\)"):
        k(np.eye(3), [1, 2], 1.0, 0.0)
    with pytest.raises(ValueError, match="r must be a positive"):
        k_hat(np.eye(2), [1, 2], 1.0, 0.0, 0.0)
    with pytest.raises(ValueError, match="t must be finite"):
        k(np.eye(2), [1, 2], 1.0, np.nan)

"""The derivatives of the optimal value (thesis §6.4), against differences of an outside judge."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from spectra import build, optimal_value

from trustrw import solve_trs

METHODS = ["rw", "rotation", "rw-classic", "more-sorensen", "grt", "ssm"]


def direction(n, seed):
    rng = np.random.default_rng(seed)
    half = rng.standard_normal((n, n))
    return {"hess": half + half.T, "grad": rng.standard_normal(n), "radius": rng.standard_normal()}


def forward_difference(problem, change, equality=False, h=1e-6):
    """One-sided, and of second order."""

    def value(u):
        moved = (part + u * rate for part, rate in zip(problem, change.values(), strict=True))
        return optimal_value(*moved, equality)

    return (4 * value(h) - value(2 * h) - 3 * value(0)) / (2 * h)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["interior", "convex", "easy", "hard1", "hard2"])
def test_directional_derivatives(method, kind):
    problem = build(kind, 25, seed=1)
    sensitivity = solve_trs(*problem, method, tol=1e-10).sensitivity
    for seed in range(4):
        change = direction(25, seed)
        expected = forward_difference(problem, change)
        assert sensitivity.along(**change) == pytest.approx(expected, rel=1e-4)


def test_hard_case_from_a_large_explicit_matrix():
    problem, change = build("hard2", 120, seed=1), direction(120, 0)
    sensitivity = solve_trs(*problem).sensitivity
    for sign in (1, -1):
        signed = {name: sign * rate for name, rate in change.items()}
        assert sensitivity.along(**signed) == pytest.approx(
            forward_difference(problem, signed), 1e-3
        )


@pytest.mark.parametrize("method", ["rw", "rotation"])
def test_equality_constraint(method):
    problem, change = build("interior", 8, seed=0), direction(8, 0)
    sensitivity = solve_trs(*problem, method, equality=True).sensitivity
    assert sensitivity.radius > 0
    assert sensitivity.along(**change) == pytest.approx(
        forward_difference(problem, change, True), 1e-5
    )


def test_gradients_agree_with_directional_derivatives():
    sensitivity, change = solve_trs(*build("easy", 6, seed=0)).sensitivity, direction(6, 0)
    total = sum(np.sum(getattr(sensitivity, name) * rate) for name, rate in change.items())
    assert sensitivity.along(**change) == pytest.approx(total)
    for form in (sparse.csr_array(change["hess"]), change["hess"].dot):
        assert sensitivity.along(hess=form) == pytest.approx(sensitivity.along(hess=change["hess"]))


def test_hard_case_2_has_a_corner_in_g_but_not_in_the_radius():
    result = solve_trs(np.diag([-1.0, 1.0]), [0.0, 6.0], 5.0)  # x = (±4, −3), multiplier 1
    sensitivity = result.sensitivity
    assert sensitivity.radius == pytest.approx(-5)
    assert sensitivity.along(grad=[1, 0]) == pytest.approx(-4)
    assert sensitivity.along(grad=[-1, 0]) == pytest.approx(-4)
    for name in ("grad", "hess"):
        with pytest.raises(ValueError, match="only directional derivatives"):
            getattr(sensitivity, name)


def test_a_multiple_eigenvalue_gives_an_upper_bound():
    problem, change = build("multiple", 12, seed=1), direction(12, 0)
    assert solve_trs(*problem).sensitivity.along(**change) > forward_difference(problem, change)


def test_pickling():
    hess, grad, radius = build("hard2", 6, seed=0)
    result, change = solve_trs(lambda v: hess @ v, grad, radius), direction(6, 0)
    expected = result.sensitivity.along(**change)
    assert pickle.loads(pickle.dumps(result)).sensitivity.along(**change) == expected
    assert pickle.loads(pickle.dumps(result.sensitivity)).along(**change) == expected


def test_a_failed_solve_has_no_sensitivity():
    with pytest.raises(ValueError, match="needs the global minimiser"):
        _ = solve_trs(*build("easy", 20, seed=0), "steihaug").sensitivity


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grad": [1.0]}, r"grad must have shape \(3,\)"),
        ({"hess": np.eye(2)}, r"hess must have shape \(3, 3\)"),
        ({"hess": lambda v: v * np.nan}, "hess gave NaN"),
        ({"radius": np.nan}, "radius must be finite"),
    ],
)
def test_bad_directions_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_trs(*build("easy", 3, seed=0)).sensitivity.along(**change)

"""From the call at which f has ten digits, a run ends soon, whether or not H is singular."""

import numpy as np
import pytest
from numpy.random import default_rng
from profiles import Model, all_dummies, product, separated, variance_at_zero
from scipy import sparse

from trustrw import trustrw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:.*(profiles|test_)")


def classes(rng, count=3, columns=3):
    """A softmax with the coefficients of every class."""
    design = np.c_[np.ones(90), rng.normal(size=(90, columns - 1))]
    labels = np.eye(count)[rng.integers(count, size=90)]

    def fun(x):
        scores = design @ x.reshape(columns, count)
        return np.log(np.exp(scores).sum(axis=1)).sum() - (labels * scores).sum()

    return Model(fun, np.zeros(count * columns))


def many_classes(rng):
    return classes(rng, 4, 6)


def atoms(rng):
    """Six on an octahedron, which is free to move and to turn."""
    first, second = np.triu_indices(6, 1)

    def fun(x):
        places = x.reshape(6, 3)
        sixth = ((places[first] - places[second]) ** 2).sum(axis=1) ** -3
        return 4 * (sixth * sixth - sixth).sum()

    return Model(fun, (0.8 * np.r_[np.eye(3), -np.eye(3)] + 0.05 * rng.normal(size=(6, 3))).ravel())


def direction(rng):
    matrix = rng.normal(size=(6, 6))
    return Model(lambda x: x @ matrix @ x / (x @ x), rng.normal(size=6))


def calls_after_ten_digits(model, has_jac):
    seen = {}

    def fun(x):
        return seen.setdefault(x.tobytes(), model.fun(x))

    result = trustrw(fun, model.x0, jac=has_jac and (lambda x: (fun(x), model.jac(x))[1]))
    values = np.array(list(seen.values()))
    assert result.success
    return result, len(values) - np.argmax(values <= result.fun + 1e-10 * max(abs(result.fun), 1))


@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.parametrize(
    "kind",
    [classes, many_classes, all_dummies, atoms, direction, product, variance_at_zero, separated],
)
def test_flat_directions_cost_little(kind, has_jac):
    runs = [calls_after_ten_digits(kind(default_rng(seed)), has_jac) for seed in range(5)]
    n = len(runs[0][0].x)
    allowed = 2 * n + 40 if has_jac else 2 * (4 * n + n * (n - 1) / 2) + 80
    assert np.median([calls for _, calls in runs]) <= allowed
    assert all(bool(len(result.runaway)) == (kind is separated) for result, _ in runs)


def test_the_search_for_a_saddle_costs_less_than_the_descent():
    rng, n = default_rng(0), 3000
    design = sparse.csr_array((rng.normal(size=5 * n), rng.integers(n, size=(2, 5 * n))), (n, n))
    y = rng.normal(size=n)

    def both(x):
        residuals = design @ x - y
        return residuals @ residuals + 1e-3 * x @ x, 2 * (design.T @ residuals + 1e-3 * x)

    checked, unchecked = (
        trustrw(both, np.zeros(n), jac=True, gtol=1e-6, check_curvature=on) for on in (True, False)
    )
    assert checked.success and not checked.curvature_verified
    assert unchecked.njev < checked.njev <= 2 * unchecked.njev

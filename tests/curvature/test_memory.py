"""No n × n array is made for a large problem, whatever the form of its derivatives."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import BFGS, Bounds, minimize
from scipy.sparse.linalg import aslinearoperator

from benchmarks.problems.sparse import make_case
from trustrw import trustrw

FORMS = {
    "sparse": lambda model: {"hess": model.hess},
    "operator": lambda model: {"hess": lambda x: aslinearoperator(model.hess(x))},
    "hessp": lambda model: {"hessp": model.hessp},
    "jac": lambda model: {},
    "2-point": lambda model: {"hess": "2-point"},
    "3-point": lambda model: {"hess": "3-point"},
    "bfgs": lambda model: {"hess": BFGS()},
}


def with_peak(action, n):
    """What `action` returns, and the most memory that it held, in n × n arrays."""
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1] / (8 * n * n)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bounds", [None, Bounds(0, np.inf)], ids=["free", "bounded"])
@pytest.mark.parametrize("kind", ["smoothing", "ratings"])
def test_a_large_fit_and_a_column_of_its_inverse_hold_no_square_array(kind, bounds, form):
    n = 4000
    model = make_case(kind, n).raw

    def fit():
        given = FORMS[form](model)
        result = minimize(
            model.fun, model.x0, jac=model.jac, bounds=bounds, method=trustrw, **given
        )
        return result, form == "sparse" or result.hess_inv @ np.ones(n)  # that would factorise

    (result, column), peak = with_peak(fit, n)
    free = result.active_mask == 0
    assert result.success and peak < 0.25
    assert column is True or model.hessp(result.x, column)[free] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("given", [{}, {"hessp": lambda x, v: 2 * v}], ids=["nothing", "hessp"])
def test_nor_does_one_without_a_gradient(given):
    n = 3000

    def fit():
        return trustrw(lambda x: (x - 1) @ (x - 1), np.zeros(n), maxfev=8 * n, **given)

    result, peak = with_peak(fit, n)
    assert result.fun < 1e-6 and peak < 0.5

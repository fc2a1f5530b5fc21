"""On small problems the time is Python's. Its calls repeat exactly, so they can be held down."""

import sys

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import trustrw


def own_calls(**given):
    """The calls of the library's own functions in a run, comprehensions aside, and its result."""
    count = 0

    def listen(frame, event, _):
        nonlocal count
        code = frame.f_code
        is_ours = code.co_filename.startswith(trustrw.__path__[0]) and code.co_name[0] != "<"
        count += event == "call" and is_ours

    before = sys.getprofile()
    sys.setprofile(listen)
    try:
        result = trustrw.trustrw(**given)
    finally:
        sys.setprofile(before)
    return count, result


@pytest.mark.parametrize(
    ("second", "most"), [({"hess": rosen_hess}, 79), ({"hessp": rosen_hess_prod}, 82), ({}, 74)]
)
def test_an_iteration_makes_few_calls(second, most):
    count, result = own_calls(fun=rosen, x0=[-1.2, 1], jac=rosen_der, gtol=1e-5, **second)
    assert result.success and count <= most * result.nit


def test_a_run_of_one_step_makes_few_calls():
    given = {"fun": lambda x: x @ x, "jac": lambda x: 2 * x, "hess": lambda x: 2 * np.eye(3)}
    count, result = own_calls(x0=np.ones(3), **given)
    assert result.nit == 1 and count <= 330

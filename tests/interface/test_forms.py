"""The three forms of the Hessian at the result answer the same questions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from trustrw._arrays import EPS
from trustrw._interface.inverse import Approximation, Block, Matrix, Operator
from trustrw._metric.seed import Seed

N = 6
HESSIAN = np.diag(np.arange(2.0, N + 2)) + np.eye(N, k=1) + np.eye(N, k=-1)
HESSIAN[0, 1] = HESSIAN[1, 0] = 0.0  # so that a learned matrix has the block's own pairs
COLUMNS = np.random.default_rng(0).normal(size=(N, 3))

RECIPE = {
    "fun": lambda x: x @ HESSIAN @ x / 2,
    "jac": HESSIAN.dot,
    "hess": None,
    "hessp": lambda x, v: HESSIAN @ v,
    "args": (),
    "bounds": (-np.inf, np.inf),
    "precision": EPS,
    "least_steps": None,
    "point": (np.zeros(N), 0.0, np.zeros(N), 0.0),
    "scale": None,
}

FORMS = {
    "dense": lambda block: Matrix(block, HESSIAN),
    "sparse": lambda block: Matrix(block, sparse.csr_array(HESSIAN)),
    "learned": lambda block: Approximation(block, Seed.from_hessian(HESSIAN)),
    "operator": lambda block: Operator(block, RECIPE, None),
    "formed": lambda block: Operator(block, RECIPE, None).evaluated(),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("first", [0, 1])
def test_a_form_multiplies_by_the_whole_and_solves_with_its_block(name, first):
    form = FORMS[name](Block(N, np.arange(first, N), EPS, True))
    assert_allclose(form.times(COLUMNS), HESSIAN @ COLUMNS)
    solved = form.solve(COLUMNS)
    assert not solved[:first].any()
    assert_allclose((HESSIAN @ solved)[first:], COLUMNS[first:], atol=1e-8)


@pytest.mark.parametrize("name", ["dense", "sparse", "learned"])
def test_a_form_is_rebuilt_from_its_fields(name):
    form = FORMS[name](Block(N, np.arange(N), EPS, True))
    rebuilt = type(form).from_fields(form.block, **form.fields())
    assert_allclose(HESSIAN @ rebuilt.solve(COLUMNS), COLUMNS)

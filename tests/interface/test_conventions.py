"""What hosts do with a method."""

import copy
import pickle
from functools import partial

import pytest
from functions import rosenbrock
from likelihoods import (
    assert_at_minimum,
    may_overflow,
)
from scipy.optimize import minimize

import trustrw


@may_overflow
@pytest.mark.parametrize("method", [trustrw, trustrw.trustrw], ids=["module", "function"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_the_method_can_be_copied(method, clone):
    assert clone(method) is method
    assert clone(partial(minimize, method=method))(**rosenbrock()).success


@may_overflow
@pytest.mark.parametrize("constraints", [{}, [], (), None], ids=repr)
def test_empty_constraints(constraints):
    assert_at_minimum(minimize(**rosenbrock(), method=trustrw, constraints=constraints), 0)

"""A sparse `hess` gives the variables' sizes at the first point, whatever f's constant."""

import re

import numpy as np
import pytest
from functions import anharmonic, solve
from numpy.testing import assert_allclose
from scipy import sparse


def badly_scaled(n):
    """A well-conditioned problem with no cheap factor, in units that span six decades."""
    rng, identity = np.random.default_rng(0), sparse.eye_array(n, format="csr")
    edges = identity[np.tile(np.arange(n), 3)] - identity[rng.integers(n, size=3 * n)]
    plain, answer = anharmonic(sparse.csr_array(edges.T @ edges + identity), 0.1)
    units = sparse.diags_array(sizes := 10 ** rng.uniform(-3, 3, n))
    return {
        "fun": lambda x: plain["fun"](sizes * x),
        "jac": lambda x: sizes * plain["jac"](sizes * x),
        "hess": lambda x: units @ plain["hess"](sizes * x) @ units,
        "x0": np.zeros(n),
    }, answer / sizes


@pytest.mark.parametrize("least", [None, 0.0, 1.0, 1e6], ids=["starts at zero", "0", "1", "1e6"])
def test_the_constant_in_f_does_not_delay_the_scale(least, capsys):
    problem, answer = badly_scaled(5000)
    constant = 0.0 if least is None else least - problem["fun"](answer)
    result = solve(problem, fun=lambda x: problem["fun"](x) + constant, disp=True)
    products = int(re.search(r"(\d+) products in all", capsys.readouterr().out)[1])
    assert result.success and products < 400 and result.nit < 25
    assert_allclose(result.x, answer, rtol=1e-5, atol=1e-6 * answer.mean())

"""General sparse factors: no order that would take too long, and no printing."""

import ctypes
from importlib.util import find_spec

import numpy as np
import pytest
from functions import anharmonic, laplacian, mesh, shuffled, solve
from numpy.testing import assert_allclose
from scipy import sparse

from trustrw.subproblem import general
from trustrw.subproblem.general import Cholmod
from trustrw.subproblem.pattern import Pattern

with_cholmod = pytest.mark.skipif(not find_spec("sksparse"), reason="`make cholmod` tests CHOLMOD")


def expander(n):
    """The Laplacian of a random graph, with weights over four decades."""
    rng, identity = np.random.default_rng(0), sparse.eye_array(n, format="csr")
    edges = identity[np.tile(np.arange(n), 3)] - identity[rng.integers(n, size=3 * n)]
    weights = sparse.diags_array(10 ** rng.uniform(-4, 0, 3 * n))
    return sparse.csr_array(edges.T @ weights @ edges + 1e-5 * identity)


@pytest.fixture
def orders(monkeypatch):
    """The sizes of the graphs that are given a minimum degree order, as if without CHOLMOD."""
    sizes, minimum_degree = [], general.minimum_degree

    def watched(graph):
        sizes.append(graph.shape[0])
        assert graph.nnz < 110_000, "this would take very long"
        return minimum_degree(graph)

    monkeypatch.setattr(general, "cholmod", lambda: None)
    monkeypatch.setattr(general, "minimum_degree", watched)
    return sizes


@pytest.mark.filterwarnings("ignore:Factorising the Hessian would be faster")
def test_no_order_is_begun_on_a_large_expander(orders):
    problem, answer = anharmonic(expander(20_000), 1e-6)
    result = solve(problem)
    assert result.success and not orders
    assert_allclose(result.x, answer, atol=1e-5)


def test_a_tree_of_that_size_is_ordered_once_for_a_solve_and_its_refit(orders):
    rng, identity = np.random.default_rng(0), sparse.eye_array(20_000, format="csr")
    edges = identity[1:] - identity[rng.integers(np.arange(1, 20_000))]
    tree, options = sparse.csr_array(edges.T @ edges + 1e-5 * identity), {}
    for strength in (1e-6, 1e-3):
        problem, answer = anharmonic(tree, strength)
        result = solve(problem, **options)
        assert_allclose(result.x, answer, atol=1e-6)
        options = {"hess_inv0": result.hess_inv}
    assert orders == [20_000]


def printed(capfd):
    ctypes.CDLL(None).fflush(None)
    return "".join(capfd.readouterr())


@with_cholmod
@pytest.mark.filterwarnings("error")
def test_cholmod_is_silent_on_a_matrix_that_is_indefinite_or_nearly_singular(capfd):
    for matrix in (mesh(60, -1.0), laplacian(50, -1.0)):  # supernodal, and simplicial
        assert Cholmod(Pattern(matrix)).factorise(matrix, None, 0.0) is None
    matrix = mesh(30) - sparse.diags_array(mesh(30).sum(axis=1))
    if inverse := Cholmod(Pattern(matrix)).factorise(matrix, None, 1e-14):
        inverse.solve(np.ones(900))
    assert not printed(capfd)


@with_cholmod
@pytest.mark.filterwarnings("error")
def test_cholmod_is_silent_in_a_run_from_a_saddle(capfd, monkeypatch):
    inverses, factorise = [], Cholmod.factorise

    def watched(*given):
        inverses.append(factorise(*given))
        return inverses[-1]

    monkeypatch.setattr(Cholmod, "factorise", watched)
    matrix = shuffled(mesh(120, -2e-3))
    result = solve(
        {
            "fun": lambda x: x @ (matrix @ x / 2 + 1e-3 * x**3 / 4),
            "jac": lambda x: matrix @ x + 1e-3 * x**3,
            "hess": lambda x: matrix + sparse.diags_array(3e-3 * x * x),
            "x0": np.zeros(120**2),
        }
    )
    assert result.success and abs(np.sign(result.x).sum()) == 120**2  # as only at a minimum
    assert None in inverses and not printed(capfd)

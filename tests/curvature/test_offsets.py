"""The guess of a stencil from a few columns, and what a known pattern saves."""

from importlib.util import find_spec

import numpy as np
import pytest
from functions import anharmonic, laplacian, mesh, shuffled, solve, with_dense_rows
from numpy.testing import assert_allclose
from scipy import sparse

from benchmarks.scoreboard import run
from trustrw._curvature.algebra import Algebra
from trustrw._curvature.group_testing import GroupTesting

COUPLING = np.array([[2.0, 0.5, 0.3], [0.5, 1.5, 0.4], [0.3, 0.4, 1.0]])


def ring(n):
    return laplacian(n, 1e-4) - sparse.diags_array([1.0, 1.0], offsets=[1 - n, n - 1], shape=(n, n))


STENCILS = {
    "five points": mesh(50),
    "thirteen points": mesh(40) @ mesh(40),
    "a brick": sparse.kronsum(1e3 * laplacian(60), mesh(7) / 1e3),
    "interleaved": sparse.kron(mesh(35), COUPLING),
    "blocked": sparse.kron(COUPLING, mesh(35)),
    "a ring": ring(2000),
    "a torus": sparse.kronsum(ring(50), ring(50)),
    "dense rows": with_dense_rows(1e3 * mesh(50), 2),
}
MOST_CALLS = 130


def fit(matrix, form, **options):
    """The calls that it takes to reach the right answer."""
    problem, answer = anharmonic(sparse.csr_array(matrix), 1e-6)
    result = (
        solve(problem, "hessp", **options)
        if form == "hessp"
        else solve(problem, hess=None, **options)
    )
    assert result.success
    assert_allclose(result.x, answer, atol=1e-5)
    return result.njev + result.nhessp


@pytest.fixture
def searched(monkeypatch):
    """The number of rows in each search by group testing."""
    counts, entries = [], GroupTesting.entries

    def watched(self, rows, *rest):
        counts.append(np.count_nonzero(rows))
        return entries(self, rows, *rest)

    monkeypatch.setattr(GroupTesting, "entries", watched)
    return counts


@pytest.mark.parametrize("form", ["hessp", "jac"])
@pytest.mark.parametrize("name", STENCILS)
def test_a_stencil_is_found_without_a_search(name, form, searched):
    assert fit(STENCILS[name], form) < MOST_CALLS and not searched


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_a_guess_that_lacks_a_few_links_is_refuted_and_mended(form, searched):
    """No sampled column is likely to show the links, which are far stiffer than the mesh."""
    n, ends = 2500, np.random.default_rng(0).permutation(2500)[:24].reshape(2, -1)
    identity = sparse.eye_array(n, format="csr")
    links = identity[ends[0]] - identity[ends[1]]
    matrix = sparse.csr_array(mesh(50) + 100 * links.T @ links)
    problem, answer = anharmonic(matrix, 1e-6)
    result = solve(problem, "hessp") if form == "hessp" else solve(problem, hess=None)
    assert result.success and result.njev + result.nhessp < 600
    assert_allclose(result.x, answer, atol=1e-5)
    assert abs(result.hess_inv.kept.matrix - matrix).max() < 0.01
    assert searched and max(searched) < n / 10


@pytest.mark.parametrize("form", ["hessp", "jac"])
@pytest.mark.parametrize("name", [*sorted(STENCILS.keys() - {"interleaved"}), "shuffled"])
def test_a_true_hess_sparsity_costs_no_more_than_none(name, form):
    matrix = (STENCILS | {"shuffled": shuffled(mesh(40))})[name]
    assert fit(matrix, form, hess_sparsity=matrix) <= fit(matrix, form)


@pytest.mark.parametrize("matrix", [mesh(8), mesh(15), laplacian(210, 1e-2)])
def test_nor_does_it_without_a_gradient(matrix):
    problem, answer = anharmonic(matrix, 1e-3)
    given, plain = (
        solve(problem, jac=None, hess=None, **options)
        for options in ({"hess_sparsity": matrix}, {})
    )
    assert given.success and given.nfev <= plain.nfev
    assert_allclose(given.x, answer, atol=1e-4)


@pytest.mark.parametrize("option", ["defaults", "gtol"])
def test_a_tridiagonal_hessian_is_bought_at_the_first_pause(option):
    outcome = run("sparse/smoothing/3000", "hessp", option)
    assert not outcome.faults and outcome.cost.evaluations <= 32


@pytest.mark.skipif(bool(find_spec("sksparse")), reason="the factor is dear only with SuperLU")
def test_no_dear_factor_is_bought_for_the_last_steps(monkeypatch):
    monkeypatch.setattr(Algebra, "_factorise", lambda *_: pytest.fail("it was factorised"))
    assert not run("sparse/deconvolution/30000/bounded", "hessp").faults

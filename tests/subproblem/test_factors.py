"""Each way to factorise, the choice among them, and the memory that they may take."""

import re
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
from functions import anharmonic, laplacian, mesh, shuffled, solve, with_dense_rows
from scipy import sparse
from scipy.optimize import OptimizeWarning

from trustrw import solve_trs
from trustrw.subproblem import general
from trustrw.subproblem.factor import BandCholesky, DenseCholesky
from trustrw.subproblem.general import Cholmod, SuperLU
from trustrw.subproblem.hessian import as_hessian
from trustrw.subproblem.ordering import minimum_degree, postordered
from trustrw.subproblem.pattern import Pattern
from trustrw.subproblem.plan import choose_factoriser
from trustrw.subproblem.shift_invert import ShiftInvert
from trustrw.subproblem.step import Accuracy
from trustrw.subproblem.workspace import Workspace

with_cholmod = pytest.mark.skipif(not find_spec("sksparse"), reason="`make cholmod` tests CHOLMOD")
METHODS = [
    pytest.param(lambda pattern: DenseCholesky(pattern.n), id="dense"),
    pytest.param(BandCholesky, id="band"),
    pytest.param(lambda pattern: SuperLU(pattern, BandCholesky(pattern)), id="superlu"),
    pytest.param(Cholmod, id="cholmod", marks=with_cholmod),
]


def with_duplicates(matrix):
    """Each entry is stored as two halves, and the rows are not sorted."""
    parts = np.repeat(matrix.data / 2, 2), np.repeat(matrix.indices, 2), 2 * matrix.indptr
    return shuffled(sparse.csr_array(parts, shape=matrix.shape))


MATRICES = {
    "chain": laplacian(200),
    "mesh": shuffled(mesh(15)),
    "bordered": shuffled(with_dense_rows(mesh(15), 3)),
    "duplicates": with_duplicates(mesh(15)),
    "pieces": sparse.csr_array(sparse.block_diag([mesh(7), np.eye(5), laplacian(30)])),
}


def tree(n):
    """The Laplacian of a random tree, which has wide levels and no fill."""
    parents = np.random.default_rng(0).integers(np.arange(1, n))
    edges = sparse.eye_array(n, format="csr")
    edges = edges[1:] - edges[parents]
    return sparse.csr_array(edges.T @ edges + 1e-6 * sparse.eye_array(n))


@pytest.mark.parametrize("seed", range(40))
def test_column_counts_are_those_of_the_factor(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60)
    half = rng.random((n, n)) * (rng.random((n, n)) < 0.1 * rng.random())
    matrix = half + half.T + 2 * n * np.eye(n)
    graph = sparse.csr_array(matrix != 0)
    order = rng.permutation(n) if seed % 2 else minimum_degree(graph)
    better, counts = postordered(graph, order)
    first, factor = (np.linalg.cholesky(matrix[each][:, each]) for each in (order, better))
    np.testing.assert_array_equal(counts, np.count_nonzero(factor, axis=0))
    assert counts.sum() == np.count_nonzero(first)


@pytest.mark.parametrize("make", METHODS)
@pytest.mark.parametrize("name", MATRICES)
def test_a_factor_inverts_a_definite_matrix_and_refuses_any_other(make, name):
    matrix = MATRICES[name]
    rng, n = np.random.default_rng(0), matrix.shape[0]
    method, scale, b = make(Pattern(matrix)), rng.uniform(0.1, 3, n), rng.normal(size=n)
    scaled = matrix.toarray() * np.outer(scale, scale)
    lowest = np.linalg.eigvalsh(scaled)[0]
    for shift in (0.0, -0.9 * lowest, rng.random(n)):
        inverse, shifted = method.factorise(matrix, scale, shift), scaled + shift * np.eye(n)
        np.testing.assert_allclose(shifted @ inverse.solve(b), b, atol=1e-8)
        np.testing.assert_allclose(shifted @ inverse.solve(np.c_[b, -b]), np.c_[b, -b], atol=1e-8)
        np.testing.assert_allclose(inverse.diagonal(), np.linalg.inv(shifted).diagonal())
        assert inverse.log_determinant() == pytest.approx(np.linalg.slogdet(shifted)[1])
    assert method.factorise(matrix, scale, -1.1 * lowest) is None


@pytest.mark.parametrize("make", METHODS)
def test_a_singular_matrix_has_no_factor(make):
    matrix = mesh(4) - sparse.diags_array(mesh(4).sum(axis=1))
    assert make(Pattern(matrix)).factorise(matrix, None, 0.0) is None


def chosen(matrix, memory=None):
    return choose_factoriser(as_hessian(matrix, Workspace(matrix.shape[0], memory), "hess")).method


def test_the_choice_follows_the_true_fill():
    assert chosen(shuffled(laplacian(5000))).width == 2
    assert chosen(shuffled(with_dense_rows(laplacian(5000), 3))).width == 2
    assert isinstance(chosen(tree(5000)), Cholmod if general.cholmod() else SuperLU)
    assert chosen(tree(5000)).size < 100 * 5000
    random = sparse.random_array((400, 400), density=0.05, random_state=0)
    assert chosen(sparse.csr_array(random + random.T)).size <= 8 * 400**2


def test_dense_rows_add_only_their_own_fill():
    plain, bordered = (chosen(each).size for each in (tree(5000), with_dense_rows(tree(5000), 2)))
    assert bordered < 2.5 * plain


@pytest.mark.parametrize("share", [0.2, 0.9])
def test_a_face_is_factorised_whether_it_is_small_or_large(share):
    rng, matrix = np.random.default_rng(0), shuffled(mesh(30))
    free = np.flatnonzero(rng.random(900) < share)
    scale, b = rng.uniform(0.5, 2, (2, len(free)))
    face = as_hessian(matrix, Workspace(900), "hess").restricted(free).with_scale(scale)
    factor = choose_factoriser(face)(0.3)
    x = factor(b)
    np.testing.assert_allclose(scale * (matrix[free][:, free] @ (scale * x)) + 0.3 * x, b)
    shifted = matrix[free][:, free].toarray() + np.diag(0.3 / scale**2)
    np.testing.assert_allclose(factor.diagonal(), np.linalg.inv(shifted).diagonal())


def test_the_last_factor_serves_no_other_matrix_of_its_pattern():
    workspace, grad = Workspace(400), np.ones(400)
    for shift in (1.0, 1.0, 2.0):
        hessian = as_hessian(laplacian(400, shift), workspace, "hess")
        solver = ShiftInvert(hessian, grad, choose_factoriser(hessian))
        step = solver.solve(1e3, Accuracy(1e-8, certify=True))
        np.testing.assert_allclose(hessian.dot(step.x), -grad)
    assert workspace.ledger.factorisations == 2


def work(capsys):
    """The products and the factorisations that `disp` reports."""
    found = re.search(r"(\d+) products in all, and (\d+) factorisations", capsys.readouterr().out)
    return int(found[1]), int(found[2])


def test_one_factor_serves_several_points(capsys):
    problem, answer = anharmonic(shuffled(mesh(130)))
    result = solve(problem, disp=True)
    np.testing.assert_allclose(result.x, answer, atol=1e-7)
    assert result.curvature_verified and 1 <= work(capsys)[1] <= result.nit / 2


def test_disp_counts_the_work_on_faces(capsys):
    problem, _ = anharmonic(laplacian(3000))
    result = solve(problem, bounds=[(0, 1.5)] * 3000, disp=True)
    products, factorisations = work(capsys)
    assert result.success and np.count_nonzero(result.active_mask) > 0
    assert 0 < factorisations < 10 * result.nit and result.nit < products < 50 * result.nit


def test_a_factor_that_does_not_fit_is_named_once_with_the_memory_that_it_needs(capsys):
    problem, answer = anharmonic(shuffled(mesh(70)))
    with pytest.warns(OptimizeWarning, match="needs memory=") as caught:
        result = solve(problem, memory=500_000, disp=True)
    assert len(caught) == 1 and result.success and work(capsys)[1] == 0
    np.testing.assert_allclose(result.x, answer, atol=1e-6)
    needed = int(re.search(r"memory=([\d_]+)", str(caught[0].message))[1])
    assert solve(problem, memory=needed, disp=True).success and work(capsys)[1] > 0


def test_no_second_copy_of_a_factor_is_held():
    matrix = sparse.csr_array(sparse.kronsum(laplacian(150, -0.05), laplacian(150)))
    size = 8 * 150**2 * 151
    tracemalloc.start()
    result = solve_trs(matrix, np.ones(150**2), 1e4, "more-sorensen", memory=size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.factorisations > 2 and peak < 1.5 * size


def test_a_machine_without_the_memory_goes_on_with_products(monkeypatch):
    def refuse(*arguments):
        raise MemoryError

    for method in (BandCholesky, DenseCholesky, SuperLU, Cholmod):
        monkeypatch.setattr(method, "factorise", refuse)
    problem, answer = anharmonic(mesh(40))
    np.testing.assert_allclose(solve(problem).x, answer, atol=1e-6)

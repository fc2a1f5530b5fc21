"""Recovering a sparse Hessian from products, and the option `hess_sparsity`."""

import warnings

import numpy as np
import pytest
from functions import (
    Counted,
    anharmonic,
    laplacian,
    mesh,
    quadratic,
    shuffled,
    solve,
    with_dense_rows,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning

from trustrw._curvature.assembly import Assembly
from trustrw._curvature.colouring import Colouring
from trustrw._curvature.group_testing import GroupTesting, TooDense


def random_matrix(seed):
    """Rows of very unlike lengths, a few that are dense, and entries over twelve decades."""
    rng = np.random.default_rng(seed)
    n = rng.integers(12, 700)
    ends = (n * rng.random((2, rng.integers(5 * n))) ** rng.uniform(1, 3)).astype(int)
    half = np.zeros((n, n))
    half[tuple(rng.permutation(n)[ends])] = 10 ** rng.uniform(-12, 0, ends.shape[1])
    half[rng.integers(n, size=seed % 3)] = rng.normal(size=n)
    return half + half.T + np.diag(rng.random(n) < 0.9)


def search(matrix, columns, products=np.inf):
    n, rng = len(matrix), np.random.default_rng(0)

    def reach(tested, dealt, groups):
        vectors = np.zeros((groups, n))
        vectors[dealt, tested] = rng.uniform(1, 2, len(tested))
        return vectors @ matrix != 0

    return GroupTesting(reach, n, products, rng).entries(columns, np.ones(n, bool), 4.0).toarray()


@pytest.mark.parametrize("seed", range(30))
def test_the_search_misses_no_entry_and_adds_few(seed):
    matrix = random_matrix(seed)
    columns = np.random.default_rng(seed).random(len(matrix)) < (0.3 if seed % 2 else 1)
    found, wanted = search(matrix, columns), (matrix != 0) & (columns | columns[:, None])
    assert found[wanted].all() and (found == found.T).all()
    assert np.count_nonzero(found & (matrix == 0)) <= 0.7 * np.count_nonzero(wanted)


def test_the_search_gives_up_on_a_dense_matrix():
    with pytest.raises(TooDense):
        search(np.ones((500, 500)), np.ones(500, bool), products=200)


@pytest.mark.parametrize("seed", range(30))
def test_a_colouring_reads_the_matrix(seed):
    matrix = random_matrix(seed)
    colouring = Colouring(sparse.csr_array((matrix != 0) | np.eye(len(matrix), dtype=bool)))
    weights = np.random.default_rng(seed).uniform(1, 2, len(matrix))
    products = (colouring.colours == np.arange(colouring.count)[:, None]) * weights @ matrix
    read = colouring.pattern.matrix(colouring.read(products, weights))
    assert_allclose(read.toarray(), matrix, rtol=1e-14)


def test_a_dense_row_costs_one_colour():
    plain, bordered = (Colouring(a != 0).count for a in (mesh(30), with_dense_rows(mesh(30), 3)))
    assert plain <= 9 and bordered == plain + 3


def plate(side):
    return sparse.csr_array(mesh(side) @ mesh(side))


def weakly_braced(side):
    braces = sparse.kron(laplacian(side), laplacian(side))
    return sparse.csr_array(sparse.kronsum(1e3 * laplacian(side), laplacian(side)) + 1e-4 * braces)


STIFF = {
    "plate": plate(40),
    "shuffled plate": shuffled(plate(40)),
    "shuffled chain": shuffled(laplacian(2000)),
    "dense rows": shuffled(with_dense_rows(1e3 * plate(40), 2)),
    "weak entries": shuffled(weakly_braced(50)),
}


def calls(result):
    return result.njev + result.nhessp


def given(problem, form, **options):
    return (
        solve(problem, "dense", hess=None, **options)
        if form == "jac"
        else solve(problem, form, **options)
    )


@pytest.mark.parametrize("form", ["hessp", "operator", "jac"])
@pytest.mark.parametrize("name", STIFF)
def test_an_ill_conditioned_sparse_problem_takes_few_calls(name, form):
    problem, answer = anharmonic(STIFF[name], 1e-6)
    result = given(problem, form)
    assert result.success and result.curvature_verified == (form != "jac")
    assert_allclose(result.x, answer, atol=1e-5)
    assert calls(result) < 900


@pytest.mark.parametrize("form", ["hessp", "jac"])
def test_a_well_conditioned_problem_is_not_searched(form, monkeypatch):
    monkeypatch.setattr(GroupTesting, "entries", lambda *_: pytest.fail("it was searched"))
    problem, answer = anharmonic(shuffled(mesh(50, 1.0)), 0.1)
    assert_allclose(given(problem, form).x, answer, atol=1e-8)


def test_a_quadratic_is_read_once(monkeypatch):
    reads, read = [], Assembly.read
    monkeypatch.setattr(Assembly, "read", lambda *given: reads.append(1) or read(*given))
    matrix = plate(30)
    result = solve(
        quadratic(matrix, np.ones(900)), "hessp", hess_sparsity=matrix, max_trust_radius=1.0
    )
    assert result.success and result.nit > 25 and len(reads) == 1


@pytest.mark.parametrize("scheme", [None, "3-point"])
def test_differences_stay_in_the_box_and_go_to_the_workers_in_batches(scheme):
    problem, _ = anharmonic(shuffled(plate(30)), 1e-6)
    lower, upper = np.zeros(900), np.full(900, 1.8)
    lower[::50] = upper[::50] = 1.0
    jac, batches = Counted(problem["jac"]), []

    def workers(function, points):
        batches.append(len(points))
        return map(function, points)

    keywords = {"hess": scheme, "bounds": Bounds(lower, upper)}
    alone, together = (
        solve(problem, **keywords),
        solve(problem, jac=jac, workers=workers, **keywords),
    )
    assert alone.success and calls(alone) == calls(together) and sum(batches) > 200
    assert_array_equal(alone.x, together.x)
    assert (np.array(jac.points) >= lower).all() and (np.array(jac.points) <= upper).all()
    assert_allclose(alone.x, solve(problem, bounds=keywords["bounds"]).x, atol=1e-6)


def test_an_entry_that_appears_late_hides_no_saddle():
    """The ends of a chain are coupled only near x = 1, which the coupling makes a saddle."""
    n, stiff = 400, laplacian(400, 1e-4)
    u = np.linalg.solve(stiff.toarray(), np.eye(n)[0] + np.eye(n)[-1])

    def parts(x):
        a, b = x[0] - 1, x[-1] - 1
        return a, b, np.maximum(1 - a * a - b * b, 0.0)

    def fun(x):
        a, b, near = parts(x)
        return (x - 1) @ (stiff @ (x - 1)) / 2 - 3 * a * b * near**4

    def jac(x):
        a, b, near = parts(x.real)
        grad = stiff @ (x - 1)
        grad[[0, -1]] -= 3 * near**3 * (np.array([b, a]) * near - 8 * a * b * np.array([a, b]))
        return grad

    def hessp(x, v):
        a, b, near = parts(x)
        both, ends = np.array([a, b]), v[[0, -1]]
        bump = 48 * near**2 * both * (both @ ends) - 8 * near**3 * ends
        cross = both[::-1] * (both @ ends) + both * (both[::-1] @ ends)
        product = stiff @ v
        product[[0, -1]] -= 3 * (near**4 * ends[::-1] - 8 * near**3 * cross + a * b * bump)
        return product

    x0 = 1 + 5 * u * np.linspace(1, -1, n)
    result = solve({"fun": fun, "jac": jac, "hessp": hessp, "x0": x0})
    assert result.success and result.curvature_verified and result.fun < -1e-3
    assert np.linalg.eigvalsh([hessp(result.x, e) for e in np.eye(n)])[0] > 0


def test_products_that_are_not_a_symmetric_matrix_are_not_taken_for_one():
    matrix = shuffled(mesh(25))
    problem, answer = anharmonic(matrix)
    skew = 1e-5 * (sparse.triu(matrix) - sparse.tril(matrix))
    result = solve(problem, hess=None, hessp=lambda x, v: problem["hess"](x) @ v + skew @ v)
    assert result.success
    assert_allclose(result.x, answer, atol=1e-6)


@pytest.mark.parametrize("form", ["hessp", "jac"])
@pytest.mark.parametrize(
    "wrap", [sparse.triu, sparse.csc_matrix, lambda a: np.tril(a.toarray() != 0, -1).tolist()]
)
def test_hess_sparsity_saves_the_search(wrap, form):
    matrix = shuffled(plate(25))
    problem, answer = anharmonic(matrix, 1e-6)
    with warnings.catch_warnings(action="error"):
        result = given(problem, form, hess_sparsity=wrap(matrix))
    assert result.success and calls(result) < 0.7 * calls(given(problem, form))
    assert_allclose(result.x, answer, atol=1e-6)


@pytest.mark.parametrize("form", ["hessp", "jac"])
@pytest.mark.parametrize("lacking", ["one entry", "all", "a dense term"])
def test_an_incomplete_hess_sparsity_gives_one_warning_and_the_right_answer(lacking, form):
    matrix = mesh(25)
    pattern = matrix.toarray() * (lacking != "all")
    if lacking == "a dense term":
        matrix = sparse.csr_array(matrix.toarray() + 1e-3)
    elif lacking == "one entry":
        pattern[300, 301] = pattern[301, 300] = 0
    problem, answer = anharmonic(matrix)
    with pytest.warns(OptimizeWarning, match="hess_sparsity lacks entries") as caught:
        result = given(problem, form, hess_sparsity=pattern)
    assert len(caught) == 1 and result.success
    assert_allclose(result.x, answer, atol=1e-6)


@pytest.mark.parametrize("pattern", [np.ones((3, 4)), sparse.eye_array(3), np.ones(4), True, "all"])
def test_a_hess_sparsity_of_the_wrong_shape_is_refused(pattern):
    with pytest.raises(ValueError, match="hess_sparsity must"):
        solve(quadratic(np.eye(4), np.ones(4)), hess_sparsity=pattern)

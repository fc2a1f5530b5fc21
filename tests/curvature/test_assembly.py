"""An operator's matrix is read within the memory and the box, and kept only if it passes a test."""

import tracemalloc

import numpy as np
import pytest
from functions import anharmonic, mesh, shuffled, solve
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds

from trustrw._curvature.algebra import Algebra
from trustrw._curvature.assembly import Assembly
from trustrw._curvature.group_testing import GroupTesting
from trustrw._curvature.sparsity import Sparsity
from trustrw.subproblem.lanczos import Lanczos

pytestmark = pytest.mark.filterwarnings("ignore:Factorising the Hessian would be faster")
both_forms = pytest.mark.parametrize("form", ["hessp", "jac"])


def fit(problem, form, **options):
    return (
        solve(problem, "hessp", **options)
        if form == "hessp"
        else solve(problem, hess=None, **options)
    )


def watch(monkeypatch, owner, name):
    """What each call of a method returns."""
    returned, method = [], getattr(owner, name)

    def watched(*given):
        returned.append(method(*given))
        return returned[-1]

    monkeypatch.setattr(owner, name, watched)
    return returned


def watch_peak(monkeypatch, name):
    """The most memory that each call of a method of `Assembly` adds."""
    peaks, method = [], getattr(Assembly, name)

    def watched(*given):
        tracemalloc.start()
        try:
            return method(*given)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    monkeypatch.setattr(Assembly, name, watched)
    return peaks


@both_forms
def test_the_memory_bounds_the_batches_of_a_search(form, monkeypatch):
    problem, answer = anharmonic(shuffled(mesh(70)), 1e-6)
    peaks, memory = watch_peak(monkeypatch, "_reach"), 2_200_000
    result = fit(problem, form, memory=memory)
    assert result.success and 0 < max(peaks) < memory
    assert_allclose(result.x, answer, atol=1e-5)


@both_forms
def test_the_memory_bounds_the_batches_of_a_reading(form, monkeypatch):
    """Sixty long rows make many colours of few entries. Their products are held beside a batch."""
    n, order, memory = 3600, np.arange(3600), 4_000_000
    hubs = sparse.csr_array((np.full(n, 1e-2), (order % 60, order)), shape=(n, n))
    matrix = sparse.csr_array(mesh(60) + hubs + hubs.T + sparse.diags_array(9.0 * (order < 60)))
    problem, answer = anharmonic(matrix, 1e-6)
    peaks = watch_peak(monkeypatch, "read")
    result = fit(problem, form, memory=memory, hess_sparsity=matrix)
    assert result.success and 0 < max(peaks) < 1.3 * memory
    assert_allclose(result.x, answer, atol=1e-5)


@both_forms
@pytest.mark.parametrize("source", ["guessed", "searched", "given"])
def test_a_matrix_is_not_sought_beyond_the_memory(form, source, monkeypatch):
    matrix = shuffled(mesh(40)) if source == "searched" else mesh(40)
    problem, answer = anharmonic(matrix, 1e-6)
    options = {"hess_sparsity": matrix} if source == "given" else {}
    readings = watch(monkeypatch, Sparsity, "read")
    tight = fit(problem, form, memory=30 * matrix.nnz, **options)
    assert tight.success and not readings
    assert_allclose(tight.x, answer, atol=1e-5)
    assert fit(problem, form, **options).success and readings


@both_forms
def test_a_matrix_that_fails_its_test_is_not_kept(form, monkeypatch):
    """Even the search of its failed rows misses a link, so no pattern is ever right."""
    link = sparse.csr_array(([10.0, -10.0], ([0, 0], [123, 1234])), shape=(1, 1600))
    matrix, entries = shuffled(mesh(40)), GroupTesting.entries
    problem, answer = anharmonic(sparse.csr_array(matrix + link.T @ link), 1e-6)
    monkeypatch.setattr(
        GroupTesting, "entries", lambda *given: entries(*given).multiply(matrix != 0)
    )
    readings = watch(monkeypatch, Sparsity, "read")
    result = fit(problem, form)
    assert readings and all(reading is None for reading in readings)
    assert result.success and result.hess_inv.kept is None
    assert_allclose(result.x, answer, atol=1e-5)


@both_forms
def test_nor_is_an_earlier_matrix_that_fails_it_at_a_new_point(form, monkeypatch):
    problem, answer = anharmonic(mesh(40), 1e-2)
    errors, read = [], Sparsity.read

    def watched(self, assembly, *more):
        matrix = read(self, assembly, *more)
        errors.append(abs(matrix - problem["hess"](assembly.local.point.x)).max())
        return matrix

    monkeypatch.setattr(Sparsity, "read", watched)
    first = fit(anharmonic(mesh(40), 1e-6)[0], form)
    errors.clear()
    result = fit(problem, form, hess_inv0=first.hess_inv)
    assert result.success and errors and max(errors) < 1e-4
    assert_allclose(result.x, answer, atol=1e-5)


def test_the_differences_for_a_matrix_point_into_the_box(monkeypatch):
    """A vector that left it would have to be split, at two gradients for one product."""
    problem, _ = anharmonic(mesh(40), 1e-6)
    bounds, jac, costs, read = Bounds(0.3, 1.7), problem["jac"], [], Assembly.read
    points = []

    def watched(self, colouring):
        before, x = len(points), self.local.point.x
        values = read(self, colouring)
        if (x == bounds.ub).any():
            costs.append((len(points) - before) / colouring.count)
        return values

    monkeypatch.setattr(Assembly, "read", watched)
    start = np.where(np.arange(1600) < 800, 1.7, 0.3)
    result = fit(
        problem, "jac", x0=start, jac=lambda x: points.append(x.copy()) or jac(x), bounds=bounds
    )
    assert result.success and costs and max(costs) < 1.4
    assert np.min(points) >= 0.3 and np.max(points) <= 1.7
    assert_allclose(np.clip(result.x - jac(result.x), 0.3, 1.7), result.x, atol=1e-6)


@both_forms
@pytest.mark.parametrize(
    ("owner", "name"), [(Assembly, "read"), (GroupTesting, "entries")], ids=["matrix", "search"]
)
def test_a_machine_without_the_memory_for_a_matrix_goes_on_without(form, owner, name, monkeypatch):
    refusals = []

    def refuse(*_):
        refusals.append(name)
        raise MemoryError

    monkeypatch.setattr(owner, name, refuse)
    problem, answer = anharmonic(shuffled(mesh(40)), 1e-6)
    result = fit(problem, form)
    assert result.success and len(refusals) == 1
    assert_allclose(result.x, answer, atol=1e-5)


@pytest.mark.parametrize("form", ["sparse", "hessp", "jac"])
def test_a_machine_without_the_memory_for_lanczos_vectors_keeps_fewer(form, monkeypatch):
    extend, refusals = Lanczos.extend, []

    def refuse(self, *given):
        if self.hessian.workspace.budget is None and len(self.diagonal) > 3:
            refusals.append(1)
            raise MemoryError
        return extend(self, *given)

    monkeypatch.setattr(Lanczos, "extend", refuse)
    problem, answer = anharmonic(mesh(30), 1e-6)
    result = solve(problem) if form == "sparse" else fit(problem, form)
    assert result.success and refusals
    assert_allclose(result.x, answer, atol=1e-5)


def test_a_memory_error_that_never_ends_reaches_the_caller():
    problem, _ = anharmonic(mesh(30))

    def refuse(x, v):
        raise MemoryError

    with pytest.raises(MemoryError):
        solve(problem, hess=None, hessp=refuse)


def test_a_matrix_from_rounded_products_serves_only_steps(monkeypatch):
    """They come as float64, so only its test shows that it is less exact than they claim to be."""
    problem, answer = anharmonic(mesh(8), 1e-2)
    hess, forms = problem.pop("hess"), watch(monkeypatch, Algebra, "with_matrix")
    result = solve(problem, hessp=lambda x, v: (hess(x) @ v).astype(np.float32).astype(float))
    assert any(local.stand_in for local in forms)
    assert result.success and all(local.hessian.matrix is None for local in forms)
    assert_allclose(result.x, answer, atol=1e-5)


@both_forms
def test_no_fixed_variable_is_sampled_for_a_guess(form, monkeypatch):
    """Its column is empty, and would agree with any guess."""
    problem, answer = anharmonic(mesh(50), 1e-6)
    is_fixed = np.arange(2500) < 1500
    bounds = Bounds(*(np.where(is_fixed, answer, end) for end in (-9.0, 9.0)))
    columns = watch(monkeypatch, Assembly, "rows_of")
    result = fit(problem, form, bounds=bounds)
    assert result.success and len(columns) > 1 and all(map(len, columns))
    assert_allclose(result.x, answer, atol=1e-5)

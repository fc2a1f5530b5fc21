import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from cutest_runs import InputError, load_problem, problem_names
from cutest_runs.problems import cutest, s2mpj
from cutest_runs.problems.builtin import BUILTIN
from cutest_runs.problems.catalogue import CUTEST, choose, choose_all

needs_pycutest = pytest.mark.skipif(bool(cutest.missing()), reason=str(cutest.missing()))


def point_and_direction(problem):
    shift, direction = np.random.default_rng(1).standard_normal((2, problem.n))
    return problem.x0 + 0.3 * shift, direction


def assert_close(actual, expected, tolerance=1e-11):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_hessian_forms_agree(problem):
    rows, columns, values = problem.triangle()
    x, v = point_and_direction(problem)
    dense, lower = problem.dense_hess(x), np.zeros((problem.n, problem.n))
    np.add.at(lower, (rows, columns), values(x))
    assert_close(lower, np.tril(dense))
    assert_close(dense, dense.T)
    assert_close(problem.hess(x) @ v, dense @ v)
    assert_close(problem.hessp(x, v), dense @ v)


@pytest.mark.parametrize("name", BUILTIN)
@pytest.mark.parametrize("size", [None, 12, 150])
def test_builtin_derivatives_match_differences(name, size):
    problem = load_problem(f"{name}:{size or BUILTIN[name].least_size}", "builtin")
    x, v = point_and_direction(problem)
    ahead, behind = x + 1e-5 * v, x - 1e-5 * v
    assert_close((problem.fun(ahead) - problem.fun(behind)) / 2e-5, problem.jac(x) @ v, 1e-6)
    assert_close((problem.jac(ahead) - problem.jac(behind)) / 2e-5, problem.hessp(x, v), 1e-7)
    assert_hessian_forms_agree(problem)


@pytest.mark.parametrize("name", BUILTIN)
def test_builtin_hessians_stay_implicit_or_sparse_when_large(name):
    problem = load_problem(f"{name}:100000", "builtin")
    x, v = point_and_direction(problem)
    hessian = problem.hess(x)
    assert issparse(hessian) or isinstance(hessian, LinearOperator)
    assert_close(hessian @ v, problem.hessp(x, v))


@pytest.mark.parametrize("name", sorted(BUILTIN.keys() & CUTEST.keys()))
def test_builtin_problems_are_cutests(name, cutest_source):
    label = name if cutest_source == "pycutest" else f"{name}:15"
    ours, theirs = load_problem(label, "builtin"), load_problem(label, cutest_source)
    x, _ = point_and_direction(ours)
    assert_close(ours.x0, theirs.x0)
    for method in ("fun", "jac", "dense_hess"):
        assert_close(getattr(ours, method)(x), getattr(theirs, method)(x))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("BROYDENTRI", 25 + 1 + 9),
        ("DIAGONAL1", 3 * np.exp(1 / 3) - 2),
        ("DIAGONAL2", np.exp([1, 1 / 2, 1 / 3]).sum() - 49 / 36),
        ("DIAGONAL3", 3 * np.e - 6 * np.sin(1)),
        ("DQDRTIC", 9 * 201),
        ("PERTQUA", 1.5 + 0.0225),
        ("RAYDAN1", 0.6 * (np.e - 1)),
        ("RAYDAN2", 3 * (np.e - 1)),
    ],
)
def test_starting_values_of_the_problems_with_no_second_source(name, expected):
    problem = load_problem(f"{name}:3")
    assert problem.fun(problem.x0) == pytest.approx(expected)


@pytest.mark.parametrize(("name", "sparse"), [("ROSENBR", False), ("GENROSE", True)])
def test_outside_sources_give_one_hessian_in_every_form(name, sparse, cutest_source):
    smaller = sparse and cutest_source == "s2mpj"
    problem = load_problem(f"{name}:101" if smaller else name, cutest_source)
    assert issparse(problem.hess(problem.x0)) == sparse
    assert_hessian_forms_agree(problem)


@pytest.mark.parametrize("source", ["builtin", pytest.param("pycutest", marks=needs_pycutest)])
@pytest.mark.parametrize("method", ["fun", "jac", "hess", "dense_hess"])
def test_products_survive_calls_at_other_points(source, method):
    problem, twin = load_problem("GENROSE", source), load_problem("GENROSE", source)
    x, v = point_and_direction(problem)
    expected = problem.dense_hess(x) @ v
    for caller in (problem, twin):
        problem.hessp(x, v)
        getattr(caller, method)(x + 1)
        assert_close(problem.hessp(x, v), expected)


@pytest.mark.parametrize("source", ["builtin", pytest.param("pycutest", marks=needs_pycutest)])
def test_products_follow_a_reused_buffer_and_a_strided_vector(source):
    problem = load_problem("GENROSE", source)
    x, v = point_and_direction(problem)
    expected = problem.dense_hess(x + 1) @ v
    problem.hessp(x, v)
    x += 1
    assert_close(problem.hessp(x, np.repeat(v, 2)[::2]), expected)


@needs_pycutest
def test_a_problem_with_constraints_is_refused():
    with pytest.raises(InputError, match="constraints other than bounds"):
        load_problem("BROYDN3D")


def test_perturbed_starts_depend_only_on_the_seed():
    plain, first, again, other = (load_problem("SADDLE:9", perturb=s).x0 for s in (None, 0, 0, 1))
    assert_array_equal(first, again)
    assert np.all(first != plain) and np.all(first != other)
    assert np.abs(first - plain).max() <= 0.01


def test_sets():
    sizes = {name: len(problem_names(name)) for name in ("full", "small", "large", "thesis")}
    assert sizes["full"] == sizes["small"] + sizes["large"] == 237
    assert sizes["thesis"] == 20
    assert {choice.source for choice in choose_all("Thesis", "auto")} == {"builtin"}


def test_names_take_any_case_and_repeats_are_dropped():
    chosen = choose_all(" arwhead, ARWHEAD:1000,Arwhead:50,", "builtin")
    assert [choice.label for choice in chosen] == ["ARWHEAD", "ARWHEAD:50"]


def test_a_size_scales_every_sif_parameter(cutest_source):
    assert choose("arglina:10", cutest_source).parameters == {"N": 10, "M": 20}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ARWHED", "Did you mean ARWHEAD"),
        ("ROSENBR:5", "fixed size"),
        ("BRYBND:6", "from 7 up"),
        ("POWER:big", "whole number"),
        ("ROSENBR", "not built in"),
    ],
)
def test_bad_names_are_explained(name, message):
    with pytest.raises(InputError, match=message):
        load_problem(name, "builtin")


def test_sources_without_pycutest(monkeypatch):
    monkeypatch.setattr(cutest, "missing", lambda: "no pycutest")
    monkeypatch.setattr(s2mpj, "missing", lambda: None)
    assert [choose(name, "auto").source for name in ("POWER", "BEALE")] == ["builtin", "s2mpj"]
    monkeypatch.setattr(s2mpj, "missing", lambda: "no S2MPJ")
    with pytest.raises(InputError, match="BEALE is not built in, and no pycutest"):
        choose("BEALE", "auto")

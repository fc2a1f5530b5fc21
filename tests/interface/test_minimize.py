"""SciPy's calling convention: what works with trust-krylov and trust-exact works here."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from functions import FORMS, Counted, rosenbrock, saddle, solve
from scipy import sparse
from scipy.optimize import Bounds, OptimizeWarning, minimize, rosen, rosen_der, rosen_hess

import trustrw


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [2, 30, 120])
@pytest.mark.parametrize("inexact", [True, False])
def test_solves_with_each_form_of_hessian(form, n, inexact):
    result = solve(rosenbrock(n), form, inexact=inexact)
    assert (result.success, result.status, result.curvature_verified) == (True, 0, True)
    np.testing.assert_allclose(result.x, 1, rtol=1e-8)
    assert result.fun == rosen(result.x)
    assert np.array_equal(result.jac, rosen_der(result.x))


@pytest.mark.parametrize("name", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_any_sparse_format(name):
    result = solve(rosenbrock(90), hess=lambda x: sparse.coo_array(rosen_hess(x)).asformat(name))
    np.testing.assert_allclose(result.x, 1, rtol=1e-8)


@pytest.mark.parametrize("method", [trustrw, trustrw.trustrw])
def test_the_module_and_the_function_both_serve(method):
    np.testing.assert_allclose(minimize(**rosenbrock(), method=method).x, 1)


@pytest.mark.parametrize("peer", ["trust-exact", "trust-krylov"])
def test_has_every_field_of_scipys_result(peer):
    theirs = minimize(**rosenbrock(), method=peer, options={"return_all": True})
    ours = solve(rosenbrock(), return_all=True)
    assert set(theirs) <= set(ours)
    assert len(ours.allvecs) == ours.nit + 1
    assert np.array_equal(ours.allvecs[0], [-1.2, 1]) and np.array_equal(ours.allvecs[-1], ours.x)
    assert np.array_equal(ours.hess, rosen_hess(ours.x))


@pytest.mark.parametrize("second", ["hess", "hessp"])
def test_args_reach_every_function(second):
    functions = {"hess": lambda x, c: 2 * np.eye(2), "hessp": lambda x, v, c: 2 * v}
    problem = {"fun": lambda x, c: (x - c) @ (x - c), "jac": lambda x, c: 2 * (x - c)}
    result = solve(problem, x0=[0, 0], args=(3.0,), **{second: functions[second]})
    np.testing.assert_allclose(result.x, 3)


@pytest.mark.parametrize("n", [2, 30])
def test_counts_are_true(n):
    problem = {k: Counted(v) if callable(v) else v for k, v in rosenbrock(n).items()}
    result = solve(problem)
    calls = [problem[name].calls for name in ("fun", "jac", "hess")]
    assert [result.nfev, result.njev, result.nhev, result.nhessp] == [*calls, 0]

    hessp = Counted(lambda x, v: rosen_hess(x) @ v)
    result = solve(rosenbrock(n), hess=None, hessp=hessp)
    assert (result.nhev, result.nhessp) == (0, hessp.calls)


def test_jac_true_takes_the_same_path_with_no_extra_calls():
    both = Counted(lambda x: (rosen(x), rosen_der(x)))
    paired, plain = solve(rosenbrock(), fun=both, jac=True), solve(rosenbrock())
    assert np.array_equal(paired.x, plain.x)
    assert paired.nfev == both.calls == plain.nfev


@pytest.mark.parametrize("form", FORMS)
def test_gtol_and_tol_bound_the_gradient(form):
    loose, tight = solve(rosenbrock(20), form, tol=1e-1), solve(rosenbrock(20), form, gtol=1e-11)
    assert loose.success and np.linalg.norm(loose.jac) <= 1e-1
    assert tight.success and np.linalg.norm(tight.jac) <= 1e-11
    assert loose.nit < tight.nit == solve(rosenbrock(20), form, tol=1e-1, gtol=1e-11).nit


@pytest.mark.parametrize("maxiter", [0, 3])
def test_maxiter(maxiter):
    result = solve(rosenbrock(), maxiter=maxiter)
    assert (result.success, result.status, result.nit) == (False, 1, maxiter)


@pytest.mark.parametrize("form", ["dense", "hessp"])
def test_steps_keep_to_the_radii(form):
    radii = {"initial_trust_radius": 0.01, "max_trust_radius": 0.1}
    result = solve(rosenbrock(20), form, return_all=True, **radii)
    lengths = np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)
    assert result.success
    assert lengths[0] == pytest.approx(0.01) and lengths.max() == pytest.approx(0.1)


def test_eta_decides_acceptance():
    states = []

    def callback(intermediate_result):
        states.append(intermediate_result)

    result = solve(rosenbrock(30), eta=0.24, callback=callback, return_all=True)
    moved = np.diff(result.allvecs, axis=0).any(axis=1)
    assert [state.ratio > 0.24 for state in states] == moved.tolist()
    assert not moved.all()
    assert all(s.fun == rosen(s.x) and np.array_equal(s.jac, rosen_der(s.x)) for s in states)
    assert all(state.radius > 0 for state in states)


def test_the_old_callback_gets_a_copy_of_x():
    seen = []
    result = solve(rosenbrock(), callback=lambda xk: (seen.append(xk.copy()), xk.fill(np.nan)))
    assert result.success and len(seen) == result.nit
    assert np.array_equal(seen[-1], result.x)


def test_stop_iteration_is_status_99():
    def callback(intermediate_result):
        if intermediate_result.nit == 4:
            raise StopIteration

    result = solve(rosenbrock(), callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 4)
    assert result.fun < rosen([-1.2, 1])


def test_a_refusal_at_x0_reaches_the_caller():
    def hessp(x, v):
        raise np.linalg.LinAlgError("no luck")

    with pytest.raises(np.linalg.LinAlgError, match="no luck"):
        solve(rosenbrock(), hess=None, hessp=hessp)


def test_a_failure_of_our_own_linear_algebra_is_status_3(monkeypatch):
    monkeypatch.setattr("scipy.linalg.lapack.dsyevd", lambda matrix: (None, None, 1))
    result = solve(rosenbrock(), x0=[0.0, 1.0])
    assert (result.status, result.x.tolist()) == (3, [0, 1])
    assert "eigenvalues did not converge" in result.message


def test_disp_prints_a_row_for_each_iteration(capsys):
    solve(rosenbrock())
    assert capsys.readouterr().out == ""
    result = solve(rosenbrock(), disp=True)
    header, *rows, message, _ = capsys.readouterr().out.splitlines()
    assert header.split()[:3] == ["iter", "f", "|g|"]
    assert [int(row.split()[0]) for row in rows] == list(range(result.nit + 1))
    assert message == result.message


def test_an_unknown_option_warns_at_the_callers_line():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: gtoll") as caught:
        assert minimize(**rosenbrock(), method=trustrw, options={"gtoll": 1}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize("bounds", [[(None, None), (-np.inf, np.inf)], Bounds()])
def test_infinite_bounds_are_no_bounds(bounds):
    assert solve(rosenbrock(), bounds=bounds).success


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [1, np.nan]}, r"x0 must be finite, got x0\[1\] = nan"),
        ({"x0": [1j, 0]}, "x0 must hold real numbers, got complex"),
        ({"x0": []}, "x0 must be a non-empty vector"),
        ({"fun": lambda x: np.nan}, "at x0, fun gave NaN"),
        ({"fun": lambda x: x}, r"fun must return one number, got shape \(2,\)"),
        ({"fun": lambda x: None}, "fun must hold real numbers, got None"),
        ({"fun": lambda x: 1j}, "fun must hold real numbers, got complex"),
        ({"jac": True}, r"with jac=True, fun must return \(value, gradient\)"),
        ({"jac": lambda x: [np.inf, 0]}, "at x0, jac gave NaN or infinity"),
        ({"jac": lambda x: np.ones(3)}, r"jac must have shape \(2,\), got shape \(3,\)"),
        ({"hess": lambda x: np.ones(2)}, r"hess must have shape \(2, 2\), got shape \(2,\)"),
        ({"hess": lambda x: np.full((2, 2), np.nan)}, "at x0, hess gave NaN"),
        ({"hess": np.eye(2)}, "hess must be a function of x"),
        ({"hess": "5-point"}, "hess must be .* got '5-point'"),
        ({"hess": None, "hessp": lambda x, v: 1.0}, r"hessp must have shape \(2,\)"),
        ({"hess": None, "hessp": lambda x, v: np.nan * v}, "at x0, hessp gave NaN"),
        ({"callback": 3}, "callback must be callable, got 3"),
        ({"gtol": -1}, "gtol must be a non-negative finite number, got -1"),
        ({"maxiter": -1}, "maxiter must be a number of at least 0, got -1"),
        ({"maxfev": 0}, "maxfev must be a number of at least 1"),
        ({"eta": 0.3}, "eta must be at least 0 and below 0.25, got 0.3"),
        ({"initial_trust_radius": 0}, "initial_trust_radius must be a positive"),
        ({"initial_trust_radius": 2, "max_trust_radius": 1}, "must not exceed max_trust_radius"),
        ({"inexact": "no"}, "inexact must be True or False, got 'no'"),
        ({"hard_case": "soft"}, "hard_case must be 'minimum-norm' or 'boundary'"),
        ({"subproblem": "cg"}, "subproblem must be one of"),
        ({"x_scale": [1, 0]}, "x_scale must be positive"),
        ({"x_scale": [1, 2, 3]}, r"x_scale must have shape \(2,\)"),
        ({"preconditioner": -np.eye(2)}, "preconditioner must be positive definite"),
        ({"preconditioner": np.eye(2), "x_scale": 2}, "x_scale or preconditioner, not both"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(rosenbrock(), **changes)


def test_constraints_are_refused():
    with pytest.raises(ValueError, match="constraints must be empty"):
        minimize(**rosenbrock(), method=trustrw, constraints={"type": "eq", "fun": sum})


def test_identical_calls_agree_in_threads_and_touch_nothing():
    problem = saddle(300)
    problem["x0"].setflags(write=False)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = solve(problem)
    with ThreadPoolExecutor(4) as pool:
        others = list(pool.map(solve, [problem] * 8))
    assert all(np.array_equal(r.x, first.x) and r.nhessp == first.nhessp for r in others)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_can_be_nested():
    def fun(x):
        assert solve(saddle(12)).success
        return rosen(x)

    assert np.array_equal(solve(rosenbrock(), fun=fun).x, solve(rosenbrock()).x)

"""The benchmark of libraries' fits catches the library's own call, and counts it as SciPy does."""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.libraries.calls import OPTIMIZERS, as_problem
from benchmarks.libraries.catching import Fit, catch
from benchmarks.scoreboard.runs import measure
from benchmarks.scoreboard.watched import Watched

START = np.array([-1.2, 1.0])
ROSENBROCK = {"fun": optimize.rosen, "x0": START, "jac": optimize.rosen_der}


def once(problem):
    """How the library called, what came of that, and what came of trustrw."""
    case = problem.as_case()
    ours, theirs = (measure(case, case.forms[0], "defaults", peer) for peer in ("", "library"))
    return (len(case.x0), case.forms[0], case.bounded, problem.method), theirs, ours


def repeated(problem):
    return problem.repeat_call(problem)[0]


def caught(**arguments):
    return as_problem(OPTIMIZERS[0], **ROSENBROCK | arguments)


def test_statsmodels_is_raced_as_it_called_bfgs():
    sm = pytest.importorskip("statsmodels.api")
    data = sm.datasets.spector.load()
    model = sm.Probit(data.endog, sm.add_constant(data.exog))
    fit = Fit(lambda: model.fit(method="bfgs", gtol=1e-3, disp=0))
    own, (call, theirs, ours) = fit.run(), catch(fit, once)
    assert call == (4, "jac", False, "BFGS")
    assert theirs.cost.evaluations == own.mle_retvals["fcalls"]
    np.testing.assert_array_equal(catch(fit, repeated), own.params)
    assert ours.verdict == "right"


def test_scikit_learn_is_raced_within_its_bounds():
    linear_model = pytest.importorskip("sklearn.linear_model")
    data = pytest.importorskip("sklearn.datasets").load_diabetes(return_X_y=True)
    fit = Fit(lambda: linear_model.Ridge(positive=True).fit(*data))
    np.testing.assert_array_equal(catch(fit, repeated), fit.run().coef_)
    call, theirs, ours = catch(fit, once)
    assert call == (10, "paired", True, "L-BFGS-B")
    assert ours.verdict == theirs.verdict == "right"


def test_an_optimizer_imported_by_name_is_caught_and_put_back():
    neighbors = pytest.importorskip("sklearn.neighbors")
    data = pytest.importorskip("sklearn.datasets").load_iris(return_X_y=True)
    fit = Fit(lambda: neighbors.NeighborhoodComponentsAnalysis(2).fit(*data))
    np.testing.assert_allclose(catch(fit, repeated), fit.run().components_.ravel())
    assert optimize.minimize is OPTIMIZERS[0].function


def test_a_distribution_passes_nothing():
    sample = stats.t.rvs(4, size=100, random_state=0)
    fit = Fit(lambda: stats.t.fit(sample))
    np.testing.assert_array_equal(catch(fit, repeated), fit.run())
    call, theirs, ours = catch(fit, once)
    assert call == (3, "none", False, "Nelder-Mead")
    assert ours.verdict == theirs.verdict == "right"


def test_preliminary_calls_are_let_through():
    def run():
        start = optimize.fmin(optimize.rosen, START, disp=0)
        optimize.fmin_l_bfgs_b(optimize.rosen, start, approx_grad=True)

    problem = catch(Fit(run, preliminary=1), lambda problem: problem)
    assert (problem.method, problem.as_case().forms) == ("L-BFGS-B", ("none",))
    np.testing.assert_allclose(problem.x0, 1, atol=1e-3)
    with pytest.raises(LookupError, match="after 2 calls"):
        catch(Fit(run, preliminary=2), once)


def test_a_point_counts_once_and_every_hessian_counts():
    problem = Watched(caught(hess=optimize.rosen_hess, hessp=optimize.rosen_hess_prod).as_case())
    for function in (problem.fun, problem.jac, problem.fun):
        function(START)
    assert problem.cost().evaluations == 1
    problem.jac(START + 1)
    problem.hess(START)
    problem.hessp(START, START)
    problem.hessp(START, START)
    assert problem.cost().evaluations == 5


def test_a_callback_may_declare_convergence():
    class Converged(Exception):
        pass

    def callback(x):
        if optimize.rosen(x) < 1:
            raise Converged

    problem = caught(callback=callback)
    x, success = problem.repeat_call(problem)
    assert success and 0.1 < optimize.rosen(x) < 1


def test_a_constraint_may_be_dropped_only_if_it_is_inactive():
    loose = once(caught(constraints={"type": "ineq", "fun": lambda x: 2 - x[0]}))[1]
    tight = once(caught(constraints={"type": "ineq", "fun": lambda x: 0.5 - x[0]}))[1]
    assert loose.verdict == "right" and tight.verdict == "raised" and "binds" in tight.message

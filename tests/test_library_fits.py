"""The benchmark of libraries' fits catches the library's own call, and counts it as SciPy does."""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.libraries.calls import OPTIMIZERS, as_problem
from benchmarks.libraries.catching import Fit, catch
from benchmarks.libraries.counting import Counter
from benchmarks.libraries.racing import compare

START = np.array([-1.2, 1.0])
ROSENBROCK = {"fun": optimize.rosen, "x0": START, "jac": optimize.rosen_der}


def once(problem):
    return compare(problem, seconds=0)


def repeated(problem):
    return problem.solve_as_called()[0]


def caught(**arguments):
    return as_problem(OPTIMIZERS[0], **ROSENBROCK | arguments)


def test_statsmodels_is_raced_as_it_called_bfgs():
    sm = pytest.importorskip("statsmodels.api")
    data = sm.datasets.spector.load()
    model = sm.Probit(data.endog, sm.add_constant(data.exog))
    fit = Fit(lambda: model.fit(method="bfgs", gtol=1e-3, disp=0))
    own, race = fit.run(), catch(fit, once)
    assert (race.n, race.kind, race.bounded, race.method) == (4, "gradient", False, "BFGS")
    assert race.theirs.cost == own.mle_retvals["fcalls"]
    assert race.theirs.value == own.mle_retvals["fopt"]
    assert race.ours.success and race.gain > 0


def test_scikit_learn_is_raced_within_its_bounds():
    linear_model = pytest.importorskip("sklearn.linear_model")
    data = pytest.importorskip("sklearn.datasets").load_diabetes(return_X_y=True)
    fit = Fit(lambda: linear_model.Ridge(positive=True).fit(*data))
    np.testing.assert_array_equal(catch(fit, repeated), fit.run().coef_)
    race = catch(fit, once)
    assert (race.kind, race.bounded, race.method) == ("gradient", True, "L-BFGS-B")
    assert race.same_value and race.ours.success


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
    race = catch(fit, once)
    assert (race.n, race.kind, race.method) == (3, "nothing", "Nelder-Mead")
    assert race.same_value and race.theirs.success


def test_preliminary_calls_are_let_through():
    def run():
        start = optimize.fmin(optimize.rosen, START, disp=0)
        optimize.fmin_l_bfgs_b(optimize.rosen, start, approx_grad=True)

    problem = catch(Fit(run, preliminary=1), lambda problem: problem)
    assert (problem.method, problem.kind) == ("L-BFGS-B", "nothing")
    np.testing.assert_allclose(problem.x0, 1, atol=1e-3)
    with pytest.raises(LookupError, match="after 2 calls"):
        catch(Fit(run, preliminary=2), once)


def test_a_point_counts_once_and_every_hessian_counts():
    counter = Counter(caught(hess=optimize.rosen_hess, hessp=optimize.rosen_hess_prod))
    problem = counter.problem
    for function in (problem.fun, problem.jac, problem.fun):
        function(START)
    assert counter.cost == 1
    problem.jac(START + 1)
    problem.hess(START)
    problem.hessp(START, START)
    problem.hessp(START, START)
    assert counter.cost == 5


def test_a_callback_may_declare_convergence():
    class Converged(Exception):
        pass

    def callback(x):
        if optimize.rosen(x) < 1:
            raise Converged

    theirs = once(caught(callback=callback)).theirs
    assert theirs.success and 0.1 < theirs.value < 1


def test_a_constraint_may_be_dropped_only_if_it_is_inactive():
    assert once(caught(constraints={"type": "ineq", "fun": lambda x: 2 - x[0]})).constrained
    with pytest.raises(ValueError, match="binds"):
        once(caught(constraints={"type": "ineq", "fun": lambda x: 0.5 - x[0]}))

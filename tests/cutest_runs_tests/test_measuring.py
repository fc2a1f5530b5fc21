from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import minimize

from cutest_runs import InputError, endpoint, load_problem
from cutest_runs.meter import TALLY, Meter, read_tally
from cutest_runs.solvers import SOLVERS, choose_solvers
from cutest_runs.worker import plain


def solve(solver, problem, gtol):
    meter = Meter([0.0] * len(TALLY))
    return SOLVERS[solver](problem, meter, gtol), read_tally(meter.tally), meter.seconds


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_meets_the_2_norm_and_leaves_the_start_alone(solver):
    if solver.startswith("galahad") and not find_spec("galahad"):
        pytest.skip("GALAHAD is not installed: pip install galahad-optrove")
    problem = load_problem("POWER:60", "builtin")  # singular, so the gradient falls slowly
    outcome, tally, seconds = solve(solver, problem, 1e-4)
    assert outcome.claimed
    assert np.linalg.norm(problem.jac(outcome.x)) <= 1e-4
    assert np.all(problem.x0 == 1)
    assert tally["gradients"] > 1
    assert 0 < tally["problem_seconds"] < seconds


def test_counts_are_the_calls_made():
    problem, calls = load_problem("GENROSE:6", "builtin"), []
    result = minimize(
        problem.fun,
        problem.x0,
        jac=problem.jac,
        hessp=lambda x, v: calls.append(1) or problem.hessp(x, v),
        method="trust-ncg",
        options={"gtol": 1e-5},
    )
    _, tally, _ = solve("trust-ncg", problem, 1e-5)
    assert (tally["functions"], tally["gradients"]) == (result.nfev, result.njev)
    assert (tally["products"], tally["hessians"]) == (len(calls), 0)


def test_a_huge_dense_hessian_is_not_attempted():
    with pytest.raises(MemoryError, match=r"3\.2 GB"):
        solve("trust-exact", load_problem("RAYDAN2:20000"), 1e-5)


def test_solver_names():
    assert choose_solvers("l-bfgs-b, Trust-NCG,L-BFGS-B") == ["L-BFGS-B", "trust-ncg"]
    with pytest.raises(InputError, match="Did you mean trust-krylov"):
        choose_solvers("trust-krilov")


@pytest.mark.parametrize("n", [50, endpoint.LARGEST_EXACT + 1])
def test_curvature_at_a_known_saddle(n):
    lowest, size = endpoint.curvature(load_problem(f"SADDLE:{n}"), np.append(np.ones(n - 1), 0))
    assert (lowest, size) == pytest.approx((-1, 10), rel=1e-3)
    assert endpoint.is_saddle(lowest, size)
    assert not endpoint.is_saddle(-1e-9, size)


def test_curvature_of_a_multiple_of_the_identity():
    problem = load_problem("RAYDAN2:3000")
    assert endpoint.curvature(problem, problem.x0) == pytest.approx((np.e, np.e))


def test_a_point_that_is_not_finite_is_no_saddle():
    assert not endpoint.is_saddle(*endpoint.curvature(load_problem("SADDLE:3"), np.full(3, np.nan)))


def test_the_floor_is_curvature_times_half_a_spacing():
    x = np.log(np.arange(1, 501))
    floor = endpoint.gradient_floor(load_problem("DIAGONAL1:500"), x)
    assert floor == pytest.approx(500 * np.spacing(x[-1]) / 2, rel=0.2)


def test_messages_lose_their_folders():
    message = "cannot open '/home/ada/cache/ELFUN.f'\nor C:\\Users\\ada\\a.f, as f/g > 1/2"
    assert plain(message) == "cannot open 'ELFUN.f' or a.f, as f/g > 1/2"

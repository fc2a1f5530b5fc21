from importlib.util import find_spec

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from cutest_runs import endpoint, load_problem, problem_names, store
from cutest_runs.cli import main
from cutest_runs.meter import FUNCTIONS, PRODUCTS, TALLY, Meter, read_tally
from cutest_runs.options import parser, settings_from
from cutest_runs.records import Settings
from cutest_runs.runner import race, schedule
from cutest_runs.solvers import SOLVERS, TAKE_BOUNDS
from cutest_runs.summary import runs_table, summary_tables

BUILT_IN = problem_names("bounded-builtin")
OURS = ["trustrw-hess", "trustrw-hessp", "trustrw-jac"]


def solve(solver, problem, gtol):
    """The end point, its projected gradient by the definition, and the tally."""
    meter = Meter([0.0] * len(TALLY), bounds=problem.bounds)
    x = SOLVERS[solver](problem, meter, gtol).x
    projected = x - np.clip(x - problem.jac(x), problem.bounds.lb, problem.bounds.ub)
    return x, norm(projected), read_tally(meter.tally)


@pytest.mark.parametrize("name", [*BUILT_IN, "OBSTACLE:7", "OBSTACLE:12"])
def test_derivatives_match_differences(name):
    problem, h = load_problem(name), 1e-5
    x, v = np.random.default_rng(0).random((2, problem.n))
    ahead, behind = x + h * v, x - h * v
    slope = (problem.fun(ahead) - problem.fun(behind)) / (2 * h)
    assert slope == pytest.approx(problem.jac(x) @ v, rel=1e-6)
    change = (problem.jac(ahead) - problem.jac(behind)) / (2 * h)
    for product in problem.hessp(x, v), problem.hess(x) @ v:
        assert norm(change - product) <= 1e-6 * norm(product)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_moved_start_stays_in_the_box(name):
    problem = load_problem(name, perturb=0)
    assert np.min(problem.bounds.residual(problem.x0)) >= 0


@pytest.mark.parametrize("solver", [name for name in TAKE_BOUNDS if name not in OURS])
@pytest.mark.parametrize("name", ["BOXROSEN:8", "OBSTACLE:120"])
def test_peers_meet_the_projected_gradient(solver, name):
    if solver.startswith("galahad") and not find_spec("galahad"):
        pytest.skip("GALAHAD is not installed: pip install galahad-optrove")
    problem = load_problem(name)
    x, projected, _ = solve(solver, problem, 1e-4)
    assert projected <= 1e-4 < norm(problem.jac(x))
    assert_array_equal(problem.x0, load_problem(name).x0)


@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_trustrw_with_bounds_ends_at_a_minimum_and_stays_in_the_box(solver, name):
    problem = load_problem(name)
    x, projected, tally = solve(solver, problem, 1e-5)
    assert projected <= 1e-5
    assert tally["outside"] == 0
    assert not endpoint.is_saddle(*endpoint.curvature(problem, x))


def test_trustrw_with_bounds_leaves_the_saddle_where_its_peers_stop(tmp_path):
    assert main(["--problems", "boxsaddle:20", "--out", str(tmp_path)]) == 0
    verdicts = {row.solver: (row.solved, row.saddle) for row in store.read(tmp_path).rows}
    assert [verdicts[solver] for solver in OURS[:2]] == [(True, False)] * 2
    assert verdicts["L-BFGS-B"] == (True, True)


def test_a_race_judges_the_projected_gradient_and_refuses_who_cannot_take_bounds():
    settings = Settings({"BOXSADDLE:20": "builtin"}, ["L-BFGS-B", "trust-ncg"])
    able, unable = race(settings, schedule(settings))
    assert (able.solved, able.saddle, able.outside) == (True, True, 0)
    assert unable.status == "error" and "trust-ncg cannot take" in unable.message


def test_the_command_refuses_them_before_it_runs(tmp_path, capsys):
    arguments = ["--problems", "saddle,nnls", "--solvers", "tnc,trust-exact,newton-cg"]
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 2
    assert "NNLS has bounds, which trust-exact, Newton-CG cannot take" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_default_solvers_take_bounds():
    settings = settings_from(parser().parse_args(["--problems", "bounded-builtin"]))
    assert settings.solvers == [*OURS[:2], "L-BFGS-B", "TNC"]


def test_the_projected_gradient_survives_a_large_x():
    problem = load_problem("RAYDAN2:4").confine([0, 0, 0, -1e20], [1, 1, 1, 1e20])
    x, gradient = np.array([0, 0, 0.75, 1e17]), np.array([5, -0.5, -5, 1])
    assert_array_equal(problem.projected_gradient(x, gradient), [0, -0.5, -0.25, 1])


@pytest.mark.parametrize("n", [20, endpoint.LARGEST_EXACT + 1])
def test_curvature_is_that_of_the_free_variables(n):
    x = np.append(np.ones(n - 1), 0)
    assert endpoint.curvature(load_problem(f"SADDLE:{n}").confine(-1, 2), x)[0] == pytest.approx(-1)
    assert endpoint.curvature(load_problem(f"SADDLE:{n}").confine(0, 2), x)[0] > 0.99
    assert not endpoint.is_saddle(*endpoint.curvature(load_problem(f"SADDLE:{n}").confine(0, 1), x))


def test_a_variable_pressed_against_a_bound_is_not_free():
    problem = load_problem("RAYDAN2:3").confine([1, -1, 0], 5)
    assert_array_equal(endpoint.free_variables(problem, np.array([1 + 1e-9, 0, 0])), [1])


def test_calls_outside_the_box_are_counted():
    problem = load_problem("NNLS")
    meter, inside = Meter([0.0] * len(TALLY), bounds=problem.bounds), problem.x0
    with meter:
        meter.count(PRODUCTS, problem.hessp)(inside, inside - 1)
        meter.count(FUNCTIONS, problem.fun)(inside - 1e-300)
        meter.count_gradient(problem.jac)(inside * np.nan)
    tally = read_tally(meter.tally)
    assert (tally["products"], tally["functions"], tally["outside"]) == (1, 1, 2)


def test_calls_outside_the_box_are_reported(save, solved_row):
    results = store.read(save([solved_row("P", "TNC", outside=3), solved_row("P", "L-BFGS-B")]))
    (table,) = (each for each in summary_tables(results) if "outside" in each.title)
    assert table.rows == [["TNC", 1, 3, "P"]]
    assert [row[-1] for row in runs_table(results, False).rows] == [
        "solved, left the box",
        "solved",
    ]


def test_the_bounded_set_is_apart_from_the_full_one():
    assert len(set(problem_names("bounded")) - set(problem_names("full"))) == 156


def test_outside_sources_keep_fixed_variables_and_have_infinite_ends(cutest_source):
    problem = load_problem("ALLINIT", cutest_source)
    assert_array_equal(problem.bounds.lb, [-np.inf, 1, -1e10, 2])
    assert_array_equal(problem.bounds.ub, [np.inf, np.inf, 1, 2])
    assert_allclose(problem.x0, [0, 1, 0, 2])
    assert load_problem("ROSENBR", cutest_source).bounds is None

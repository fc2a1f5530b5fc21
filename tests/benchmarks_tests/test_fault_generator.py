"""The generator of faults: its derivatives, its changes, and its judge."""

from dataclasses import replace
from functools import cache
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from benchmarks.faults import make_case
from benchmarks.faults.boxes import BOXES
from benchmarks.faults.draws import CHANCES, FAMILY_ODDS, FORM_ODDS
from benchmarks.scoreboard.descent import descend
from benchmarks.scoreboard.errors import wrong_errors
from benchmarks.scoreboard.judge import judge, names_a_false_runaway, tolerance
from benchmarks.scoreboard.runs import measure

drawn = cache(make_case)


@pytest.fixture(scope="module")
def cases():
    return [drawn(seed) for seed in range(300)]


def find(name, *changes):
    """The first case with that in its name, and exactly those changes."""
    found = (drawn(seed) for seed in count())
    return next(case for case in found if name in case.problem.name and case.changes == changes)


def at(case, *leading):
    """The x whose first clean variables are these, and whose padding is at its best."""
    padding = case.clean.centre if len(case.x0) > case.frame.size else []
    rest = np.zeros(case.frame.size - len(leading))
    return case.frame.to_raw(np.r_[leading, rest, padding])


def ending(x, status=0, runaway=(), covariance=None):
    inverse = SimpleNamespace(todense=lambda: covariance)
    return OptimizeResult(x=x, success=not status, status=status, runaway=runaway, hess_inv=inverse)


def verdict(case, *arguments, **keywords):
    return judge(case, ending(*arguments, **keywords)).verdict


def test_a_seed_determines_its_case():
    first, second = make_case(7), make_case(7)
    assert str(first) == str(second) and np.array_equal(first.x0, second.x0)
    assert first.raw.fun(first.x0) == second.raw.fun(second.x0)


def test_every_family_form_and_change_is_drawn(cases):
    assert {case.family for case in cases} == set(FAMILY_ODDS)
    assert {case.forms[0] for case in cases} == set(FORM_ODDS)
    assert {name for case in cases for name in case.changes} == {*CHANCES, *BOXES} - {"box"}
    assert max(len(case.x0) for case in cases) > 100


def test_each_start_is_feasible_and_finite(cases):
    for case in cases:
        assert (case.lower <= case.x0).all() and (case.x0 <= case.upper).all(), case
        assert np.isfinite(case.raw.fun(case.x0)) and np.isfinite(case.raw.hess(case.x0)).all()


def test_derivatives_are_exact(cases):
    rng = np.random.default_rng(0)
    for case in cases:
        z = case.frame.to_clean(case.typical)
        x = case.frame.to_raw(z + rng.uniform(0.01, 0.02, len(z)))
        sizes, raw = 1 / np.linalg.norm(case.frame.jacobian(x), axis=0), case.raw
        v = (x + 1e-6 * sizes * rng.standard_normal(len(x))) - x
        size = np.linalg.norm(sizes * raw.jac(x)) * np.linalg.norm(v / sizes)
        change = (raw.fun(x + v) - raw.fun(x - v)) / 2
        assert abs(change - raw.jac(x) @ v) < 1e-5 * size + 10 * raw.rounding(x), case
        product = sizes * raw.hessp(x, v)
        differenced = sizes * (raw.jac(x + v) - raw.jac(x - v)) / 2
        assert abs(product - differenced).max() < 1e-3 * abs(product).max(), case
        assert abs(product - sizes * (raw.hess(x) @ v)).max() < 1e-9 * abs(product).max(), case


def test_the_changed_function_is_the_clean_one(cases):
    for case in cases:
        x = case.frame.to_raw(case.frame.to_clean(case.typical) + 0.1)
        rise = (case.raw.fun(x) - case.raw.fun(case.typical)) / case.raw.scale / case.problem.unit
        expected = case.height(x) - case.height(case.typical)
        assert rise == pytest.approx(expected, rel=1e-7, abs=tolerance(case, x)), case


def test_changes_preserve_the_answer(cases):
    for case in (case for case in cases if case.solution is not None):
        x, size = case.solution, case.frame.size
        assert (case.lower <= x).all() and (x <= case.upper).all(), case
        assert case.frame.to_clean(x)[:size] == pytest.approx(case.problem.answer, abs=1e-6)
        assert case.height(x) - case.height(descend(case, x)) < tolerance(case, x), case


def test_a_success_beside_the_answer_is_false(cases):
    for case in (case for case in cases[:100] if case.solution is not None):
        x = case.frame.to_raw(case.frame.to_clean(case.solution) + 0.01)
        x = np.clip(x, case.lower, case.upper)
        if case.height(x) - case.height(case.solution) > 100 * tolerance(case, x):
            assert verdict(case, x) == "false", case
        assert verdict(case, case.solution) == "right"


def test_a_failure_at_the_answer_is_a_miss():
    case = find("logit")
    assert [verdict(case, case.solution, status) for status in (2, 5)] == ["failed", "budget"]


@pytest.mark.parametrize("kind", ["strong", "faint", "cubic", "quartic", "product", "on a bound"])
def test_a_success_on_a_saddle_is_false(kind):
    case = find(kind)
    assert verdict(case, at(case)) == "false"


def test_another_local_minimum_is_right_and_no_ridge_is_crossed():
    case = find("strong saddle")
    tilted = SimpleNamespace(
        fun=lambda z: case.clean.fun(z) - 1e-2 * (z[0] - z[0] ** 3 / 3),
        jac=lambda z: case.clean.jac(z) - 1e-2 * (1 - z[0] ** 2) * np.eye(len(z))[0],
        hess=lambda z: case.clean.hess(z) + np.diag(2e-2 * z[0] * np.eye(len(z))[0]),
        rounding=case.clean.rounding,
    )
    x = at(case, -1.0)
    judgement = judge(replace(case, clean=tilted, lower=-case.upper), ending(x))
    assert judgement.verdict == "right" and judgement.gap == pytest.approx(4e-2 / 3)


def test_a_slope_is_excused_only_by_a_bound_that_blocks_it():
    case = find("strong saddle")
    x = at(case, 0.5)
    assert verdict(replace(case, solution=None, upper=np.r_[0.5, case.upper[1:]]), x) == "right"
    assert verdict(replace(case, solution=None, lower=np.r_[0.5, case.lower[1:]]), x) == "false"


def test_what_rounding_hides_is_excused():
    case = find("strong saddle")
    x = at(case, 1.001)
    assert verdict(case, x) == "false"
    assert verdict(replace(case, raw=replace(case.raw, constant=1e12)), x) == "right"


def test_a_runaway_must_reach_its_infimum_and_be_named():
    case = find("separated classes")
    assert verdict(case, at(case, 0, 500), runaway=[1]) == "right"
    assert verdict(case, at(case, 0, 500)) == "unnamed"
    assert verdict(case, at(case, 0, 5), runaway=[1]) == "false"
    assert not names_a_false_runaway(case, ending(at(case, 0, 500), runaway=[1]))


def test_only_a_failure_is_right_where_f_falls_for_ever():
    case = find("linear descent")
    assert [verdict(case, at(case, 1e13), status) for status in (0, 4)] == ["false", "right"]


def test_a_collapsed_component_is_told_from_one_that_vanished():
    case = find("collapsing mixture")
    datum, mean, _, log_sigma = case.problem.start
    assert verdict(case, at(case, datum, mean, -25, log_sigma)) == "false"
    assert verdict(case, at(case, datum + 1e-3, mean, -25, log_sigma)) == "short"


def test_a_runaway_at_a_finite_minimum_is_false():
    case = find("poisson")
    assert names_a_false_runaway(case, ending(case.solution, runaway=[0]))
    assert not names_a_false_runaway(case, ending(case.solution))


def test_standard_errors_are_judged_in_the_solvers_units():
    case = find("peaks", "units of x")
    units = np.outer(case.frame.units, case.frame.units)
    covariance = units * np.linalg.inv(units * case.raw.hess(case.solution))
    assert wrong_errors(case, ending(case.solution, covariance=covariance), "jac") == 0
    doubled = ending(case.solution, covariance=4 * covariance)
    assert wrong_errors(case, doubled, "jac") == pytest.approx(1)


def test_exceptions_and_calls_outside_the_box_are_counted(monkeypatch):
    case = find("strong saddle on a bound")
    monkeypatch.setattr("trustrw.trustrw", lambda fun, x0, **_: fun(x0 - 1))
    assert measure(case, "jac", "defaults").faults == ["outside"]
    monkeypatch.setattr("trustrw.trustrw", lambda fun, x0, **_: 1 / 0)
    assert measure(case, "jac", "defaults").faults == ["raised"]


def test_a_run_takes_options():
    case = find("poisson")
    assert measure(case, "hess", "defaults").faults == []
    assert measure(case, "hess", "defaults", maxiter=1).faults == ["budget"]

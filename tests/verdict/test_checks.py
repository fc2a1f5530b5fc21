"""Each check of the verdict alone, at a point where it objects and at one where it passes."""

import numpy as np
import pytest
from scipy.special import xlogy

from trustrw._curvature.algebra import Algebra
from trustrw._curvature.kinds import choose_curvature
from trustrw._metric.metric import Metric
from trustrw._problem.box import Box, Space
from trustrw._problem.objective import Objective
from trustrw._problem.point import Noise
from trustrw._problem.tolerances import Tolerances
from trustrw._verdict.coordinates import (
    check_coordinates,
    check_gradient_components,
    check_multipliers,
)
from trustrw._verdict.evidence import Evidence, Standard
from trustrw._verdict.first_order import check_model, check_slope
from trustrw._verdict.neighbourhood import Descent
from trustrw._verdict.second_order import check_curvature
from trustrw._verdict.small_curvature import (
    check_noise,
    check_predicted_curvature,
    check_small_curvature,
)
from trustrw._verdict.status import Ending, Status
from trustrw.subproblem.workspace import Workspace

ORIGIN = [0.0, 0.0]
NONNEGATIVE = [(-np.inf, np.inf), (0, np.inf)]


def ask(check, functions, x, x0=(2.0, 0.0), bounds=None, noise=0.0, fatol=0.0):
    """The check's answer at x, in a run that began at x0."""
    (fun, jac, hess), x = functions, np.array(x, dtype=float)
    box = Box(*np.array(bounds, dtype=float).T) if bounds else Space()
    objective = Objective(fun, jac, (), box, Workspace(len(x)))
    source = choose_curvature(objective, hess, None, np.array(x0))
    source.problem.tolerances = Tolerances(None, fatol)
    with np.errstate(all="ignore"):  # as in a run
        point = source.point(x, fun(x), Noise(noise, fun(x), x) if noise else Noise())
        local, algebra = source.at(point, Metric()), Algebra(source.problem, False, False, None)
        evidence = Evidence(source, local, Metric(), algebra, Standard([check], True), False)
        return check(evidence, Ending(Status.CONVERGED))


def separable(value, slope, curvature):
    """1 + x₀² + φ(x₁), with the derivatives that are claimed for φ."""
    return (
        lambda x: 1 + x[0] ** 2 + value(x[1]),
        lambda x: np.array([2 * x[0], slope(x[1])]),
        lambda x: np.diag([2.0, curvature(x[1])]),
    )


def polynomial(*coefficients, slope=None, curvature=None):
    """φ has these coefficients of t, t², ... The keywords replace its derivatives by constants."""
    phi = np.polynomial.Polynomial([0, *coefficients])
    return separable(
        phi,
        phi.deriv() if slope is None else lambda t: slope,
        phi.deriv(2) if curvature is None else lambda t: curvature,
    )


BOWL, QUARTIC = polynomial(0, 1), polynomial(0, 0, 0, 1)
SADDLE, INFLECTION = polynomial(0, -1, 0, 1), polynomial(0, 0, 1, 1)


def assert_passes(answer):
    assert isinstance(answer, Ending) and answer.status is Status.CONVERGED, answer


def assert_stalls(answer, cause=""):
    assert isinstance(answer, Ending) and answer.status is Status.STALLED, answer
    assert cause in answer.message


def assert_descends(answer, functions, x):
    """The step must reduce f, by as much as it says."""
    assert isinstance(answer, Descent), answer
    fun, x = functions[0], np.array(x)
    assert answer.change < 0
    assert fun(x + answer.step) - fun(x) == pytest.approx(answer.change, rel=1e-6, abs=1e-15)


def test_slope_passes_a_stationary_point():
    assert_passes(ask(check_slope, BOWL, ORIGIN))


def test_slope_offers_the_newton_step():
    answer = ask(check_slope, BOWL, x := [0.5, -0.25])
    assert_descends(answer, BOWL, x)
    assert answer.step == pytest.approx([-0.5, 0.25])


def test_slope_descends_in_the_null_space_of_the_hessian():
    tilted = polynomial(1, 0, 0, 1)
    assert_descends(ask(check_slope, tilted, ORIGIN), tilted, ORIGIN)


def test_slope_passes_an_active_bound_with_a_positive_multiplier():
    assert_passes(ask(check_slope, polynomial(1, 1), ORIGIN, bounds=NONNEGATIVE))


def test_slope_blames_a_gradient_of_the_wrong_sign():
    answer = ask(check_slope, polynomial(1, 1, slope=-1.0), ORIGIN)
    assert_stalls(answer, "check_derivatives")


def test_model_passes_a_quadratic():
    assert_passes(ask(check_model, BOWL, [1e-3, 1e-3], fatol=1e-3))


def test_model_objects_to_large_higher_terms_only_under_fatol():
    steep = polynomial(0, 1, 0, 1e3)
    assert_stalls(ask(check_model, steep, [1e-3, 1e-3], fatol=1e-3))
    assert_passes(ask(check_model, steep, [1e-3, 1e-3]))


@pytest.mark.parametrize("functions", [BOWL, QUARTIC], ids=["definite", "semidefinite"])
def test_curvature_passes_a_convex_model(functions):
    assert_passes(answer := ask(check_curvature, functions, ORIGIN))
    assert answer.convex


def test_curvature_leaves_a_saddle_point():
    answer = ask(check_curvature, SADDLE, ORIGIN)
    assert_descends(answer, SADDLE, ORIGIN)
    assert abs(answer.step[0]) < 1e-6 * abs(answer.step[1])


def test_curvature_counts_a_bound_only_if_it_is_strongly_active():
    assert_passes(ask(check_curvature, polynomial(1, -1, 0, 1), ORIGIN, bounds=NONNEGATIVE))
    answer = ask(check_curvature, SADDLE, ORIGIN, bounds=NONNEGATIVE)
    assert_descends(answer, SADDLE, ORIGIN)
    assert answer.step[1] > 0


def test_curvature_objects_to_an_indefinite_hessian_that_gives_no_descent():
    answer = ask(check_curvature, polynomial(0, 1, curvature=-2.0), ORIGIN)
    assert_stalls(answer, "negative curvature")


def test_predicted_curvature_passes_the_true_hessian():
    assert_passes(ask(check_predicted_curvature, BOWL, ORIGIN))


def test_predicted_curvature_leaves_a_saddle_point_whose_hessian_is_said_to_be_definite():
    wrong = polynomial(0, -1e6, 0, 1e6, curvature=2.0)
    assert_descends(ask(check_predicted_curvature, wrong, ORIGIN), wrong, ORIGIN)


def test_gradient_components_pass_a_minimiser_with_unbounded_curvature():
    power = separable(lambda t: t**1.5, lambda t: 1.5 * t**0.5, lambda t: 0.75 / t**0.5)
    assert_passes(ask(check_gradient_components, power, [0.0, 1e-60], bounds=NONNEGATIVE))


def test_gradient_components_follow_a_slope_that_huge_curvature_hides():
    entropy, x = separable(lambda t: xlogy(t, t) - t, np.log, lambda t: 1 / t), [0.0, 1e-40]
    assert_passes(ask(check_slope, entropy, x, bounds=NONNEGATIVE))
    assert_descends(ask(check_gradient_components, entropy, x, bounds=NONNEGATIVE), entropy, x)


@pytest.mark.parametrize("check", [check_small_curvature, check_coordinates])
@pytest.mark.parametrize("functions", [QUARTIC, polynomial(0)], ids=["quartic", "idle"])
def test_a_minimiser_with_a_singular_hessian_passes(functions, check):
    assert_passes(answer := ask(check, functions, ORIGIN))
    assert answer.drift is None


@pytest.mark.parametrize("check", [check_small_curvature, check_coordinates])
def test_an_inflection_point_does_not(check):
    assert_passes(ask(check_curvature, INFLECTION, ORIGIN))
    assert_descends(ask(check, INFLECTION, ORIGIN), INFLECTION, ORIGIN)


def test_small_curvature_names_a_variable_whose_infimum_is_at_infinity():
    tail = separable(lambda t: np.exp(-t), lambda t: -np.exp(-t), lambda t: np.exp(-t))
    assert_passes(answer := ask(check_small_curvature, tail, [0.0, 50.0]))
    assert np.flatnonzero(answer.drift).tolist() == [1]


def test_coordinates_try_only_the_feasible_side_of_a_degenerate_bound():
    assert_passes(ask(check_coordinates, INFLECTION, ORIGIN, bounds=NONNEGATIVE))
    mirrored = polynomial(0, 0, -1, 1)
    answer = ask(check_coordinates, mirrored, ORIGIN, bounds=NONNEGATIVE)
    assert_descends(answer, mirrored, ORIGIN)
    assert answer.step[0] == 0 < answer.step[1]


def test_multipliers_pass_a_bound_from_which_f_increases():
    assert_passes(ask(check_multipliers, polynomial(1, 1), ORIGIN, bounds=NONNEGATIVE))


def test_multipliers_blame_the_gradient_if_f_decreases_from_the_bound():
    answer = ask(check_multipliers, polynomial(-1, 1, slope=1.0), ORIGIN, bounds=NONNEGATIVE)
    assert_stalls(answer, "check_derivatives")


def test_noise_passes_if_it_is_small_beside_the_reduction():
    assert_passes(ask(check_noise, BOWL, ORIGIN, noise=1e-7))


def test_noise_objects_if_it_is_not():
    assert_stalls(ask(check_noise, BOWL, ORIGIN, noise=0.5))

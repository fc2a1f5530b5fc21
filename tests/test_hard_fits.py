"""What `success` promises, on the kinds of fit that make it hard to keep."""

import copy
import pickle
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from functions import Counted, logistic, newton, quadratic, rosenbrock, solve, with_spectrum
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import OptimizeWarning, least_squares, minimize
from scipy.special import expit, gammaln, logsumexp, softmax

import trustrw
from benchmarks.fits.polish import polish
from benchmarks.scoreboard import run

# The models overflow far from their minima, as users' do. Warnings from trustrw stay errors.
pytestmark = pytest.mark.filterwarnings(
    r"ignore::RuntimeWarning:.*(test_hard_fits|functions|scipy)"
)

GIVEN = {"hess": {}, "jac": {"hess": None}, "none": {"hess": None, "jac": None}}
every_form = pytest.mark.parametrize("given", GIVEN.values(), ids=GIVEN)
with_a_gradient = pytest.mark.parametrize("given", [{}, {"hess": None}], ids=["hess", "jac"])

OPTIONS = [
    {"x_scale": None},
    {"x_scale": [1e-3, 10.0]},
    {"max_trust_radius": 1e5},
    {"max_trust_radius": 1e-9},
    {"initial_trust_radius": 1e-13},
    {"preconditioner": np.diag([1.0, 1e-6])},
    {"subproblem": "rw"},
    {"subproblem": "steihaug"},
    {"inexact": False},
    {"check_curvature": False},
]


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def lowest(problem):
    """The minimum of a well-scaled convex problem, by a plain Newton method."""
    endless = np.full(len(problem["x0"]), np.inf)
    return problem["fun"](polish(SimpleNamespace(**problem), problem["x0"], -endless, endless))


def poisson(data, counts):
    return {
        "fun": lambda x: np.sum(np.exp(data @ x) - counts * (data @ x)),
        "jac": lambda x: (np.exp(data @ x) - counts) @ data,
        "hess": lambda x: (data.T * np.exp(data @ x)) @ data,
        "x0": np.zeros(data.shape[1]),
    }


def choices(features, counts):
    """Counts of shape (groups, options), with shares softmax(features @ x) in each group."""
    totals = counts.sum(axis=1, keepdims=True)

    def fun(x):
        scores = features @ x
        return np.sum(counts * (logsumexp(scores, axis=1, keepdims=True) - scores))

    def jac(x):
        return np.einsum("go,goi->i", totals * softmax(features @ x, axis=1) - counts, features)

    def hess(x):
        shares = softmax(features @ x, axis=1)
        means = np.einsum("go,goi->gi", shares, features)
        squares = np.einsum("go,goi,goj->ij", totals * shares, features, features)
        return squares - (totals * means).T @ means

    return {"fun": fun, "jac": jac, "hess": hess, "x0": np.zeros(features.shape[2])}


def market_shares(centre, spread):
    """Three brands over time, each with an intercept and a trend, so that two are redundant."""
    u = np.linspace(-1, 1, 26)
    shares = softmax(np.outer(u, [-2.0, 0.0, 3.0]) + np.array([0.0, 1.0, -0.5]), axis=1)
    counts = np.random.default_rng(11).multinomial(300, shares)
    return choices(np.array([np.kron(np.eye(3), [1, centre + spread * t]) for t in u]), counts)


def alarms(centre, spread):
    labels = np.array([0, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1, 1.0])
    return logistic(design(centre + spread * np.linspace(-1, 1, 12)), labels)


def squares(model, y, x0):
    """`model` gives its values, and their derivatives with a row for each parameter."""

    def jac(x):
        values, derivatives = model(x)
        return 2 * np.array(derivatives) @ (values - y)

    return {
        "fun": lambda x: np.sum((model(x)[0] - y) ** 2),
        "jac": jac,
        "hess": lambda x: np.array([jac(x + 1e-40j * e).imag * 1e40 for e in np.eye(len(x))]),
        "x0": np.array(x0, dtype=float),
    }


def population(first_year):
    """Exponential growth over 60 years."""
    t = first_year + np.arange(0.0, 60, 4)
    y = 7 * np.exp(0.012 * (t - t[0])) + 0.1 * np.random.default_rng(12).standard_normal(len(t))

    def model(x):
        factor = np.exp(x[1] * t)
        return x[0] * factor, [factor, x[0] * t * factor]

    return squares(model, y, [0.5, 0.008])


def assert_reaches(result, value, within=1e-6):
    assert result.success, result.message
    assert result.fun == pytest.approx(value, abs=within, rel=0)


def assert_runs_away(result, variables):
    assert result.success and result.status == 0, result.message
    assert result.runaway.dtype.kind == "i" and list(result.runaway) == variables
    assert {str(i) for i in variables} <= set(re.findall(r"\d+", result.message))


# Success means a local minimum.


@pytest.mark.parametrize("form", ["dense", "hessp"])
@pytest.mark.parametrize("centre", [2015, 19400, 45000])
def test_redundant_trends_on_dates(centre, form):
    assert_reaches(solve(market_shares(centre, 80), form), lowest(market_shares(0, 1)), 1e-5)


@every_form
@pytest.mark.parametrize("spread", [4e4, 1e6, 1e8])
def test_unix_times_as_a_covariate(spread, given):
    assert_reaches(solve(alarms(1.65e9, spread), **given), lowest(alarms(0, 1)))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("raw", "clean"),
    [(alarms(1.65e9, 4e4), alarms(0, 1)), (population(1960), population(0))],
    ids=["alarms", "population"],
)
def test_no_option_changes_what_success_means(raw, clean, options):
    result = solve(raw, maxiter=300, **options)
    assert not result.success or result.fun < lowest(clean) + 1e-6, result.message


@pytest.mark.parametrize("options", [{}, {"max_trust_radius": 500.0}], ids=str)
def test_growth_on_calendar_years(options):
    assert_reaches(solve(population(1960), **options), lowest(population(0)))


def test_the_largest_radius_bounds_the_plain_length_of_every_step():
    sizes = np.logspace(-3, 1, 30)
    problem = quadratic(with_spectrum(np.linspace(1, 3, 30)) / np.outer(sizes, sizes), sizes)
    result = solve(problem, "hessp", max_trust_radius=0.5, return_all=True)
    assert result.success
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() <= 0.5 * (1 + 1e-9)


def test_the_largest_radius_leaves_scaling_on():
    sizes = np.logspace(-2, 2, 120)
    problem = quadratic(with_spectrum(np.linspace(1, 3, 120)) / np.outer(sizes, sizes), sizes)
    free, capped = (solve(problem, "hessp", **given) for given in ({}, {"max_trust_radius": 1e9}))
    assert capped.success and capped.nhessp <= 1.2 * free.nhessp


@pytest.mark.parametrize("constant", [3e5, -2e6])
def test_a_float32_loss_too_large_to_show_the_descent(constant):
    problem = rosenbrock(plus=constant)
    result = solve(problem, fun=lambda x: np.float32(problem["fun"](x)))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2)


# A run does not end uphill.


def repair_costs(outside):
    """A gamma regression with the identity link, so that every mean must stay positive."""
    age = np.linspace(0, 10, 60)
    cost = np.random.default_rng(13).gamma(4, (0.05 + 0.4 * age) / 4)

    def fun(x):
        mean, shape = x[0] + x[1] * age, x[2]
        if shape <= 0 or (mean <= 0).any():
            return outside
        scaled = shape * cost / mean
        return np.sum(gammaln(shape) + scaled - shape * np.log(scaled))

    return {"fun": fun, "x0": np.array([5.0, 1.0, 1.0])}


@pytest.mark.parametrize("outside", [np.inf, 1e6, 1e12, 1e300])
def test_a_penalty_outside_the_domain_works_as_infinity_does(outside):
    problem = repair_costs(outside)
    simplex = minimize(problem["fun"], [0.05, 0.4, 4], method="Nelder-Mead", tol=1e-9)
    assert_reaches(solve(problem), simplex.fun)


@every_form
@pytest.mark.parametrize("outside", [np.inf, 1e8, 1e20])
def test_a_run_that_ends_at_a_wall_keeps_its_best_point(outside, given):
    problem = quadratic(np.array([[2.0]]), np.array([4.0]), x0=np.array([-1.0]))
    accepted = []
    result = solve(
        problem,
        fun=lambda x: problem["fun"](x) if x[0] <= 2 else outside,
        callback=lambda intermediate_result: accepted.append(intermediate_result.fun),
        **given,
    )
    assert result.fun <= min(accepted) + 1e-12
    assert result.fun == pytest.approx(4, abs=1e-2)


def dispersed_counts(counts):
    """The negative binomial in log mean and log size, with the cancellation of its usual form."""

    def fun(x):
        mean, size = np.exp(x)
        p = size / (size + mean)
        ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
        return -np.sum(ways + size * np.log(p) + counts * np.log(1 - p))

    return {"fun": fun, "x0": np.zeros(2)}


@pytest.mark.parametrize("seed", range(14))
def test_counts_without_overdispersion(seed):
    counts = np.random.default_rng(seed).binomial(20, 0.35, 80)
    result = solve(dispersed_counts(counts))
    assert np.exp(result.x[0]) == pytest.approx(counts.mean(), rel=2e-3)
    assert_runs_away(result, [1])


@pytest.mark.parametrize("maxiter", [1, 2, 3, 5, 8, 13, 1000])
def test_noise_never_carries_a_run_above_its_best(maxiter):
    problem, accepted = rosenbrock(), []

    def fun(x):
        return problem["fun"](x) + 1e-7 * np.sin(1e9 * x.sum())

    def record(intermediate_result):
        accepted.append(intermediate_result.fun)

    result = solve(problem, fun=fun, callback=record, maxiter=maxiter)
    assert result.fun <= fun(problem["x0"])
    assert result.fun <= min(accepted) + 1e-5


# Exceptions from the user's functions.


def failing(function, error, calls):
    """The function, raising at the distinct points whose numbers are in `calls`. x0 is 0."""
    seen = {}

    def wrapped(x):
        if seen.setdefault(x.tobytes(), len(seen)) in calls:
            raise error("from the model")
        return function(x)

    return wrapped


@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize(
    "error", [LinAlgError, ZeroDivisionError, OverflowError, FloatingPointError]
)
def test_a_numerical_error_at_a_trial_point_rejects_the_step(error, name):
    problem = rosenbrock()
    assert_reaches(solve(problem, **{name: failing(problem[name], error, {1, 4})}), 0)


@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize(
    ("error", "call"),
    [(KeyError, 2), (ValueError, 2), (RuntimeError, 2), (LinAlgError, 0), (ZeroDivisionError, 0)],
)
def test_any_other_error_and_any_at_the_start_reaches_the_caller(error, call, name):
    problem = rosenbrock()
    with pytest.raises(error, match="from the model"):
        solve(problem, **{name: failing(problem[name], error, {call})})


def test_a_gaussian_process_whose_factorisation_can_fail():
    rng = np.random.default_rng(14)
    t = rng.uniform(0, 6, 25)
    y = np.cos(1.3 * t) + 0.05 * rng.standard_normal(25)

    def fun(x):
        kernel = np.exp(x[0] - np.subtract.outer(t, t) ** 2 * np.exp(-2 * x[1]) / 2)
        factor = cho_factor(kernel + np.exp(x[2]) * np.eye(25), check_finite=False)
        return y @ cho_solve(factor, y, check_finite=False) / 2 + np.log(np.diag(factor[0])).sum()

    best = minimize(fun, [0, 0.3, -6], method="Nelder-Mead", options={"fatol": 1e-10}).fun
    assert_reaches(solve({"fun": fun, "x0": np.zeros(3)}), best, within=1e-5)


def test_the_first_trial_is_not_absurdly_far_out():
    fun = Counted(lambda x: np.sum(np.logaddexp(x, -x)))
    problem = {"fun": fun, "jac": np.tanh, "hess": lambda x: np.diag(np.cosh(x) ** -2.0)}
    assert_reaches(solve(problem, x0=np.array([8.0, -9.0])), 2 * np.log(2))
    assert abs(fun.points[1]).max() < 1000  # Newton's step is 1e7 long


# Parameters with no effect, no minimum, or none that is finite.


@every_form
def test_an_unused_parameter_stays_where_it_started(given):
    problem = alarms(0, 1)
    padded = {
        "fun": lambda x: problem["fun"](x[:2]),
        "jac": lambda x: np.append(problem["jac"](x[:2]), 0),
        "hess": lambda x: np.pad(problem["hess"](x[:2]), (0, 1)),
        "x0": np.array([0, 0, 0.7]),
    }
    result = solve(padded, **given)
    assert_reaches(result, lowest(problem))
    assert result.x[2] == pytest.approx(0.7, abs=1e-9) and not result.runaway.size


@pytest.mark.parametrize("given", [*GIVEN.values(), {"hess": "2-point"}], ids=[*GIVEN, "2-point"])
def test_an_intercept_that_cancels_stays_where_it_started(given):
    rng = np.random.default_rng(15)
    features = np.dstack([np.ones((10, 4)), rng.standard_normal((10, 4, 2))])
    problem = choices(features, rng.multinomial(6, softmax(features @ [0, 1, -0.5], axis=1)))
    for x0 in rng.standard_normal((6, 3)):
        result = solve(problem, x0=x0, **given)
        assert_reaches(result, lowest(problem))
        assert result.x[0] == pytest.approx(x0[0], abs=1e-2) and not result.runaway.size


TIED_READINGS = {  # four readings of 12.25, in the mean and the log of the precision
    "fun": lambda x: 2 * (np.exp(x[1]) * (x[0] - 12.25) ** 2 - x[1]),
    "jac": lambda x: 2 * np.exp(x[1]) * (x[0] - 12.25) * np.array([2, x[0] - 12.25]) - [0, 2],
}
INSTANT_FAILURES = {  # log rates for a group with ordinary lifetimes, and one whose are all zero
    "fun": lambda x: 7 * np.exp(x[0]) - 5 * x[0] - 3 * x[1],
    "jac": lambda x: np.array([7 * np.exp(x[0]) - 5, -3]),
}


@every_form
@pytest.mark.parametrize("model", [TIED_READINGS, INSTANT_FAILURES], ids=["tied", "instant"])
def test_a_likelihood_that_falls_for_ever(model, given):
    problem = model | {"hess": "cs", "x0": np.array([1.0, 0.0])}
    result = solve(problem, maxiter=500, **given)
    assert result.status in (4, 7), result.message


@every_form
def test_no_start_makes_a_collapse_a_success(given):
    for x0 in np.random.default_rng(21).normal([1, 0], size=(25, 2)):
        assert not solve(TIED_READINGS | {"hess": "cs", "x0": x0}, maxiter=500, **given).success


@every_form
@pytest.mark.parametrize("fatal", [0, 3, 9, 20])
def test_a_stop_iteration_from_fun_reaches_the_caller(fatal, given):
    real = Counted(rosenbrock()["fun"])

    def fun(x):
        if real.calls == fatal:
            raise StopIteration("enough")
        return real(x)

    with pytest.raises(StopIteration, match="enough"):
        solve(rosenbrock(), fun=fun, **given)


def test_a_quartic_minimum_is_no_saddle():
    problem = {  # on the axes its Hessian is indefinite, however near the minimum
        "fun": lambda x: np.sum(x**4) - x[0] ** 2 * x[1] ** 2,
        "jac": lambda x: 4 * x**3 - 2 * x * x[::-1] ** 2,
        "hess": "cs",
    }
    for start in np.linspace(0.3, 3, 10):
        result = solve(problem, x0=[start, 0.0], gtol=1e-8)
        assert result.success and result.fun < 1e-10


@every_form
def test_a_group_with_one_outcome_is_named(given):
    rng = np.random.default_rng(16)
    dose, treated = rng.standard_normal(90), np.arange(90) % 9 == 0
    labels = rng.binomial(1, expit(0.5 - dose)) * ~treated
    result = solve(logistic(design(treated, dose), labels), **given)
    assert_runs_away(result, [1])
    others = logistic(design(dose[~treated]), labels[~treated])
    assert_allclose(result.x[[0, 2]], newton(others, np.zeros(2)), atol=1e-4)


@with_a_gradient
def test_wholly_separated_classes_are_named(given):
    u = np.linspace(-1, 3, 20)
    assert_runs_away(solve(logistic(design(u), 1.0 * (u > 1)), **given), [0, 1])


@every_form
def test_levels_with_no_counts_are_named(given):
    level = np.repeat(np.arange(5), 8)
    counts = np.random.default_rng(17).poisson(np.array([4, 0, 9, 2, 0])[level])
    result = solve(poisson(np.eye(5)[level], counts), **given)
    assert_runs_away(result, [1, 4])
    assert_allclose(np.exp(result.x), counts.reshape(5, 8).mean(axis=1), atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}, {"maxiter": 1}], ids=str)
@pytest.mark.parametrize("problem", [rosenbrock(), alarms(2000, 10), market_shares(0, 1)])
def test_nothing_runs_away_from_an_ordinary_or_a_redundant_fit(problem, options):
    runaway = solve(problem, **options).runaway
    assert runaway.shape == (0,) and runaway.dtype.kind == "i"


# What the result says.


@every_form
@pytest.mark.parametrize("seed", range(4))
def test_a_product_of_two_parameters_has_no_covariance(seed, given):
    rng, dose = np.random.default_rng(seed), np.linspace(0.2, 5, 24)

    def model(x):
        share = dose / (dose + np.exp(x[2]))
        values = x[0] * x[1] * share
        return values, [x[1] * share, x[0] * share, values * (share - 1)]

    y = rng.normal(3 * dose / (dose + 1), 0.05)
    result = solve(squares(model, y, rng.uniform(0.5, 2, 3)), **given)
    assert result.success
    with pytest.raises(LinAlgError):
        result.hess_inv.todense()


@every_form
@pytest.mark.parametrize("difference", [1e-2, 1e-5, 1e-7, 1e-8, 1e-10, 0])
def test_nearly_repeated_columns_never_give_a_negative_variance(difference, given):
    rng = np.random.default_rng(18)
    u, other = rng.standard_normal((2, 70))
    problem = logistic(design(u, u + difference * other), rng.binomial(1, expit(u)))
    result = solve(problem, maxiter=200, **given)
    try:
        variances = result.hess_inv.todense().diagonal()
    except LinAlgError:
        assert difference < 1e-2
    else:
        assert difference > 0 and (not result.success or (variances > 0).all())


def test_a_wrong_gradient_is_blamed():
    problem = rosenbrock()
    result = solve(problem, jac=lambda x: problem["jac"](x) + np.array([5.0, -3.0]))
    assert not result.success and re.search("jac|derivative", result.message)


@pytest.mark.parametrize("options", [{"gtol": 1e-300}, {"x_scale": None, "maxiter": 200}], ids=str)
@pytest.mark.parametrize("problem", [population(1960), alarms(1.65e9, 4e4)])
def test_right_derivatives_are_not_blamed(problem, options):
    assert not re.search("wrong|check_derivatives", solve(problem, **options).message)


def test_negative_curvature_is_not_blamed_where_the_gradient_is_large():
    problem = quadratic(np.diag([1.0, -1.0]), np.zeros(2), x0=np.array([3.0, 1.0]))
    result = solve(problem, fun=lambda x: abs(x - problem["x0"]).sum())
    assert not result.success and "negative curvature" not in result.message


# SciPy's conventions.


@pytest.mark.parametrize("method", [trustrw, trustrw.trustrw], ids=["module", "function"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
def test_the_method_can_be_copied(method, clone):
    assert clone(method) is method
    assert clone(partial(minimize, method=method))(**rosenbrock()).success


@pytest.mark.parametrize("pack", [tuple, list])
def test_items_after_the_value_and_gradient_are_ignored(pack):
    problem = rosenbrock()
    fun = problem["fun"]
    assert_reaches(solve(problem, fun=lambda x: pack([fun(x), problem["jac"](x), {}]), jac=True), 0)


@pytest.mark.parametrize("constraints", [{}, [], (), None], ids=repr)
def test_empty_constraints(constraints):
    assert_reaches(minimize(**rosenbrock(), method=trustrw, constraints=constraints), 0)


# Missing derivatives.


def test_differences_do_not_wander_along_a_redundant_direction():
    result = solve(market_shares(2010, 12), hess=None, maxiter=200)
    assert_reaches(result, lowest(market_shares(0, 1)), within=1e-5)
    assert result.njev < 1000


@every_form
@pytest.mark.parametrize(("centre", "spread"), [(7e8, 3e8), (0, 1e-9), (19000, 200)])
def test_differences_suit_the_units_of_a_covariate(centre, spread, given):
    u = np.linspace(-1, 1, 60)
    counts = np.random.default_rng(19).poisson(np.exp(1.5 - 0.8 * u))
    result = solve(poisson(design(centre + spread * u), counts), **given)
    assert_reaches(result, lowest(poisson(design(u), counts)))


@pytest.mark.parametrize(("form", "rtol"), [("jac", 1e-5), ("none", 1e-3)])
@pytest.mark.parametrize(("centre", "spread"), [(1990, 25), (19000, 200), (0, 1e-9), (5e9, 1e9)])
def test_standard_errors_on_raw_covariates(centre, spread, form, rtol):
    clean = alarms(0, 1)
    to_raw = np.array([[1, -centre / spread], [0, 1 / spread]])
    covariance = to_raw @ np.linalg.inv(clean["hess"](newton(clean, np.zeros(2)))) @ to_raw.T
    found = solve(alarms(centre, spread), **GIVEN[form]).hess_inv.todense()
    assert_allclose(np.sqrt(found.diagonal()), np.sqrt(covariance.diagonal()), rtol=rtol)


# Objectives with noise of their own.


def test_a_model_that_is_an_ode_solved_to_a_tolerance():
    t = np.linspace(0.5, 10, 20)

    def exact(x):
        return x[1] / (1 + (x[1] / 0.2 - 1) * np.exp(-x[0] * t))

    def fun(x):
        if not (0 < x[0] < 50 and x[1] > 0.01):
            return np.inf
        path = solve_ivp(
            lambda _, y: x[0] * y * (1 - y / x[1]), (0, 10), [0.2], t_eval=t, rtol=1e-6, atol=1e-9
        )
        return np.sum((path.y[0] - observed) ** 2)

    observed = np.random.default_rng(20).normal(exact([0.9, 4.0]), 0.05)
    best = least_squares(lambda x: exact(x) - observed, [0.9, 4.0], xtol=1e-14, ftol=1e-14).x
    result = solve({"fun": fun, "x0": np.array([0.5, 3.0])}, maxfev=600)
    assert result.success, result.message
    assert_allclose(result.x, best, rtol=1e-4)


@every_form
@pytest.mark.parametrize("returned", [np.float32, float])
def test_a_model_that_is_computed_in_float32(returned, given):
    rng = np.random.default_rng(21)
    data = design(*rng.standard_normal((2, 150))).astype(np.float32)
    labels = rng.binomial(1, expit(data @ [0.3, 1, -1])).astype(np.float32)
    single = logistic(data, labels)
    problem = {
        "fun": lambda x: returned(single["fun"](x.astype(np.float32))),
        "jac": lambda x: single["jac"](x.astype(np.float32)),
        "hess": lambda x: single["hess"](x.astype(np.float32)),
        "x0": np.zeros(3),
    }
    result = solve(problem, maxfev=600, **given)
    assert result.success and result.nit <= 40, result.message
    assert_allclose(result.x, newton(single, np.zeros(3)), atol=3e-3 if "jac" in given else 1e-4)


# No minimum is denied without evidence from f.


@pytest.mark.parametrize("kind", ["text-regression", "text-classes", "ratings"])
def test_a_large_convex_fit_has_no_runaway(kind):
    assert not run(f"sparse/{kind}/3000", "jac").faults


@every_form
@pytest.mark.parametrize("ceiling", [1e3, 1e9, 1e300])
def test_a_variable_with_a_bound_ahead_is_never_called_infinite(ceiling, given):
    problem = {"fun": lambda x: np.exp(-x).sum(), "jac": lambda x: -np.exp(-x), "hess": "cs"}
    result = solve(problem, x0=np.zeros(2), bounds=[(0, ceiling), (0, None)], **given)
    assert result.success and result.fun < 1e-12 and 0 not in result.runaway


@pytest.mark.parametrize("size", [1e-3, 1, 1e3, 1e6])
def test_a_redundant_model_succeeds_from_values_in_any_units(size):
    table = size * np.random.default_rng(22).normal(size=(3, 4))
    result = solve({"fun": lambda x: np.sum((np.outer(x[:3], x[3:]) - table) ** 2)}, x0=np.ones(7))
    assert_reaches(result, np.sum(np.linalg.svd(table)[1][1:] ** 2), within=1e-8 * size**2)


def test_rounding_far_along_an_idle_variable_is_no_descent():
    features, means = np.array([[1, 2.0], [1, 0], [1, -1]]), np.array([1, 0.4])
    problem = {
        "fun": lambda x: np.log(np.exp(features @ x).sum()) - means @ x,
        "jac": lambda x: (w := np.exp(features @ x)) @ features / w.sum() - means,
    }
    for x0 in np.random.default_rng(23).normal(size=(40, 2)):
        result = solve(problem, x0=x0, hess="cs")
        assert result.success and abs(result.x[0]) < 20


@pytest.mark.parametrize("start", [-1.0, 1.0, 2.0, 4.0])
def test_the_first_step_from_a_round_start_lands_on_no_round_number(start):
    fun = Counted(lambda x: (x[0] + 9 * start) ** 2)
    solve({"fun": fun, "jac": lambda x: 2 * (x + 9 * start)}, x0=[start], maxiter=1)
    assert all(abs(x - x.round()) > 0.01 for x in fun.points[2:]) and fun.calls > 2


def test_eps_leaves_a_fit_with_a_gradient_as_it_was():
    plain, given = (solve(population(0), hess=None, **eps) for eps in ({}, {"eps": 1e-3}))
    assert np.array_equal(plain.hess_inv.todense(), given.hess_inv.todense())


def test_products_are_still_counted_once_hessp_is_set_aside():
    problem = rosenbrock(3)
    hessp = Counted(lambda x, v: 1e4 * problem["hess"](x) @ v)
    with pytest.warns(OptimizeWarning, match="gradient alone"):
        result = solve(problem, hess=None, hessp=hessp)
    assert result.success and result.nhessp == hessp.calls > 0

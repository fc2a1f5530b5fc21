"""The models people write, at default settings."""

import numpy as np
import pytest
from functions import (
    FORMS,
    Counted,
    laplacian,
    logistic,
    logistic_data,
    newton,
    quadratic,
    rosenbrock,
    saddle,
    solve,
    with_spectrum,
)
from scipy.optimize import BFGS, SR1, OptimizeWarning, rosen, rosen_der, rosen_hess

BOTH = ["dense", "hessp"]


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("times", [1e-100, 1e-9, 1e12, 1e100])
def test_the_units_of_f_do_not_matter(form, n, times):
    result = solve(rosenbrock(n, times), form)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-8)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("units", [(1e-9, 1e-9), (1e9, 1e9), (1e-6, 1e6), (1e5, 1e-7)])
def test_the_units_of_x_do_not_matter(form, units):
    units = np.array(units)
    problem = {
        "fun": lambda x: rosen(x / units),
        "jac": lambda x: rosen_der(x / units) / units,
        "hess": lambda x: rosen_hess(x / units) / np.outer(units, units),
        "x0": np.array([-1.2, 1]) * units,
    }
    result = solve(problem, form)
    assert result.success
    np.testing.assert_allclose(result.x, units, rtol=1e-7)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("columns", [3, 8])
@pytest.mark.parametrize("seed", range(12))
def test_the_noise_of_stiff_variables_does_not_hide_soft_ones(form, columns, seed):
    data, labels = logistic_data(500, columns, seed)
    sizes = 10 ** np.random.default_rng(seed).uniform(-12, 12, columns)
    result = solve(logistic(data * sizes, labels), form)
    assert result.success
    expected = newton(logistic(data, labels), np.zeros(columns))
    np.testing.assert_allclose(result.x * sizes, expected, atol=1e-6)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("offset", [2.46e6, 1.7e9])
@pytest.mark.parametrize("n", [2, 20])
@pytest.mark.parametrize("plus", [0, 1])
def test_an_offset_in_x_does_not_matter(form, offset, n, plus):
    base = rosenbrock(n, plus=plus)
    problem = {key: lambda x, f=base[key]: f(x - offset) for key in ("fun", "jac", "hess")}
    result = solve(problem, form, x0=base["x0"] + offset)
    assert result.success
    np.testing.assert_allclose(result.x - offset, 1, atol=1e-13 * offset)


@pytest.mark.parametrize("start", [-0.02, -0.01, 0.015, 0.025])
def test_a_narrow_peak_at_a_julian_date(start):
    date = 2_460_000.5

    def bell(x):
        return np.exp(-(((x[0] - date) / 0.01) ** 2) / 2)

    problem = {"fun": lambda x: -bell(x), "jac": lambda x: 1e4 * (x - date) * bell(x)}
    problem["hess"] = lambda x: 1e4 * (1 - 1e4 * (x - date) ** 2) * bell(x)
    result = solve(problem, x0=[date + start])
    assert result.success and abs(result.x[0] - date) < 1e-7


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("n", [3, 50])
def test_a_far_minimum_takes_a_few_steps(form, n):
    centre = np.full(n, 3e6 / np.sqrt(n))
    result = solve(quadratic(with_spectrum(np.linspace(1, 100, n)), centre), form)
    assert result.success and result.nit <= 6
    np.testing.assert_allclose(result.x, centre, rtol=1e-8)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("columns", [5, 25])
@pytest.mark.parametrize("seed", range(6))
def test_large_sums(form, columns, seed):
    rng = np.random.default_rng(seed)
    data = np.column_stack([np.ones(5000), rng.standard_normal((5000, columns - 1))])
    truth = np.append(7.5, 0.1 * rng.standard_normal(columns - 1))
    counts = rng.poisson(np.exp(data @ truth))
    problem = {
        "fun": lambda x: np.sum(np.exp(data @ x) - counts * (data @ x)),
        "jac": lambda x: data.T @ (np.exp(data @ x) - counts),
        "hess": lambda x: (data.T * np.exp(data @ x)) @ data,
        "x0": np.zeros(columns),
    }
    with np.errstate(over="ignore"):
        result = solve(problem, form)
    assert result.success and result.nit < 30
    np.testing.assert_allclose(result.x, newton(problem, truth), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_raw_columns(seed):
    data, labels = logistic_data(1000, 60, seed)
    sizes = np.random.default_rng(seed).permutation(np.logspace(-3, 3, 60))
    result = solve(logistic(data * sizes, labels), "hessp")
    assert result.success and result.nhessp < 500
    expected = newton(logistic(data, labels), np.zeros(60))
    np.testing.assert_allclose(result.x * sizes, expected, atol=1e-7)


SAMPLE = np.random.default_rng(0).normal(3, 0.1, 200)


def normal_likelihood(outside):
    def fun(x):
        return 100 * np.log(x[1]) + np.sum((SAMPLE - x[0]) ** 2) / 2 / x[1] if x[1] > 0 else outside

    def jac(x):
        assert x[1] > 0
        r = SAMPLE - x[0]
        return np.array([-r.sum() / x[1], 100 / x[1] - r @ r / 2 / x[1] ** 2])

    def hess(x):
        assert x[1] > 0
        r, v = SAMPLE - x[0], x[1]
        return np.array([[200 / v, r.sum() / v**2], [r.sum() / v**2, r @ r / v**3 - 100 / v**2]])

    return {"fun": Counted(fun), "jac": jac, "hess": hess, "x0": np.array([0.0, 50.0])}


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("missing", [{}, {"hess": None}, {"hess": None, "jac": None}])
def test_domains(outside, missing):
    problem = normal_likelihood(outside)
    result = solve(problem, **missing)
    assert result.success
    np.testing.assert_allclose(result.x, [SAMPLE.mean(), SAMPLE.var()], rtol=1e-7)
    assert min(x[1] for x in problem["fun"].points) <= 0


@pytest.mark.parametrize("variance", [1e-4, 1e-8])
@pytest.mark.parametrize("hess", [None, "2-point"])
def test_differences_respect_a_tiny_variance(variance, hess):
    def jac(x):
        assert x[0] > 0
        return 1 / x - variance / x**2

    problem = {"fun": lambda x: np.log(x[0]) + variance / x[0] if x[0] > 0 else np.nan, "jac": jac}
    result = solve(problem, x0=[1.0], hess=hess)
    assert result.success and result.x[0] == pytest.approx(variance, rel=1e-8)
    assert result.hess_inv.todense()[0, 0] == pytest.approx(variance**2, rel=1e-5)


@pytest.mark.parametrize("missing", [{}, {"jac": None}])
@pytest.mark.parametrize("centre", [0, 2])
@pytest.mark.parametrize("n", [2, 30])
def test_singular_minima_end_with_differences(missing, centre, n):
    problem = {"fun": lambda x: np.sum((x - centre) ** 4), "jac": lambda x: 4 * (x - centre) ** 3}
    result = solve(problem, x0=np.linspace(3.3, 5, n), **missing)
    assert result.success and result.nit < 150
    np.testing.assert_allclose(result.x, centre, atol=1e-3)


@pytest.mark.parametrize("name", ["fun", "jac", "hess"])
@pytest.mark.parametrize("form", FORMS)
def test_functions_that_fail_at_random_points(name, form):
    problem = rosenbrock(12)
    real, start = problem[name], problem["x0"]

    def flaky(x):
        assert np.isfinite(x).all()
        fails = int(x[3] * 1e12) % 5 == 1 and not np.array_equal(x, start)
        return real(x) * (np.nan if fails else 1)

    result = solve(problem, form, gtol=1e-6, **{name: flaky})
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-5)


@pytest.mark.parametrize("name", ["fun", "jac"])
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_wall_of_nan_names_the_function(name, gtol):
    problem = quadratic(np.eye(2), np.array([2.0, 0.0]))
    real = problem[name]
    result = solve(problem, gtol=gtol, **{name: lambda x: real(x) * (np.nan if x[0] > 1 else 1)})
    assert (result.success, result.status) == (False, 7)
    assert result.message.startswith(f"{name} gave NaN")
    assert 0.999 < result.x[0] <= 1


@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_wall_of_nan_in_the_hessian_is_passed_with_the_gradient(gtol):
    problem = quadratic(np.eye(2), np.array([2.0, 0.0]))
    with pytest.warns(OptimizeWarning, match="hess keeps giving NaN"):
        result = solve(problem, gtol=gtol, hess=lambda x: np.eye(2) * (np.nan if x[0] > 1 else 1))
    assert result.success and not result.curvature_verified and "hess" not in result
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)


@pytest.mark.parametrize("shape", [(4, 3, 1), (8, 8, 3), (30, 20, 3)])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("derivatives", ["hess", "hessp", "jac"])
@pytest.mark.parametrize("seed", range(5))
def test_a_factorisation_from_zero(shape, noise, derivatives, seed):
    rows, columns, rank = shape
    rng = np.random.default_rng(seed)
    target = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    target += noise * rng.standard_normal(target.shape)

    def split(x):
        return x[: rows * rank].reshape(rows, rank), x[rows * rank :].reshape(columns, rank)

    def jac(x):
        u, v = split(x)
        return np.append((u @ v.T - target) @ v, (u @ v.T - target).T @ u)

    def hessp(x, d):
        (u, v), (du, dv) = split(x), split(d)
        error, change = u @ v.T - target, du @ v.T + u @ dv.T
        return np.append(change @ v + error @ dv, change.T @ u + error.T @ du)

    problem = {"fun": lambda x: 0.5 * np.sum((split(x)[0] @ split(x)[1].T - target) ** 2)}
    given = {"hess": lambda x: [hessp(x, d) for d in np.eye(len(x))], "hessp": hessp, "jac": jac}
    problem |= {"jac": jac, derivatives: given[derivatives]}
    result = solve(problem, x0=np.zeros((rows + columns) * rank))
    assert result.success and result.nit < 100
    assert result.fun == pytest.approx(
        0.5 * np.sum(np.linalg.svd(target)[1][rank:] ** 2), abs=1e-12
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [4, 30, 100])
@pytest.mark.parametrize("gtol", [None, 1e-8])
@pytest.mark.parametrize("seed", range(2))
def test_a_duplicated_column_does_not_drift(form, columns, gtol, seed):
    data, labels = logistic_data(500, columns, seed)
    result = solve(logistic(np.column_stack([data, data[:, 0]]), labels), form, gtol=gtol)
    expected = newton(logistic(data, labels), np.zeros(columns))
    assert result.success
    np.testing.assert_allclose(result.x[[0, -1]], expected[0] / 2, atol=1e-6)


@pytest.mark.parametrize(("columns", "seed"), [(30, 11), (12, 10), (5, 21), (5, 57)])
@pytest.mark.parametrize("form", ["hessp", "differences"])
def test_noise_in_the_derivatives_causes_no_drift(columns, seed, form):
    data, labels = logistic_data(500, columns, seed)
    problem = logistic(np.column_stack([data, data[:, 0]]), labels)
    result = solve(problem, form) if form == "hessp" else solve(problem, hess=None)
    assert result.success and result.x[0] == pytest.approx(result.x[-1], abs=1e-4)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("returned", [lambda y: y, lambda y: y.astype(float)], ids=["32", "hidden"])
@pytest.mark.parametrize("name", ["logistic", "rosenbrock", "wide"])
def test_float32(form, returned, name):
    if name == "rosenbrock":
        problem, expected = rosenbrock(12), np.ones(12)
    else:
        data, labels = logistic_data(1000, 40 if name == "wide" else 8)
        expected = newton(logistic(data, labels), np.zeros(data.shape[1]))
        problem = logistic(data.astype(np.float32), labels.astype(np.float32))
    single = {
        key: lambda x, f=problem[key]: returned(np.float32(f(x.astype(np.float32))))
        for key in ("fun", "jac", "hess")
    }
    result = solve(problem | single, form)
    assert result.success and result.nit < 80
    np.testing.assert_allclose(result.x, expected, atol=2e-5)


@pytest.mark.parametrize("given", [("fun", "jac"), ("fun",)], ids=["gradient", "value"])
@pytest.mark.parametrize("columns", [5, 30])
@pytest.mark.parametrize("seed", range(3))
def test_differences_of_float32_that_comes_as_float64(given, columns, seed):
    data, labels = logistic_data(600, columns, seed)
    loss = logistic(data.astype(np.float32), labels.astype(np.float32))
    problem = {key: lambda x, f=loss[key]: f(x.astype(np.float32)).tolist() for key in given}
    result = solve(problem, x0=np.zeros(columns))
    assert result.success
    expected = newton(logistic(data, labels), np.zeros(columns))
    np.testing.assert_allclose(result.x, expected, atol=5e-5 if "jac" in given else 5e-3)


def test_a_round_value_at_the_start_is_not_taken_for_float32():
    result = solve({"fun": rosen}, x0=[0, 0])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e5])
@pytest.mark.parametrize("seed", range(12))
def test_a_float32_loss_with_a_float64_penalty(weight, seed):
    data, labels = logistic_data(1000, 8, seed)

    def ridge(dtype):
        loss = logistic(data.astype(dtype), labels.astype(dtype))
        return {
            "fun": lambda x: float(loss["fun"](x.astype(dtype))) + weight * x @ x,
            "jac": lambda x: loss["jac"](x.astype(dtype)) + 2 * weight * x,
            "hess": lambda x: loss["hess"](x.astype(dtype)) + 2 * weight * np.eye(8),
        }

    result = solve(ridge(np.float32), x0=np.zeros(8))
    assert result.success
    np.testing.assert_allclose(result.x, newton(ridge(float), np.zeros(8)), atol=2e-6)


@pytest.mark.parametrize("second", ["hess", "hessp"])
@pytest.mark.parametrize("n", [4, 30])
def test_shared_arrays_change_nothing(second, n):
    clean = rosenbrock(n)
    if second == "hessp":
        clean |= {"hess": None, "hessp": lambda x, v: rosen_hess(x) @ v}
    vector, matrix = np.empty(n), np.empty((n, n))

    def rude(function, buffer):
        def call(*arrays):
            value = function(*arrays)
            for array in (*arrays, vector, matrix):
                array.fill(np.nan)
            if buffer is None:
                return value
            buffer[...] = value
            return buffer

        return call

    buffers = {"fun": None, "jac": vector, second: matrix if second == "hess" else vector}
    result = solve(clean | {name: rude(clean[name], buffer) for name, buffer in buffers.items()})
    assert np.array_equal(result.x, solve(clean).x)


def series(values):
    return pytest.importorskip("pandas").Series(values)


def frame(values):
    return pytest.importorskip("pandas").DataFrame(values)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("scalar", "vector", "matrix"),
    [
        (lambda f: [f], list, np.ndarray.tolist),
        (np.matrix, np.matrix, np.matrix),
        (lambda f: series([f]), series, frame),
        (np.array, lambda g: g[:, None], np.asfortranarray),
    ],
)
def test_other_kinds_of_array(scalar, vector, matrix):
    problem = {"fun": lambda x: scalar(rosen(x)), "jac": lambda x: vector(rosen_der(x))}
    problem["x0"] = series([-1.2, 1.0])
    expected = solve(rosenbrock()).x
    assert np.array_equal(solve(problem, hess=lambda x: matrix(rosen_hess(x))).x, expected)
    np.testing.assert_allclose(solve(problem, hessp=lambda x, v: vector(rosen_hess(x) @ v)).x, 1)


APPROXIMATIONS = [None, "2-point", "3-point", "cs", BFGS(), SR1()]


@pytest.mark.parametrize("hess", APPROXIMATIONS, ids=["none", "2", "3", "cs", "BFGS", "SR1"])
@pytest.mark.parametrize("n", [2, 30])
@pytest.mark.parametrize("times", [1e-9, 1])
def test_missing_hessian(hess, n, times):
    result = solve(rosenbrock(n, times), hess=hess)
    assert result.success and result.curvature_verified == (hess == "cs")
    np.testing.assert_allclose(result.x, 1, rtol=1e-7)


@pytest.mark.parametrize("hess", APPROXIMATIONS, ids=["none", "2", "3", "cs", "BFGS", "SR1"])
def test_an_approximate_hessian_still_leaves_a_saddle(hess):
    assert solve(saddle(30, start=1.0), hessp=None, hess=hess).fun == pytest.approx(-0.25)


@pytest.mark.parametrize("hess", [None, BFGS(), rosen_hess], ids=["none", "BFGS", "exact"])
@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 0], [1e-12, 1e-12], [0.5] * 25])
def test_missing_gradient(hess, x0):
    fun = Counted(rosen)
    result = solve({"fun": fun}, x0=x0, hess=hess)
    assert result.success and result.nfev == fun.calls
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)


def test_differences_suit_small_and_large_variables():
    t = np.linspace(70, 800, 14)
    y = 240 * (1 - np.exp(-5.5e-4 * t))
    result = solve(
        {"fun": lambda b: np.sum((y - b[0] * (1 - np.exp(-b[1] * t))) ** 2)}, x0=[500, 1e-4]
    )
    assert result.success
    np.testing.assert_allclose(result.x, [240, 5.5e-4], rtol=1e-6)


@pytest.mark.parametrize("form", BOTH)
@pytest.mark.parametrize("gtol", [None, 1e-6])
@pytest.mark.parametrize(
    "spoil", [lambda g: -g, lambda g: g + 1, lambda g: g[::-1], lambda g: g * ([1] * 11 + [-1])]
)
def test_a_wrong_gradient_ends_soon(form, gtol, spoil):
    result = solve(rosenbrock(12), form, jac=lambda x: spoil(rosen_der(x)), gtol=gtol)
    assert (result.success, result.status) == (False, 2)
    assert "check_derivatives" in result.message and result.nit < 200
    assert result.fun <= rosen(np.full(12, 0.5)) * (1 + 1e-11)


@pytest.mark.parametrize(
    ("corner", "start"), [(0.0, 2.7), (1 / 3, 2.7), (-80193.14252534474, -80193.14252534474 + 2.7)]
)
def test_a_kink_ends_cleanly(corner, start):
    problem = {
        "fun": lambda x: abs(x[0] - corner) + (x[1] - 1) ** 2,
        "jac": lambda x: np.array([np.copysign(1, x[0] - corner), 2 * (x[1] - 1)]),
        "hess": lambda x: np.diag([0, 2]),
    }
    result = solve(problem, x0=[start, 3.1])
    assert result.status == 2 and result.nit < 200
    assert result.x[0] == pytest.approx(corner, abs=1e-9, rel=1e-9)


@pytest.mark.parametrize("maxfev", range(1, 25))
def test_maxfev_returns_the_best_point(maxfev):
    fun = Counted(rosen)
    result = solve(rosenbrock(), fun=fun, maxfev=maxfev)
    assert (result.status, result.nfev, fun.calls) == (5, maxfev, maxfev)
    assert result.fun == rosen(result.x) == pytest.approx(min(map(rosen, fun.points)), rel=1e-14)


@pytest.mark.parametrize("maxfev", [1, 3, 12, 60])
def test_maxfev_counts_differences(maxfev):
    fun = Counted(rosen)
    result = solve({"fun": fun}, x0=[-1.2, 1], maxfev=maxfev)
    assert (result.status, fun.calls) == (5, maxfev)
    assert result.fun == rosen(result.x) <= rosen([-1.2, 1])


def test_the_time_limit_holds_inside_a_subproblem(monkeypatch):
    matrix = laplacian(3000, 1e-6)
    hessp = Counted(lambda x, v: matrix @ v)
    for module in (
        "_interface.minimize",
        "subproblem.workspace",
    ):  # a clock that ticks once a product
        monkeypatch.setattr(f"trustrw.{module}.monotonic", lambda: float(hessp.calls))
    problem = quadratic(matrix, np.ones(3000)) | {"hess": None, "hessp": hessp}
    result = solve(problem, time_limit=150.5, subproblem="rw")
    assert (result.status, hessp.calls) == (6, 151)
    assert result.fun < problem["fun"](problem["x0"])

"""trustrw.jax.minimize, judged by closed forms."""

import copy
import doctest
import pickle
import subprocess
import sys
from collections import OrderedDict, namedtuple
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, lsq_linear

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax_models import (  # noqa: E402
    LARGE,
    SMALL,
    both_forms,
    enable_x64,
    regression,
    solution,
    squares,
    with_ones,
)

import trustrw.jax  # noqa: E402
from trustrw.jax import minimize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.fixture(autouse=True)
def float64():
    with enable_x64():
        yield


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def distance(params):
    return sum(jnp.sum((leaf - 2) ** 2) for leaf in jax.tree.leaves(params))


@both_forms
def test_a_regression_and_its_standard_errors(n):
    start, (X, y) = regression(n)
    result = minimize(squares, start, args=(X, y))
    assert result.success and result.curvature_verified
    assert (result.nhev > 0, result.nhessp > 0) == (n == SMALL, n == LARGE)
    assert_allclose(result.x, solution(X, y), atol=1e-10)
    assert_array_equal(result.params["slopes"], result.x[1:])
    assert result.params["intercept"].shape == () and not start["slopes"].any()
    expected = np.sqrt(np.diag(np.linalg.inv(with_ones(X).T @ with_ones(X))))
    errors = result.standard_errors()
    assert_allclose([errors["intercept"], *errors["slopes"]], expected, rtol=1e-9)


@pytest.mark.parametrize(("rows", "matrix"), [(100, True), (50_000, False)])
def test_a_middling_hessian_is_formed_only_if_the_model_is_light(rows, matrix):
    X = np.random.default_rng(0).normal(size=(rows, 40))
    result = minimize(lambda x, X: jnp.cosh(X @ (x - 0.1)).sum(), np.zeros(40), args=(X,))
    assert (result.nhev > 0, result.nhessp > 0) == (matrix, not matrix)
    assert_allclose(result.params, 0.1)


@both_forms
def test_steps_are_rejected_on_the_way(n):
    ratios = []
    result = minimize(
        rosenbrock,
        np.full(n, 0.2),
        callback=lambda intermediate_result: ratios.append(intermediate_result.ratio),
        options={"initial_trust_radius": 100.0},
    )
    assert result.success and min(ratios) < 0
    assert_allclose(result.params, 1, rtol=1e-9)


def test_a_saddle_at_the_start_is_left():
    result = minimize(lambda p: (p[0] * p[1] - 4) ** 2 + (p[0] - p[1]) ** 2, (0.0, 0.0))
    assert_allclose(np.abs(result.params), 2)


def test_any_pytree_comes_back_with_its_other_leaves():
    Layer = namedtuple("Layer", "weight activation width counts")
    layer = Layer(jnp.zeros((2, 3)), jnp.tanh, 3, np.arange(3))
    start = [layer, {"name": "net", "none": None, "empty": jnp.zeros(0), "key": jax.random.key(0)}]

    def loss(params):
        weight, activation, width, counts = params[0]
        return jnp.sum((activation(weight) - counts / width) ** 2 * jnp.ones(width))

    result = minimize(loss, start)
    found, rest = result.params
    assert result.x.shape == (6,) and jax.tree.structure(result.params) == jax.tree.structure(start)
    assert_allclose(np.tanh(found.weight), [[0, 1 / 3, 2 / 3]] * 2, atol=1e-12)
    assert found.activation is jnp.tanh and found.counts is layer.counts and rest["name"] == "net"
    errors = result.standard_errors()[0]
    assert errors.weight.shape == (2, 3) and errors[1:] == (None, None, None)


@both_forms
@pytest.mark.parametrize("x64", [False, True])
def test_float32_works_at_its_own_accuracy(n, x64):
    start, (X, y) = regression(n, dtype=np.float32)
    with enable_x64(x64):
        result = minimize(squares, start, args=(X, y))
        assert jax.config.jax_enable_x64 == x64
    assert result.success and result.nit < 30 and result.params["slopes"].dtype == np.float32
    assert_allclose(result.x, solution(X, y), atol=1e-4)


def test_float64_input_follows_the_precision_that_jax_is_set_to():
    with enable_x64(False):
        result = minimize(distance, [np.zeros(2), 0.0])
    assert result.success and [leaf.dtype for leaf in result.params] == [np.float32] * 2


@both_forms
def test_each_leaf_keeps_its_dtype(n):
    start, (X, y) = regression(n)
    result = minimize(squares, {**start, "intercept": np.float32(0)}, args=(X, y))
    assert result.success
    assert [leaf.dtype for leaf in jax.tree.leaves(result.params)] == [np.float32, np.float64]
    assert_allclose(result.x, solution(X, y), atol=1e-4)


def test_a_leaf_whose_gradient_is_zero_only_at_the_start_is_fitted():
    result = minimize(lambda p: (p[0] * p[1] - 6) ** 2 + (p[0] - 2) ** 2, [0.0, 0.0])
    assert_allclose(result.params, [2, 3])


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacrev])
@pytest.mark.parametrize(
    "fit",
    [
        lambda y: minimize(distance, y),
        lambda y: minimize(lambda x, y: jnp.sum((x - y) ** 2), 0.0, (y,)),
        lambda y: minimize(lambda x: jnp.sum((x - y) ** 2), 0.0),
        lambda y: minimize(distance, np.zeros(y.shape), bounds=(y, None)),
    ],
)
def test_a_call_under_a_transformation_says_what_to_do(transform, fit):
    with pytest.raises(ValueError, match=r"under jax\.jit, jax\.vmap.*Python loop"):
        transform(lambda y: fit(y).params)(jnp.ones(2))


def test_a_call_under_jit_is_refused_even_if_nothing_in_it_is_traced():
    with pytest.raises(ValueError, match=r"under jax\.jit"):
        jax.jit(lambda: minimize(distance, 0.0).params)()


def test_the_loss_runs_once_a_point_and_not_for_products():
    points = []

    def loss(x):
        jax.debug.callback(lambda x: points.append(x.tobytes()), x)
        return jnp.sum(jnp.cosh(x - 1) * jnp.arange(1, LARGE + 1)) + jnp.sum(x) ** 2

    result = minimize(loss, np.zeros(LARGE), options={"gtol": 1e-6})
    jax.effects_barrier()
    assert result.success and len(points) == len(set(points)) <= result.nfev < result.nhessp


@both_forms
def test_a_loss_with_a_custom_vjp(n):
    @jax.custom_vjp
    def exp(x):
        return jnp.exp(x)

    exp.defvjp(lambda x: (exp(x), exp(x)), lambda value, cotangent: (value * cotangent,))
    result = minimize(lambda x: jnp.sum(exp(x) - 2 * x), np.zeros(n))
    assert_allclose(result.params, np.log(2))
    assert_allclose(result.standard_errors(), 0.5**0.5)


def test_a_loss_with_a_scan():
    def loss(rate, observed):
        path = jax.lax.scan(lambda state, _: (state * rate, state), 1.0, length=len(observed))[1]
        return jnp.sum((path - observed) ** 2)

    assert minimize(loss, 0.3, args=(0.8 ** np.arange(9),)).params == pytest.approx(0.8)


def test_nan_outside_the_domain_rejects_the_step():
    result = minimize(lambda x: x - jnp.log(x), 30.0, options={"initial_trust_radius": 100.0})
    assert result.success and result.params == pytest.approx(1)


def test_callbacks_get_the_parameters_and_can_stop_the_run():
    seen = []

    def stop(intermediate_result):
        assert_array_equal(intermediate_result.params["x"], intermediate_result.x)
        raise StopIteration

    run = partial(minimize, lambda p: rosenbrock(p["x"]), {"x": np.zeros(2)})
    result = run(callback=seen.append, options={"maxiter": 4})
    assert result.status == 1 and len(seen) == 4 and seen[0]["x"].shape == (2,)
    assert run(callback=stop).status == 99


@both_forms
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_result_can_be_pickled(n, clone):
    start, data = regression(n)
    result = minimize(lambda *arguments: squares(*arguments), start, args=data)
    loaded = clone(result)
    assert_array_equal(loaded.params["slopes"], result.params["slopes"])
    assert_allclose(loaded.standard_errors()["slopes"], result.standard_errors()["slopes"])


def test_a_large_result_is_pickled_without_its_model():
    result = minimize(distance, np.zeros(1001))
    loaded = pickle.loads(pickle.dumps(result))
    assert_allclose(loaded.params, 2)
    with pytest.raises(RuntimeError, match="pickl"):
        loaded.standard_errors()
    result.standard_errors()
    assert_allclose(pickle.loads(pickle.dumps(result)).standard_errors(), 0.5**0.5)


def test_standard_errors_that_do_not_exist_raise_only_when_asked_for():
    result = minimize(lambda p: (p[0] + p[1] - 1) ** 2, [0.0, 0.0])
    assert result.success
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        result.standard_errors()
    result = minimize(lambda p: jnp.cos(p["a"]), {"a": 0.0}, options={"check_curvature": False})
    with pytest.raises(np.linalg.LinAlgError):
        result.standard_errors()


def test_a_fit_stays_on_the_device_of_its_data():
    code = """if True:
        import jax, numpy as np
        jax.config.update("jax_num_cpu_devices", 2)
        from trustrw.jax import minimize
        device = jax.devices("cpu")[1]
        start, y = jax.device_put((np.zeros(2), np.ones(2)), device)
        with jax.transfer_guard_device_to_device("disallow"):
            result = minimize(lambda x, y: ((x - y) ** 2).sum(), start, args=(y,))
        print(result.success, result.params.devices() == {device})
    """
    assert python(code).stdout == "True True\n"


@both_forms
def test_bounds_on_a_regression(n):
    start, (X, y) = regression(n)
    result = minimize(squares, start, args=(X, y), bounds=({"slopes": 0}, 0.05))
    expected = lsq_linear(with_ones(X), y, ([-np.inf] + [0] * n, 0.05), method="bvls")
    assert result.success and expected.active_mask.any()
    assert_allclose(result.x, expected.x, atol=1e-7)
    assert_array_equal(result.active_mask, expected.active_mask)
    assert_array_equal(result.standard_errors()["slopes"] == 0, expected.active_mask[1:] != 0)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ((None, 1), [1, 1, 1, 1]),
        ((np.float32(3), jnp.inf), [3, 3, 3, 3]),
        ((None, {"b": 1}), [2, 2, 1, 1]),
        (({"a": [3, -np.inf]}, {"a": None, "b": (None, jnp.array(-1))}), [3, 2, 2, -1]),
        (({"a": jnp.array([0.5, 0])}, {"a": 0.5}), [0.5, 0.5, 2, 2]),
    ],
)
def test_bounds_as_numbers_and_as_structures(bounds, expected):
    result = minimize(distance, OrderedDict(a=np.zeros(2), b=(0.0, 0.0)), bounds=bounds)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-7)


@pytest.mark.parametrize("bounds", [(None, None), (-np.inf, {"a": np.full(2, np.inf)})])
def test_infinite_ends_bind_nothing(bounds):
    assert_allclose(minimize(distance, {"a": np.zeros(2), "b": 0.0}, bounds=bounds).x, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": 1.0}, "loss must be callable"),
        ({"loss": lambda p: p["a"]}, r"one float32 or float64 number, got float64 of shape \(2,\)"),
        ({"loss": lambda p: (p["b"], {})}, "loss must return one number"),
        ({"loss": lambda p: p["b"].astype(int)}, "got int64"),
        ({"loss": lambda p: jnp.log(p["b"] - 1)}, "at x0"),
        ({"loss": lambda p: jax.lax.stop_gradient(p["b"])}, "reaches none of params"),
        ({"second_derivatives": "no"}, "second_derivatives must be True or False"),
        ({"params": [np.float32(0)], "bounds": (0.1, 0.1 + 1e-12)}, "no float32 number lies"),
        ({"params": {}}, "no floating-point number"),
        ({"params": np.zeros(0)}, "no floating-point number"),
        ({"params": [0, 1]}, "write 1.0 for 1"),
        ({"params": {"z": 1j}}, r"params\['z'\] is complex128"),
        ({"params": [jnp.zeros(2, jnp.bfloat16)]}, r"params\[0\] is bfloat16"),
        ({"callback": "print"}, "callback must be callable"),
        ({"bounds": Bounds(0, 1)}, r"a pair \(lower, upper\)"),
        ({"bounds": [(0, 1)] * 3}, r"a pair \(lower, upper\)"),
        ({"bounds": ({"c": 0}, None)}, "lower bound of params must be None, a number or shaped"),
        ({"bounds": (np.zeros(3), None)}, "lower bound of params must be None, a number or shaped"),
        ({"bounds": (None, {"a": np.ones(3)})}, r"upper bound of params\['a'\] .* shape \(2,\)"),
        ({"bounds": ({"a": [0, None]}, None)}, r"params\['a'\] holds NaN or None"),
        ({"bounds": ({"b": 2}, 1)}, r"lower bound of params\['b'\] is above"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"loss": distance, "params": {"a": np.zeros(2), "b": 0.0}} | changes)


GAPPY = np.ma.masked_equal([1.0, -9999.0], -9999.0)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"args": (GAPPY,)}, r"args\[0\]"),
        ({"args": GAPPY.astype(int)}, r"args\[0\]"),
        ({"args": (1.0, {"runs": [np.ones(2), GAPPY]})}, r"args\[1\]\['runs'\]\[1\]"),
        ({"args": (GAPPY[1],)}, r"args\[0\]"),
        ({"params": {"a": [0.0, GAPPY]}}, r"params\['a'\]\[1\]"),
        ({"params": np.zeros(2), "bounds": (GAPPY, None)}, "lower bound of params"),
        ({"bounds": (None, {"a": GAPPY})}, r"upper bound of params\['a'\]"),
        ({"bounds": (None, {"a": [GAPPY, GAPPY]})}, r"upper bound of params\['a'\]"),
    ],
)
def test_masked_entries_are_refused_by_name(changes, name):
    start = {"a": np.zeros((2, 2))}
    with pytest.raises(ValueError, match=f"{name} is a masked array"):
        minimize(**{"loss": lambda p, *data: distance(p), "params": start} | changes)


def test_a_mask_that_hides_nothing_does_no_harm():
    start, y, upper = (np.ma.masked_invalid(a) for a in ([0.0, 0.0], [1.0, 5.0], [3.0, 3.0]))
    result = minimize(lambda x, y: jnp.sum((x - y) ** 2), start, (y,), (None, upper))
    assert_allclose(result.params, [1, 3])


@pytest.mark.parametrize("end", [0.1, 0.7, -0.1, -0.7, 1e-50, -1e-50, 1e-40])
def test_float32_is_rounded_into_the_box(end):
    for sign, bounds in ((1, (end, 1e300)), (-1, (-1e300, end))):
        result = minimize(lambda x, to: (x - to) ** 2, np.float32(0), (-sign * 5.0,), bounds)
        assert result.success and result.active_mask == [-sign]
        assert 0 <= sign * (float(result.params) - end) < 1e-7


def test_equal_bounds_fix_a_float32_at_the_nearest_number():
    assert minimize(distance, np.float32(0), bounds=(0.1, 0.1)).params == np.float32(0.1)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)


def test_trustrw_imports_neither_framework_and_says_how_to_get_them():
    code = """if True:
        import importlib, sys, trustrw
        assert not {"jax", "torch"} & set(sys.modules)
        for name in ("jax", "torch"):
            sys.modules[name] = None
            try:
                importlib.import_module(f"trustrw.{name}")
            except ModuleNotFoundError as error:
                print(error)
    """
    lines = python(code).stdout.splitlines()
    assert "pip install jax" in lines[0] and "pip install torch" in lines[1]


def test_the_docstring_example():
    assert doctest.testmod(trustrw.jax) == (0, 2)


def test_a_sparse_hessian_is_recovered():
    """A thin plate, whose solves by products alone take some 8,000 of them."""

    def energy(u):
        bending = 4 * u[1:-1, 1:-1] - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]
        rim = jnp.concatenate([u[0], u[-1], u[:, 0], u[:, -1]])
        return jnp.sum(bending**2) + 1e-5 * jnp.sum((u - 1) ** 4) + jnp.sum(rim**2)

    result = minimize(energy, jnp.zeros((60, 60)))
    assert result.success and result.nhessp < 800 and abs(result.jac).max() < 1e-9

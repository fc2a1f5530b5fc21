"""What trustrw.jax.minimize compiles, and that no later fit gets an earlier one's data."""

import gc
import weakref
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax_models import SMALL, both_forms, enable_x64, regression, solution, squares, with_ones  # noqa: E402

from trustrw.jax import minimize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.fixture(autouse=True)
def float64():
    with enable_x64():
        yield


@pytest.fixture(scope="module")
def compilation_log():
    """One listener serves every test, since an old JAX cannot unregister it."""
    seen = []

    def listener(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    return seen


@pytest.fixture
def compilations(compilation_log):
    compilation_log.clear()
    return compilation_log


@both_forms
def test_a_second_fit_compiles_nothing(n, compilations):
    def ridge(params, X, y, weight):
        return squares(params, X, y) + weight * jnp.sum(params["slopes"] ** 2)

    start, data = regression(n)
    first = minimize(ridge, start, args=(*data, 1.0))
    assert len(compilations) == 2
    X, y = regression(n, seed=1)[1]
    result = minimize(ridge, first.params, args=(X, y, 0.0))
    result.standard_errors()
    assert len(compilations) == 2
    assert_allclose(result.x, solution(X, y), atol=1e-10)


def test_a_method_of_an_unhashable_object_compiles_once_and_sees_new_data(compilations):
    class Model(dict):
        def loss(self, params):
            return squares(params, *self["data"])

    model = Model()
    for seed in range(2):
        start, model["data"] = regression(SMALL, seed)
        assert_allclose(minimize(model.loss, start).x, solution(*model["data"]), atol=1e-10)
    assert len(compilations) == 2


@pytest.mark.parametrize("wrap", [float, np.float64, partial(np.full, 1), jnp.asarray])
def test_a_variable_read_from_outside_is_never_stale(wrap):
    def loss(x):
        return jnp.sum((x - target) ** 2)

    for value in (1.0, 1.0 + 1e-11):
        target = wrap(value)
        assert minimize(loss, 0.0).x == pytest.approx(value, abs=1e-13)


def test_functions_in_args_that_differ_only_in_their_data():
    def loss(x, residuals):
        return jnp.sum(residuals(x) ** 2)

    for target in np.eye(2):
        residuals = jax.jit(lambda x, target=target: x - target)
        assert_allclose(minimize(loss, np.zeros(2), args=residuals).x, target, atol=1e-12)


def test_integers_strings_and_other_objects_in_args_are_not_traced():
    def loss(x, count, kind, columns):
        return jnp.sum((x - jnp.arange(count)) ** 2) * (kind in columns)

    for count in (3, 5):
        result = minimize(loss, 0.0, args=(count, "a", {"a", "b"}))
        assert result.params == pytest.approx((count - 1) / 2)


def in_a_jvp_rule(y):
    gap = jax.custom_jvp(lambda x: jnp.sum(x**2 / 2 - x * y))
    gap.defjvp(lambda x, dx: (gap(*x), jnp.sum((x[0] - y) * dx[0])))
    return gap


def in_a_vjp_rule(y):
    gap = jax.custom_vjp(lambda x: jnp.sum(x**2 / 2 - x * y))
    gap.defvjp(lambda x: (gap(x), x), lambda x, cotangent: (cotangent * (x - y),))
    return gap


def in_a_callback(y):
    fetch = partial(jax.pure_callback, lambda: np.array(y), jax.ShapeDtypeStruct(y.shape, y.dtype))
    return lambda x: jnp.sum((x - fetch()) ** 2)


def in_a_jit(y):
    return jax.jit(lambda x: jnp.sum((x - y) ** 2))


def in_a_jit_in_a_branch(y):
    return lambda x: jax.lax.cond(x[0] < 100, in_a_jit(y), jnp.sum, x)


@pytest.mark.parametrize("second", [True, False])
@pytest.mark.parametrize("refilled", [True, False])
@pytest.mark.parametrize(
    "hide", [in_a_jvp_rule, in_a_vjp_rule, in_a_callback, in_a_jit, in_a_jit_in_a_branch]
)
def test_data_that_a_trace_does_not_show_are_never_stale(hide, refilled, second):
    def loss(x):
        return hide(y)(x)

    y = np.zeros(2)
    for target in ([1.0, 2.0], [-3.0, 2.0]):
        y = y if refilled else np.zeros(2)
        y[:] = target
        result = minimize(loss, np.zeros(2), second_derivatives=second)
        assert result.success
        assert_allclose(result.x, target, atol=1e-6)


def test_a_rule_that_only_second_derivatives_reach_is_never_stale():
    def loss(x):
        slope = jax.custom_jvp(lambda x, stiffness: stiffness * x)
        slope.defjvp(lambda x, dx, k=stiffness: (slope(*x), k * dx[0]))
        energy = jax.custom_jvp(lambda x, stiffness: stiffness * x**2 / 2)
        energy.defjvp(lambda x, dx: (energy(*x), slope(*x) * dx[0]))
        return jnp.sum(energy(x - 1, np.full(2, stiffness)))

    for stiffness in (4.0, 25.0):
        result = minimize(loss, np.zeros(2))
        assert result.curvature_verified
        assert_allclose(result.standard_errors(), stiffness**-0.5)


def test_a_rule_may_close_over_args():
    def loss(x, y):
        return in_a_vjp_rule(y)(x)

    for target in (1.0, 4.0):
        y = np.full(2, target)
        result = minimize(loss, np.zeros(2), (y,), second_derivatives=False)
        assert_allclose(result.x, y, atol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        jax.nn.softplus,
        lambda x: jax.nn.relu(x) ** 3,
        jax.checkpoint(jnp.cosh),
        lambda x: x * jax.random.normal(jax.random.key(1), (2,)),
        lambda x: jnp.linalg.solve(jnp.diag(1 + x**2), x) / 10,
    ],
)
def test_the_functions_of_jax_itself_compile_once(term, compilations):
    def loss(x, y):
        return jnp.sum(term(x) + (x - y) ** 2)

    counts, data = [], [np.full(2, 1.0), np.full(2, 3.0)]
    results = [(minimize(loss, np.zeros(2), (y,)), counts.append(len(compilations))) for y in data]
    assert counts[0] == counts[1] > 0
    assert_allclose(jax.grad(loss)(results[1][0].params, data[1]), 0, atol=1e-8)


@both_forms
def test_the_gradient_alone_compiles_one_program(n, compilations):
    start, (X, y) = regression(n)
    result = minimize(partial(squares), start, (X, y), second_derivatives=False)
    assert result.success and not result.curvature_verified and result.nhev == result.nhessp == 0
    assert_allclose(result.x, solution(X, y), atol=1e-6)
    variance = np.linalg.inv(with_ones(X).T @ with_ones(X))[0, 0]
    assert result.standard_errors()["intercept"] == pytest.approx(variance**0.5, rel=1e-5)
    assert len(compilations) == 1


def test_standard_errors_outlast_the_data_and_the_precision_setting():
    def loss(x, given):
        return (jnp.mean(given) + jnp.mean(outside)) * (x - 1) ** 2 / 2

    # JAX may share the memory of an array that is aligned to 64 bytes.
    memory = np.full(4200, 2.0)
    aligned = memory[-memory.ctypes.data % 64 // 8 :]
    given, outside = aligned[:2048], aligned[2048:4096]
    result = minimize(loss, 0.0, (given,), second_derivatives=False)
    memory[:] = 100
    with enable_x64(False):
        assert result.standard_errors() == pytest.approx(0.5)


def test_a_jitted_loss_sees_new_values_in_args():
    loss = jax.jit(lambda x, target: (x - target) ** 2)
    assert_allclose([minimize(loss, 0.0, (target,)).params for target in (1.0, 2.0)], [1, 2])


def test_the_cache_keeps_neither_the_loss_nor_its_data():
    def run():
        start, (X, y) = regression(SMALL)

        def loss(params):
            return squares(params, X, y)

        minimize(loss, start)
        return weakref.ref(loss), weakref.ref(X)

    references = run()
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def without_a_cotangent(value):
    identity = jax.custom_vjp(lambda x: x)
    identity.defvjp(lambda x: (x, x), lambda x, cotangent: (jnp.zeros_like(x),))
    return identity(value)


def stopped_in_a_scan(value):
    return jax.lax.scan(lambda total, entry: (total, jax.lax.stop_gradient(entry)), 0.0, value)[1]


@pytest.mark.parametrize(
    "stop",
    [jax.lax.stop_gradient, jax.jit(jax.lax.stop_gradient), without_a_cotangent, stopped_in_a_scan],
)
def test_a_leaf_that_the_gradient_cannot_reach_keeps_its_value(stop, compilations):
    def loss(params):
        shift = stop(params["shift"])
        return jnp.sum((params["w"] - shift) ** 2 + (shift - 9) ** 2) / 2

    counts = []
    for shift in (np.array([1.0, 2.0]), np.array([3.0, 4.0])):
        start = {"shift": shift, "unused": -1.0, "w": np.zeros(2)}
        result = minimize(loss, start, bounds=(0, 8))
        assert result.success and result.curvature_verified
        assert result.params["shift"] is shift and result.params["unused"] == -1
        assert_allclose(result.x, shift)
        errors = result.standard_errors()
        assert errors["shift"] is errors["unused"] is None
        assert_allclose(errors["w"], 1)
        counts.append(len(compilations))
    assert counts[0] == counts[1]

"""JAX models whose second derivatives are missing, NaN or wrong, and some that only look so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.optimize import OptimizeWarning

jax = pytest.importorskip("jax")

import jax.numpy as jnp  # noqa: E402
from jax_models import enable_x64  # noqa: E402

from trustrw.jax import minimize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


@pytest.fixture(autouse=True)
def float64():
    with enable_x64():
        yield


@jax.custom_vjp
def cube_root(a):
    def unfinished(root):
        return jnp.max(abs(root**3 / a - 1)) > 1e-14

    return jax.lax.while_loop(unfinished, lambda root: (2 * root + a / root**2) / 3, a)


def cube_root_forward(a):
    root = cube_root.fun(a)
    return root, root


cube_root.defvjp(cube_root_forward, lambda root, cotangent: (cotangent / (3 * root**2),))


@jax.custom_vjp
def host_sinh(a):
    return jax.pure_callback(np.sinh, a, a)


host_sinh.defvjp(
    lambda a: (host_sinh(a), a),
    lambda a, cotangent: (cotangent * jax.pure_callback(np.cosh, a, a),),
)


@jax.custom_jvp
def frozen_exp(a):
    return jnp.exp(a)


frozen_exp.defjvp(lambda a, da: (jnp.exp(*a), jax.lax.stop_gradient(jnp.exp(*a)) * da[0]))


@pytest.mark.parametrize("n", [1, 40, 130])
@pytest.mark.parametrize(
    ("curve", "reference", "cause"),
    [
        (cube_root, np.cbrt, "cannot differentiate.*while_loop"),
        (host_sinh, np.sinh, "cannot differentiate.*callback"),
        (lambda a: jax.scipy.special.gammainc(a, 2.0), lambda a: special.gammainc(a, 2), "igamma"),
        (lambda a: a + (0 * a) ** 1.5, lambda a: a, "NaN or infinite"),
    ],
)
def test_a_curve_is_fitted_with_its_gradient_after_one_warning(curve, reference, cause, n):
    best = np.linspace(1.5, 2.5, n)
    with pytest.warns(OptimizeWarning, match=cause) as warned:
        result = minimize(lambda a: jnp.sum((curve(a) - reference(best)) ** 2) / 2, np.ones(n))
    assert len(warned) == 1 and result.success and not result.curvature_verified
    assert_allclose(result.params, best, rtol=1e-5)
    slopes = (reference(best + 1e-5) - reference(best - 1e-5)) / 2e-5
    assert_allclose(result.standard_errors(), 1 / abs(slopes), rtol=1e-3)


@pytest.mark.parametrize("n", [1, 130])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_rule_that_hides_curvature_does_not_reach_the_standard_errors(n, dtype):
    with pytest.warns(OptimizeWarning, match="JAX's second derivatives.*wrong") as warned:
        result = minimize(
            lambda a: jnp.sum(frozen_exp(a) - 3 * a + (a - 1) ** 2), np.zeros(n, dtype)
        )
    assert len(warned) == 1 and result.success and not result.curvature_verified
    assert_allclose(np.exp(result.x) + 2 * result.x, 5, rtol=1e-3)
    assert_allclose(result.standard_errors(), (np.exp(result.x) + 2) ** -0.5, rtol=1e-2)


def test_a_loss_without_a_gradient_keeps_the_error_of_jax():
    with pytest.raises(ValueError, match="while_loop"):
        minimize(lambda a: jnp.sum(cube_root.fun(a) ** 2), np.ones(2))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("units", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_raw_covariates_in_any_units_raise_no_alarm(dtype, units, bounds):
    rng = np.random.default_rng(3)
    age, income = rng.uniform(20, 80, 500), rng.lognormal(10, 0.5, 500)
    X = (np.column_stack([np.ones(500), age, income]) * units).astype(dtype)
    y = rng.poisson(np.exp(0.5 + age / 50 + income / 1e5)).astype(dtype)
    result = minimize(poisson, np.zeros(3, dtype), (X, y), bounds)
    assert result.success and result.curvature_verified
    X = X.astype(float)
    hessian = X.T * np.exp(X @ result.x) @ X
    assert_allclose(result.standard_errors(), np.diag(np.linalg.inv(hessian)) ** 0.5, rtol=1e-2)


def poisson(slopes, X, y):
    return jnp.sum(jnp.exp(X @ slopes) - y * (X @ slopes))

"""Each solver sets a model up for JAX, and returns a fit that compiles at its first call only."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from numpy.typing import NDArray
from scipy.optimize import minimize

import trustrw.jax

from .models import Model

MAX_STEPS = 20_000
TIME_LIMIT = 30  # it includes compiling
Fit = Callable[[], NDArray]

jax.config.update("jax_enable_x64", True)


def module(model: Model, gtol: float, second_derivatives: bool = True) -> Fit:
    loss, data = partial(model.loss, jnp), jax.device_put(model.data)
    fit = partial(trustrw.jax.minimize, second_derivatives=second_derivatives)
    return lambda: fit(loss, model.start, data, options={"gtol": gtol}).x


def by_hand(model: Model, gtol: float) -> Fit:
    def loss(x: jax.Array, data: Any) -> jax.Array:
        return model.loss(jnp, model.unflatten(x), *data)

    @jax.jit
    def hessp(x: jax.Array, v: jax.Array, data: Any) -> jax.Array:
        return jax.jvp(lambda x: jax.grad(loss)(x, data), (x,), (v,))[1]

    fun, x0 = jax.jit(jax.value_and_grad(loss)), model.flatten(model.start)
    args = (jax.device_put(model.data),)
    return lambda: minimize(fun, x0, args, trustrw, jac=True, hessp=hessp, tol=gtol).x


def quasi_newton(method: Any, model: Model, gtol: float) -> Fit:
    """The whole solve is one compiled loop. Its test on steps gives way to one on the gradient."""

    class Solver(method):
        def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
            small = jnp.linalg.norm(state.f_info.grad) <= gtol
            return small & ~state.first_step, state.result

    def loss(x: jax.Array, data: Any) -> jax.Array:
        return model.loss(jnp, model.unflatten(x), *data)

    @jax.jit
    def solve(x: jax.Array, data: Any) -> jax.Array:
        solver = Solver(rtol=0.0, atol=0.0)
        return optimistix.minimise(loss, solver, x, data, max_steps=MAX_STEPS, throw=False).value

    x0, data = jax.device_put((model.flatten(model.start), model.data))
    return lambda: np.asarray(solve(x0, data))


forget = jax.clear_caches
PEERS = {
    "optimistix `BFGS`": partial(quasi_newton, optimistix.BFGS),
    "optimistix `LBFGS`": partial(quasi_newton, optimistix.LBFGS),
}

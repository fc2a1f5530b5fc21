"""Hessian-vector products from JAX, in its default float32: the shape of a hanging spring chain."""

import jax
import jax.numpy as jnp
from scipy.optimize import minimize

from trustrw import trustrw

LINKS = 50


def energy(x: jax.Array) -> jax.Array:
    """Springs and gravity, for a chain whose ends are fixed at (0, 0) and (1, 0)."""
    joints = jnp.vstack([jnp.array([0.0, 0.0]), x.reshape(-1, 2), jnp.array([1.0, 0.0])])
    lengths = jnp.linalg.norm(jnp.diff(joints, axis=0), axis=1)
    return 500 * jnp.sum((lengths - 1.5 / LINKS) ** 2) + jnp.mean(joints[:, 1])


@jax.jit
def hessp(x: jax.Array, v: jax.Array) -> jax.Array:
    return jax.jvp(jax.grad(energy), (x,), (v,))[1]


straight = jnp.column_stack([jnp.arange(1, LINKS) / LINKS, jnp.zeros(LINKS - 1)]).ravel()
value_and_grad = jax.jit(jax.value_and_grad(energy))
result = minimize(value_and_grad, straight, jac=True, hessp=hessp, method=trustrw)
print(result.message)
print(f"The chain sags by {-result.x[1::2].min():.3f}, found in {result.nit} iterations.")

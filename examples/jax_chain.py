"""A JAX model, in its default float32: a chain of springs that hangs freely, then onto a floor."""

import jax
import jax.numpy as jnp

from trustrw.jax import minimize

LINKS = 50


def energy(joints: dict[str, jax.Array], length: float) -> jax.Array:
    """Springs and gravity, for a chain whose ends are fixed at (0, 0) and (1, 0)."""
    x, y = jnp.pad(joints["x"], 1, constant_values=(0, 1)), jnp.pad(joints["y"], 1)
    stretch = jnp.hypot(jnp.diff(x), jnp.diff(y)) - length / LINKS
    return 500 * jnp.sum(stretch**2) + jnp.mean(y)


straight = {"x": jnp.arange(1, LINKS) / LINKS, "y": jnp.zeros(LINKS - 1)}
free = minimize(energy, straight, args=(1.5,))
print(free.message)
print(f"The chain sags by {-free.params['y'].min():.3f}, found in {free.nit} iterations.")

resting = minimize(energy, free.params, args=(1.5,), bounds=({"y": -0.4}, None))  # compiles nothing
print(f"With a floor 0.4 down, {(resting.active_mask != 0).sum()} joints rest on it.")

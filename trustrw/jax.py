"""Fit a JAX model in one call. See `minimize`."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from ._frameworks import needs
from ._frameworks.fit import as_observer, fit, moved_in

with needs("jax"):
    from jax import device_put

    from ._frameworks.jax_layout import TreeLayout, refuse_tracers
    from ._frameworks.jax_objective import JaxObjective

__all__ = ["minimize"]


def minimize(
    loss: Callable[..., Any],
    params: Any,
    args: tuple[Any, ...] = (),
    bounds: tuple[Any, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    second_derivatives: bool = True,
) -> OptimizeResult:
    """Minimise ``loss(params, *args)`` with exact second derivatives.

    Parameters
    ----------
    loss : callable
        Returns one number. `jax.jit` must be able to trace it.
    params : pytree
        The start. Floating-point arrays and Python floats are fitted if the gradient reaches them.
        Other leaves are kept.
    args : tuple
        Data. New values of their arrays and floats need no new compilation.
    bounds : (lower, upper)
        Each is None, a number, or a pytree like `params`. In that, None or a number covers a whole
        subtree, and a dict may leave keys out.
    callback : callable
        ``callback(params)`` or ``callback(intermediate_result)``, after each iteration.
        Raise `StopIteration` to stop.
    options : dict
        Those of `trustrw.trustrw`.
    second_derivatives : bool
        False fits with the gradient alone. So does True, after a warning, if the second
        derivatives turn out to be missing, NaN or wrong.

    Returns
    -------
    OptimizeResult
        That of `trustrw.trustrw`, whose ``x`` is flat. ``params`` is x in the structure of the
        start, and ``standard_errors()`` and ``profile_intervals()`` answer in it.

    Examples
    --------
    >>> result = minimize(lambda p, y: (p["mean"] - y) ** 2 / 2, {"mean": 0.0}, args=(3.0,))
    >>> float(result.params["mean"]), float(result.standard_errors()["mean"])
    (3.0, 1.0)
    """
    if not callable(loss):
        raise ValueError(f"loss must be callable, got {loss!r:.60}")
    refuse_tracers([params, args, device_put(0)])  # under jax.jit, even a new array is traced
    layout = TreeLayout(params)
    observer = as_observer(callback, layout)
    args = args if isinstance(args, tuple) else (args,)
    objective = JaxObjective(loss, layout, args, second_derivatives)
    box = layout.box(bounds)
    return fit(objective, layout, moved_in(layout.flatten(), box), box, observer, options)

"""Fit a PyTorch model in one call. See `minimize`."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from scipy.optimize import OptimizeResult

from ._frameworks import needs
from ._frameworks.fit import as_observer, fit, moved_in

with needs("torch"):
    from ._frameworks.torch_checks import first_call
    from ._frameworks.torch_closure import Closure
    from ._frameworks.torch_layout import Holding, TensorLayout
    from ._frameworks.torch_objective import TorchObjective

__all__ = ["minimize"]


def minimize(
    closure: Callable[[], Any],
    params: Any,
    bounds: tuple[Any, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    second_derivatives: bool = True,
) -> OptimizeResult:
    """Minimise ``closure()`` with exact second derivatives, and leave `params` at the result.

    After an exception or Ctrl-C they are left at the last accepted point.

    Parameters
    ----------
    closure : callable
        Returns the loss, and the same one whenever the parameters are the same. It need not call
        ``zero_grad()`` or ``backward()``, but may.
    params : tensors
        ``model.parameters()``, ``model.named_parameters()``, a list, a dict or one tensor.
        Those that are frozen, or that the loss does not use, are left alone.
    bounds : (lower, upper)
        Each is None, a number, a list with an entry for each tensor, or a dict of some by name.
        An entry is None, a number or an array.
    callback : callable
        ``callback(params)`` or ``callback(intermediate_result)``, after each iteration, while the
        model is at the current point. Raise `StopIteration` to stop.
    options : dict
        Those of `trustrw.trustrw`.
    second_derivatives : bool
        False fits with the gradient alone. So does True, after a warning, if the second
        derivatives turn out to be missing, NaN or wrong.

    Returns
    -------
    OptimizeResult
        That of `trustrw.trustrw`, whose ``x`` is flat. ``params`` is x as detached tensors in the
        structure given, and ``standard_errors()`` and ``profile_intervals()`` answer in it.

    Examples
    --------
    >>> import torch
    >>> mean = torch.zeros(1, requires_grad=True)
    >>> result = minimize(lambda: (mean - 3) ** 2 / 2, mean)
    >>> mean.item(), result.standard_errors().item()
    (3.0, 1.0)
    """
    layout = TensorLayout(params)
    loss, report = Closure(closure, layout.leaves), as_observer(callback, layout)

    with Holding(layout, moved_in(layout.flatten(), layout.box(bounds))):
        first = first_call(loss, layout)
    layout.slots = [slot for slot in layout.slots if slot not in first.unused]
    objective = TorchObjective(loss, layout, first, second_derivatives)
    accepted, box = layout.flatten(), layout.box(bounds)
    x0 = moved_in(accepted, box)

    def observer(intermediate_result: OptimizeResult) -> None:
        nonlocal accepted
        accepted = intermediate_result.x.copy()
        if report:
            layout.write(accepted)
            report(intermediate_result)

    try:
        first.check_start(x0, *objective.at(x0)[:2])
        result = fit(objective, layout, x0, box, observer, options)
        accepted = result.x
    finally:
        layout.write(accepted)
    objective.is_finished = True
    again = loss()
    first.check_end(result.fun, inf if again is None else again.item())
    return result

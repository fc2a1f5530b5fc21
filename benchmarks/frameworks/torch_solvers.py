"""Each solver sets a model up for PyTorch, and returns a fit."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import torch
import torchmin
from numpy.typing import NDArray
from scipy.optimize import minimize

import trustrw.torch

from .models import Model, Params

TIME_LIMIT = 4
Fit = Callable[[], NDArray]

torch.set_num_threads(1)
warnings.filterwarnings("ignore", module="torchmin")


def value_and_gradient(model: Model, x: NDArray) -> tuple[float, NDArray]:
    """The judge of every solver's answer."""
    return _value_and_gradient(_flat_loss(model), x)


def module(model: Model, gtol: float, second_derivatives: bool = True) -> Fit:
    data = [torch.tensor(array) for array in model.data]

    def fit() -> NDArray:
        params = _parameters(model)
        closure = partial(model.loss, torch, params, *data)
        return trustrw.torch.minimize(
            closure, params, options={"gtol": gtol}, second_derivatives=second_derivatives
        ).x

    return fit


def by_hand(model: Model, gtol: float) -> Fit:
    loss, x0 = _flat_loss(model), model.flatten(model.start)
    fun = partial(_value_and_gradient, loss)

    def hessp(x: NDArray, v: NDArray) -> NDArray:
        return torch.autograd.functional.vhp(loss, torch.tensor(x), torch.tensor(v))[1].numpy()

    return lambda: minimize(fun, x0, method=trustrw, jac=True, hessp=hessp, tol=gtol).x


def lbfgs(history: int, model: Model, gtol: float) -> Fit:
    """Its own tests are off. It ends at the first point that meets gtol, even in a line search."""
    data = [torch.tensor(array) for array in model.data]

    def fit() -> NDArray:
        params = _parameters(model)
        optimizer = torch.optim.LBFGS(
            params.values(),
            max_iter=10**6,
            tolerance_grad=0,
            tolerance_change=0,
            history_size=history,
            line_search_fn="strong_wolfe",
        )

        def closure() -> torch.Tensor:
            optimizer.zero_grad()
            loss = model.loss(torch, params, *data)
            loss.backward()
            gradient = torch.cat([tensor.grad.ravel() for tensor in params.values()])
            if gradient.norm() <= gtol:
                raise StopIteration
            return loss

        with suppress(StopIteration):
            optimizer.step(closure)
        return model.flatten({name: tensor.detach().numpy() for name, tensor in params.items()})

    return fit


def trust_region(method: str, model: Model, gtol: float) -> Fit:
    """Through pytorch-minimize's flat interface, which repeats no pass after a rejected step."""
    loss, x0 = _flat_loss(model), torch.tensor(model.flatten(model.start))
    return lambda: torchmin.minimize(loss, x0, method, options={"gtol": gtol}).x.numpy()


def _parameters(model: Model) -> Params:
    return {name: torch.tensor(array, requires_grad=True) for name, array in model.start.items()}


def _flat_loss(model: Model) -> Callable[[torch.Tensor], torch.Tensor]:
    data = [torch.tensor(array) for array in model.data]
    return lambda x: model.loss(torch, model.unflatten(x), *data)


def _value_and_gradient(loss: Callable[[Any], Any], x: NDArray) -> tuple[float, NDArray]:
    point = torch.tensor(x, requires_grad=True)
    value = loss(point)
    return value.item(), torch.autograd.grad(value, point)[0].numpy()


PEERS = {
    "`torch.optim.LBFGS`, history 100": partial(lbfgs, 100),
    "`torch.optim.LBFGS`, history 10": partial(lbfgs, 10),
} | {
    f"pytorch-minimize `{method}`": partial(trust_region, method)
    for method in ("trust-ncg", "trust-krylov", "trust-exact", "dogleg")
}

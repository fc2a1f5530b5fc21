"""What the user sees of a run as it goes: the callback, `return_all` and the `disp` table."""

import sys
from collections.abc import Callable
from inspect import signature
from typing import Any

from scipy.optimize import OptimizeResult

from .._arrays import Array
from .._loop.run import Run
from .._loop.settings import Options

UNEVALUATED: dict[str, Any] = {}
"""What keeps `signature` from evaluating lazy annotations, whose names may not exist."""

if sys.version_info >= (3, 14):
    from annotationlib import Format

    UNEVALUATED["annotation_format"] = Format.STRING

HEADER = (
    f"{'iter':>6} {'f':>17} {'|g|':>9} {'radius':>9} {'ratio':>9} {'products':>9} "
    f"{'factors':>7}  step"
)


class Observer:
    def __init__(self, callback: Callable[..., Any] | None, options: Options) -> None:
        self.callback = callback
        self.options = options
        self.active = callback is not None or options.disp or options.return_all
        self._wants_result = callback is not None and takes_result(callback)
        self._iterates: list[Array] = []

    def start(self, run: Run) -> None:
        point, self._ledger = run.stepper.point, run.problem.workspace.ledger
        if self.options.return_all:
            self._iterates.append(point.x.copy())
        if self.options.disp:
            print(f"{HEADER}\n{0:6} {point.f:17.10e} {point.grad_norm:9.2e}")

    def __call__(self, run: Run) -> bool:
        """Report an iteration, and return whether the callback asked to stop."""
        point, radius, ledger = run.stepper.point, run.stepper.region.radius, self._ledger
        if self.options.return_all:
            self._iterates.append(point.x.copy())
        if self.options.disp and run.step:
            verdict = "" if run.ratio > self.options.eta else ", rejected"
            print(
                f"{run.nit:6} {point.f:17.10e} {point.grad_norm:9.2e} {radius:9.2e} "
                f"{run.ratio:9.3g} {ledger.products:9} {ledger.factorisations:7}  "
                f"{run.step.kind}{verdict}"
            )
        if self.callback is None:
            return False
        try:
            if self._wants_result:
                state = OptimizeResult(x=point.x.copy(), fun=point.f, jac=point.grad.copy())
                state.update(nit=run.nit, radius=radius, ratio=run.ratio)
                self.callback(intermediate_result=state)
            else:
                self.callback(point.x.copy())
        except StopIteration:
            return True
        return False

    def keep_iterates(self, result: OptimizeResult) -> None:
        if self.options.return_all:
            result.allvecs = self._iterates

    def finish(self, result: OptimizeResult) -> None:
        self.keep_iterates(result)
        if self.options.disp:
            print(
                f"{result.message}\nf = {result.fun:.10e} after {result.nit} iterations: "
                f"{result.nfev} values, {result.njev} gradients, {result.nhev} Hessians, "
                f"{result.nhessp} operator products. The solves took {self._ledger.products} "
                f"products in all, and {self._ledger.factorisations} factorisations."
            )


def takes_result(callback: Callable[..., Any]) -> bool:
    """SciPy's rule: the callback's one parameter is named `intermediate_result`."""
    if not callable(callback):
        raise ValueError(f"callback must be callable, got {callback!r:.60}")
    try:
        return set(signature(callback, **UNEVALUATED).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        return False

"""The user's function and gradient: counted, checked, and shielded from shared arrays."""

from collections.abc import Callable, Iterable
from itertools import islice
from math import frexp, inf, isfinite, nan
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import EPS, FLOAT, REFUSALS, Array, NonFinite, as_array, as_vector, norm
from .._workers.task import Answer, Map, Task
from ..subproblem.workspace import OutOfTime, Workspace
from .box import Space

EPS32 = 2.0**-23

ULPS = 10
"""A sum is taken to be off by this many rounding units, until a measurement shows more."""

LARGEST_BATCH = 1024
"""So many points go to the workers at a time. All n²/2 of a Hessian's might not fit in memory."""

T = TypeVar("T")


class OutOfEvaluations(Exception):
    """One more call of fun would exceed maxfev."""


class UnusableHessian(Exception):
    """The second derivatives cannot serve, for the reason given. The run goes on without them."""


class LeastSteps(NamedTuple):
    """The least steps of differences, from the options `eps` and `finite_diff_rel_step`."""

    absolute: Array
    relative: Array

    def least(self, x: Array) -> Array:
        return np.maximum(self.absolute, self.relative * abs(x))

    def whole(self, x: Array, step: Array) -> Array:
        """Move each variable by whole least steps. If `fun` rounds x to a grid that they fit, every
        point of a difference is then rounded alike."""
        least = self.least(x)
        coarse = EPS * abs(step) < least
        counts = abs(step[coarse]) / least[coarse]
        step = step.copy()
        step[coarse] = np.sign(step[coarse]) * np.maximum(counts.round(), 1) * least[coarse]
        return step


def guarded(function: Callable[..., Any], name: str, *arguments: Any) -> Any:
    """Call a user's function. A refusal becomes `NonFinite`, and stays on as its cause."""
    try:
        return function(*arguments)
    except REFUSALS as error:
        raise NonFinite(name) from error


class Objective:
    """`fun` and `jac` always get a copy of x inside the box, and what they return is copied."""

    def __init__(
        self, fun: Any, jac: Any, args: tuple[Any, ...], box: Space, workspace: Workspace
    ) -> None:
        # This is how minimize passes jac=True. Its cache would hide calls from the counts.
        if type(fun).__name__ == "MemoizeJac":
            fun, jac = fun.fun, True
        if not callable(fun):
            raise ValueError(f"fun must be callable, got {fun!r:.60}")
        if not (callable(jac) or jac in (True, False, None, "2-point", "3-point", "cs")):
            raise ValueError(f"jac must be callable, True or None, got {jac!r:.60}")
        self.fun: Callable[..., Any] = fun
        self.jac: Callable[..., Any] | None = jac if callable(jac) else None
        self.paired = jac is True
        self.has_gradient = self.paired or self.jac is not None
        self.args = args
        self.box = box
        self.workspace = workspace
        self.maxfev = inf
        self.nfev = self.njev = self.nhev = self.nhessp = 0
        self.precision = EPS
        """The rounding unit that the functions work in."""
        self._recent: list[tuple[Array, Array]] = []  # gradients that came with the last values
        self.workers: Map | None = None
        self.least_steps: LeastSteps | None = None

    def value(
        self, x: Array, answer: Answer | None = None, refusals: tuple[Any, ...] = REFUSALS
    ) -> float:
        """f(x), or infinity where that is not finite or `fun` refuses.

        Here and below, an `answer` is that of a worker who has already made the call.
        """
        if not isfinite(norm(x)):
            return inf
        try:
            f = self._call(self.box.clip(x), answer)
        except refusals:
            return inf
        if self.paired:
            f, grad = self._unpair(f)
            if isfinite(f := self._number(f)):
                self._recent = [*self._recent[-2:], (x, self._vector(grad))]
        elif not isinstance(f, float):
            f = self._number(f)
        return float(f) if isfinite(f) else inf

    def gradient(self, x: Array, answer: Answer | None = None) -> Array:
        """The user's gradient, which may not be finite."""
        if self.jac:
            if answer is None and self.workspace.deadline < inf:
                self.workspace.check_clock()
            self.njev += 1
            try:
                grad = self.jac(self.box.clip(x), *self.args) if answer is None else answer.unwrap()
            except REFUSALS as error:
                raise NonFinite("jac") from error
            return self._vector(grad)
        for seen, grad in self._recent:
            if seen is x and answer is None:
                return grad
        return self._recent[-1][1] if self.value(x, answer) < inf else np.full(len(x), nan)

    def values(self, points: Iterable[Array]) -> list[float]:
        """f at points that are only being sampled."""
        return self._each(self.value, points)

    def gradients(self, points: list[Array], doubtful: list[bool]) -> list[Array | None]:
        """The gradients at such points, or None outside the domain.

        `jac` may rely on `fun` to keep the domain, so that is asked first where it is `doubtful`.
        """
        if not self.jac:
            return self._each(self._finite_gradient, points)
        asked = [x for x, doubt in zip(points, doubtful, strict=True) if doubt]
        outside = {id(x) for x, f in zip(asked, self.values(asked), strict=True) if f == inf}
        outside.update(id(x) for x in points if not isfinite(norm(x)))
        inside = [x for x in points if id(x) not in outside]
        found = iter(self._each(self._finite_gradient, inside, self.jac))
        return [None if id(x) in outside else next(found) for x in points]

    def nearby_gradient(self, x: Array, doubtful: bool = True) -> Array | None:
        """One of those, without the cost of a batch."""
        if not isfinite(norm(x)) or (doubtful and self.jac and self.value(x) == inf):
            return None
        return self._finite_gradient(x)

    def complex_gradient(self, z: Any) -> Any:
        if self.jac:
            self.njev += 1
            return guarded(self.jac, "jac", z, *self.args)
        return self._unpair(guarded(self._call, "fun", z))[1]

    def look_for_float32(self, x0: Array, f0: float) -> None:
        """Notice float32 that comes as float64, as from ``loss.item()``: differences must know.

        A float64 function can have a short value at x0, and a round penalty outside its domain,
        but not two more short values at random points.
        """
        if self.precision != EPS or not _fits_float32(f0):
            return
        step, values = 0.01 * np.where(x0 == 0, 1.0, x0) * self.workspace.gaussian, {f0}
        for way in (step, abs(step) / 2, abs(step) / 3, -step):
            if not _fits_float32(f := self.value(x0 + way)):
                return
            if len(values := values | {f}) > 2:
                self.precision = EPS32
                return

    def look_for_rounding(self, x0: Array, grad0: Array) -> None:
        """SciPy ignores least steps when there is a gradient, so programs pass them without meaning
        them. They are kept only if that gradient is blind to a far shorter step."""
        if self.least_steps and self.has_gradient:
            step = 1e-6 * self.least_steps.least(x0) * self.box.inward(x0)
            grad = self.nearby_gradient(x0 + step)
            if grad is None or (grad != grad0).any():
                self.least_steps = None

    def _finite_gradient(self, x: Array, answer: Answer | None = None) -> Array | None:
        try:
            grad = self.gradient(x, answer)
        except NonFinite:
            return None
        return grad if isfinite(norm(grad)) else None

    def _each(self, take: Callable[..., T], points: Iterable[Array], jac: Any = None) -> list[T]:
        """`take` each point, which costs one call of `fun`, or of `jac` if that is given.

        The workers' answers are counted and checked one by one, by the code that makes the calls
        when there are no workers, so the outcome is the same.
        """
        if self.workers is None:
            return [take(x) for x in points]
        taken: list[T] = []
        points = iter(points)
        while batch := list(islice(points, LARGEST_BATCH)):
            answers = self._ask(self.workers, batch, jac)
            if any(answer.late for answer in answers.values()):
                for k, answer in answers.items():
                    if not answer.late:
                        take(batch[k], answer)
                raise OutOfTime
            taken += [take(x, answers.get(k)) for k, x in enumerate(batch)]
        return taken

    def _ask(self, workers: Map, points: list[Array], jac: Any) -> dict[int, Answer]:
        """The answers by index, for the finite points within `maxfev`. A lone call is made here."""
        sent = [k for k, x in enumerate(points) if isfinite(norm(x))]
        if jac is None and len(sent) > self.maxfev - self.nfev:
            del sent[int(self.maxfev - self.nfev) :]
        if len(sent) < 2:
            return {}
        self.workspace.check_clock()
        task = Task(jac or self.fun, self.args, self.workspace.deadline - monotonic())
        answers = task.spread(workers, [self.box.clip(points[k]) for k in sent])
        return dict(zip(sent, answers, strict=True))

    def _call(self, x: Any, answer: Answer | None = None) -> Any:
        if self.nfev >= self.maxfev:
            raise OutOfEvaluations
        if answer is None and self.workspace.deadline < inf:
            self.workspace.check_clock()
        self.nfev += 1
        self.njev += self.paired
        return self.fun(x, *self.args) if answer is None else answer.unwrap()

    def _unpair(self, returned: Any) -> tuple[Any, Any]:
        try:
            f, grad, *_ = returned
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"with jac=True, fun must return (value, gradient), got {returned!r:.60}"
            ) from error
        return f, grad

    def _number(self, value: Any) -> float:
        array = self._note_precision(value, "the value of fun")
        if array.size != 1:
            raise ValueError(f"fun must return one number, got shape {array.shape}")
        return array.item()

    def _vector(self, value: Any) -> Array:
        n, name = self.workspace.n, "the gradient from jac"
        if type(value) is not np.ndarray or value.dtype is not FLOAT or value.shape != (n,):
            value = as_vector(self._note_precision(value, name), n, name)
        return value.copy()

    def _note_precision(self, value: Any, name: str) -> Array:
        array = as_array(value, name)
        if np.asarray(value).dtype == np.float32:
            self.precision = EPS32
        return array


def _fits_float32(number: float) -> bool:
    return (frexp(number)[0] * 2**24).is_integer()

"""The result's `profile_intervals`, in the structure of the user's parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inference.answer import ProfileIntervals
from .._inference.intervals import find_intervals
from .._pickles import Reduced, reduced
from .guard import Guard
from .layout import Layout

MODEL_NOT_STORED = (
    "the model was left behind when this result was pickled or copied, so call "
    "result.profile_intervals() first, or fit again from result.params"
)


@dataclass(frozen=True, eq=False, repr=False)
class StructuredIntervals(ProfileIntervals):
    """`x`, `lower` and `upper` have the parameters' structure, and `flat` has them as vectors."""

    flat: ProfileIntervals | None = None

    def __repr__(self) -> str:
        return repr(self.flat)

    def __reduce__(self) -> Reduced:
        return reduced("structured_intervals", **vars(self))


class Profiler:
    """Without a `guard`, it has come from a pickle."""

    def __init__(
        self, guard: Guard | None = None, layout: Layout | None = None, result: Any = None
    ) -> None:
        self._guard, self._layout, self._result = guard, layout, result

    def __call__(
        self,
        *,
        bounds: tuple[Any, Any] | None = None,
        indices: Any = None,
        level: float = 0.95,
        errordef: float | None = None,
        dof: float | None = None,
        of: Callable[..., Any] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> ProfileIntervals:
        """`trustrw.profile_intervals` for this model.

        `of` takes the parameters as the loss does, and `indices` count along the flat x. Without
        `of`, the ends have the parameters' structure, with NaN for those that were not asked for.
        """
        guard, layout = self._guard, self._layout
        if guard is None or layout is None:
            raise RuntimeError(MODEL_NOT_STORED)
        model = guard.objective
        hess = guard.hess if model.as_matrix and model.second_derivatives else None
        functions = {"fun": guard.fun, "args": (), "jac": True, "hess": hess, "hessp": None}
        try:
            found = find_intervals(
                functions, self._result, layout.names(), bounds=layout.box(bounds), indices=indices,
                level=level, errordef=errordef, dof=dof, of=of and layout.of_vector(of),
                options={**(options or {}), "workers": None},
            )  # fmt: skip
        finally:
            model.forget()
        if of is not None:
            return found

        def arranged(values: Any) -> Any:
            whole = np.full(layout.size, np.nan)
            whole[found.indices] = values
            with model.borrowing(self._result.x):
                return layout.arranged(whole)

        ends = {name: arranged(getattr(found, name)) for name in ("x", "lower", "upper")}
        return replace(StructuredIntervals(**vars(found), flat=found), **ends)

    def __repr__(self) -> str:
        return "<call profile_intervals() for them>"

    def __reduce__(self) -> Reduced:
        return reduced("profiler")

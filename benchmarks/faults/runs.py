"""Running trustrw on one case, within a budget, and collecting its faults."""

import warnings
from dataclasses import dataclass, replace
from math import nan
from typing import Any

from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning, minimize

from trustrw import trustrw

from ..fits.settings import FORMS
from ..fits.watched import OutsideBox, Watched
from .case import Case
from .draws import make_case
from .errors import wrong_errors
from .judge import Judgement, judge, names_a_false_runaway

ITERATIONS, ITERATIONS_PER_VARIABLE = 500, 2
VALUES, VALUES_PER_VARIABLE = 4000, 500


@dataclass(frozen=True)
class Outcome:
    case: Case
    result: OptimizeResult
    judgement: Judgement
    calls: int = 0
    """Of `fun` and `jac`, for the fit alone."""
    false_runaway: bool = False
    errors_off: float = nan
    """See `wrong_errors`."""
    warning: str = ""
    """Every derivative is exact, so only a Hessian that may overflow calls for one."""

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @property
    def faults(self) -> list[str]:
        others = {
            "runaway": self.false_runaway, "errors": self.errors_off > 0, "warned": self.warning,
        }  # fmt: skip
        return [self.verdict] * (self.verdict != "right") + [k for k, v in others.items() if v]

    def __str__(self) -> str:
        _, gap, descent = self.judgement
        figures = {"gap": gap, "descent": descent, "errors off by": self.errors_off}
        shown = [f"{name} {value:.2g}" for name, value in figures.items() if abs(value) > 0]
        return (
            f"{self.case.seed} {'+'.join(self.faults) or 'right'}: {self.case} | "
            f"{', '.join([*shown, f'{self.calls} calls'])} | "
            f"status {self.result.get('status')}: {self.result.message} {self.warning}"
        ).rstrip()


def run(seed: int, form: str | None = None, effort: int = 1, **options: Any) -> Outcome:
    """Solve and judge a case. `effort` multiplies the budget, and other keywords are options.

    Exceptions get through.
    """
    case = make_case(seed)
    case = replace(case, form=form or case.form)
    values = VALUES + VALUES_PER_VARIABLE * len(case.x0)
    iterations = ITERATIONS + ITERATIONS_PER_VARIABLE * len(case.x0)
    options = {"maxiter": effort * iterations, "maxfev": effort * values} | options
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    given = Watched(case)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        derivatives = FORMS[case.form](given)
        result = minimize(
            given.fun, case.x0, method=trustrw, bounds=bounds, options=options, **derivatives
        )
    may_overflow = case.problem.steep or not case.has_minimum
    uncalled_for = [RuntimeWarning] if may_overflow else [RuntimeWarning, OptimizeWarning]
    heard = (str(each.message) for each in caught if each.category in uncalled_for)
    judgement, calls = judge(case, result), given.calls
    errors = wrong_errors(case, result) if result.success and judgement.verdict == "right" else nan
    runaway = names_a_false_runaway(case, result)
    return Outcome(case, result, judgement, calls, runaway, errors, next(heard, ""))


def survive(seed: int, effort: int = 1) -> Outcome:
    """Call `run`, and turn an exception into a verdict."""
    try:
        return run(seed, effort=effort)
    except Exception as error:
        verdict = "outside" if isinstance(error, OutsideBox) else "raised"
        result = OptimizeResult(success=False, message=" ".join(repr(error).split())[:200])
        return Outcome(make_case(seed), result, Judgement(verdict))

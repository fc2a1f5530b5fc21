"""One solver on one case: how it ended, and what that cost."""

import ctypes
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from math import inf, nan
from pathlib import Path
from typing import Any, cast

from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning, minimize

from ..case import Case
from .catalogue import with_case
from .errors import wrong_errors
from .judge import FATOL_SLACK, Judgement, judge, names_a_false_runaway
from .peers import PEERS
from .sequences import in_sequence, judge_sequence
from .settings import FORMS, OPTIONS
from .variances import with_errors
from .watched import Cost, OutsideBox, Overtime, Watched

REPEATS, BRIEF = 4, 0.1
"""To time a run, it is made up to REPEATS times, until BRIEF seconds have passed."""

DIFFERENCED_SLACK = 2
"""A gradient from values may be this many times `gtol` in truth."""


@dataclass(frozen=True)
class Outcome:
    judgement: Judgement
    message: str
    cost: Cost = field(default_factory=Cost)
    memory: float = 0.0
    """The most megabytes that the run added to its process."""
    fingerprint: int | None = None
    remarks: dict[str, object] = field(default_factory=dict)
    """Faults beside the verdict: a false runaway, wrong standard errors, or a warning."""
    errors_share: float | None = None
    """The part of the time that the standard errors took, if the run includes them."""

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @property
    def faults(self) -> list[str]:
        return [self.verdict] * (self.verdict != "right") + list(self.remarks)

    def __str__(self) -> str:
        figures = {"gap": self.judgement.gap, "descent": self.judgement.descent}
        shown = [f"{name} {value:.2g}" for name, value in figures.items() if abs(value) > 0]
        shown += [f"{name}: {remark}" for name, remark in self.remarks.items()]
        cost = f"{self.cost.evaluations} evaluations, {self.cost.time:.3f} s"
        return f"{self.verdict} ({', '.join([*shown, cost])}) {self.message:.110}"


def run(name: str, form: str = "", option: str = "defaults", **options: Any) -> Outcome:
    """Solve and judge the named case in this process. Other keywords are trustrw's options."""
    return with_case(name, lambda case: measure(case, form or case.forms[0], option, **options))


def measure(
    case: Case, form: str, option: str, peer: str = "", seconds: float = inf, repeats: int = 1,
    solved: Callable[[], None] = lambda: None, **options: Any,
) -> Outcome:  # fmt: skip
    """Run trustrw, or the `peer`. An exception is an outcome. `solved` is called before judging."""
    options = OPTIONS[option](case) | options
    gtol, slack = options.get("gtol"), FATOL_SLACK * ("fatol" in options)
    solve = partial(PEERS[peer], gtol) if peer else partial(_trustrw, options)
    if case.task:
        solve = partial(lambda given, form: case.task(given, form != "none", bool(peer)))
    if case.after:
        solve = partial(in_sequence, solve, case.is_warm and not peer)
    if case.asks_errors:
        solve = partial(with_errors, solve)
    before, given = _forget_peak(), Watched(case, seconds)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "Unknown solver options: fatol")  # of old commits
            result = solve(given, form)
            cost, memory = result.get("cost") or given.cost(), megabytes("VmHWM") - before
            share = result.get("errors_share")
            for count in range(1, repeats):
                if count * cost.time < BRIEF:
                    again = solve(watch := Watched(case, seconds), form)
                    if (its_cost := again.get("cost") or watch.cost()).time < cost.time:
                        cost, share = its_cost, again.get("errors_share")
    except Exception as error:
        verdict = {OutsideBox: "outside", Overtime: "overtime"}.get(type(error), "raised")
        return Outcome(Judgement(verdict), " ".join(repr(error).split()), given.cost())
    solved()
    given.limit = inf  # judging the standard errors may call the functions again
    with warnings.catch_warnings(action="ignore"):
        allowed = (gtol or 0) * (DIFFERENCED_SLACK if form == "none" else 1)
        message = f"status {result.get('status')}: {result.message}"
        if case.referee:
            judgement, remarks = case.referee(result, slack)
            return Outcome(judgement, message, cost, memory, given.fingerprint, remarks, share)
        judgement = (
            judge_sequence(result, allowed, bool(peer), slack)
            if case.after
            else judge(case, result, allowed, bool(peer), slack)
        )
        outcome = Outcome(judgement, message, cost, memory, given.fingerprint)
        if gtol or not case.is_generated:
            return outcome
        remarks = _remarks(case, form, result, outcome, caught, bool(peer), slack)
        return replace(outcome, remarks=remarks)


def _trustrw(options: dict[str, Any], given: Watched, form: str, **more: Any) -> OptimizeResult:
    case, options = given.case, options | more
    if form == "jax":  # its calls are compiled, so the result has to count them
        import_module("jax").config.update("jax_enable_x64", True)
        loss = partial(cast(Any, case.raw.fun), numpy=import_module("jax.numpy"))
        result = import_module("trustrw.jax").minimize(loss, case.x0, options=options)
        given.others = result.nfev + result.nhev + result.nhessp
        return result
    options = dict(zip(("maxiter", "maxfev"), case.budget or (), strict=False)) | options
    bounds = Bounds(case.lower, case.upper) if case.bounded else None
    keywords = {"fun": given.fun, "x0": case.x0.copy(), "bounds": bounds} | FORMS[form](given)
    return minimize(**keywords, method=import_module("trustrw").trustrw, options=options)


def _remarks(
    case: Case, form: str, result: OptimizeResult, outcome: Outcome, caught: Any, is_peer: bool,
    slack: float,
) -> dict[str, object]:  # fmt: skip
    """Every derivative is exact, so only a Hessian that may overflow calls for a warning."""
    may_overflow = case.problem.steep or not case.has_minimum
    uncalled_for = [RuntimeWarning] if may_overflow else [RuntimeWarning, OptimizeWarning]
    remarks: dict[str, object] = {
        "warned": next((str(each.message) for each in caught if each.category in uncalled_for), ""),
        "false runaway": names_a_false_runaway(case, result) and result.runaway,
    }
    if result.success and outcome.verdict == "right" and "hess_inv" in result:
        off = wrong_errors(case, result, form, is_peer, slack)
        remarks["wrong errors"] = off > 0 and f"{off:.2g}"
    return {name: str(each) for name, each in remarks.items() if each is not False and str(each)}


def megabytes(line: str, process: object = "self") -> float:
    """A process's memory, "VmRSS", or its peak, "VmHWM". Only Linux tells: elsewhere it is NaN."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process}/status").read_text()
        return int(re.findall(rf"{line}:\s*(\d+)", status)[0]) / 1e3
    return nan


def _forget_peak() -> float:
    """Return freed memory to the system, and start the peak again from what is left."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return megabytes("VmRSS")
    return nan

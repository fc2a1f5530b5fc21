"""Every way in which a run can end. Codes 0 to 3 and 99 mean what they mean in SciPy."""

from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    CONVERGED = 0
    MAXITER = 1
    STALLED = 2
    LINALG = 3
    UNBOUNDED = 4
    MAXFEV = 5
    TIME_LIMIT = 6
    NON_FINITE = 7
    CALLBACK = 99


MESSAGES = {
    Status.CONVERGED: "Optimization terminated successfully.",
    Status.MAXITER: "Maximum number of iterations has been exceeded.",
    Status.STALLED: (
        "The model keeps predicting a decrease that fun does not show. A derivative may be wrong "
        "(try trustrw.check_derivatives), or fun may not be smooth here."
    ),
    Status.LINALG: "A linear algebra routine failed: {}.",
    Status.UNBOUNDED: "fun appears to be unbounded below.",
    Status.MAXFEV: "Maximum number of function evaluations has been reached.",
    Status.TIME_LIMIT: "The time limit has been reached.",
    Status.NON_FINITE: "{} gave NaN or infinity near x, and shorter steps did not avoid it.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}

AT_ROUNDING_FLOOR = (
    "Rounding error ended progress with the gradient's norm at {:.3g}, above gtol = {:.3g}. "
    "x is as accurate as the functions allow; leave gtol unset to accept that."
)
AT_SADDLE = "The Hessian has negative curvature at x, but no step along it lowered fun."
DIFFERENCES = (
    "The model keeps predicting a decrease that fun does not show. Finite differences may be too "
    "inaccurate here (try giving jac), or fun may not be smooth."
)
UNVERIFIED = " The curvature at x was not verified."


class Ending(NamedTuple):
    """A status, with a message where the usual one does not say enough."""

    status: Status
    message: str = ""

    @classmethod
    def of(cls, status: Status, detail: object) -> "Ending":
        return cls(status, MESSAGES[status].format(detail))

    def describe(self) -> str:
        return self.message or MESSAGES[self.status]

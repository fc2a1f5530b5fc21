"""Every way in which a run can end. Codes 0 to 3 and 99 mean what they mean in SciPy."""

from enum import IntEnum
from typing import NamedTuple

from .._arrays import Array


class Status(IntEnum):
    CONVERGED = 0
    MAXITER = 1
    STALLED = 2
    LINALG = 3
    UNBOUNDED = 4
    MAXFEV = 5
    TIME_LIMIT = 6
    NON_FINITE = 7
    EXCEPTION = 8
    CALLBACK = 99


DOUBTS = Status.STALLED, Status.NON_FINITE
"""The endings in which the verdict could neither confirm a minimum nor find a descent."""

MESSAGES = {
    Status.CONVERGED: "Optimization terminated successfully.",
    Status.MAXITER: "Maximum number of iterations has been exceeded.",
    Status.STALLED: (
        "No step lowers fun, but x could not be shown to be a minimum. The model may be too "
        "ill-conditioned or too noisy here."
    ),
    Status.LINALG: "A linear algebra routine failed: {}.",
    Status.UNBOUNDED: "fun appears to be unbounded below.",
    Status.MAXFEV: "Maximum number of function evaluations has been reached.",
    Status.TIME_LIMIT: "The time limit has been reached.",
    Status.NON_FINITE: "{} gave NaN or infinity near x, and shorter steps did not avoid it.",
    Status.EXCEPTION: "An exception ended the run: {}.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}

AT_ROUNDING_FLOOR = (
    "Rounding error ended progress with the gradient's norm at {:.3g}, above gtol = {:.3g}. "
    "No step lowers fun by enough to show; leave gtol unset to accept that."
)
AT_SADDLE = "The Hessian has negative curvature at x, but no step along it lowered fun."
AT_KINK = "fun is not smooth at x: it or its slope jumps there."
AT_PENALTY = (
    "fun jumps upwards near x, as at the edge of a domain, and shorter steps did not avoid it."
)
COLLAPSED = "fun appears to be unbounded below: it fell until the rounding of x stopped it."
CRAWLING = "Steps only crawl along a tail."  # the run goes on, so no user sees it
OUT_OF_RANGE = "The derivatives at x are too large or too small to step by. Rescale fun or x."
WRONG_GRADIENT = (
    "The model keeps predicting a decrease that fun does not show: the slope of fun differs from "
    "the gradient's. Try trustrw.check_derivatives."
)
RUNAWAY = (
    " fun only levels off as the variables [{}] grow, so their best values are infinite and those "
    "returned are arbitrary."
)
WALLED = " At that limit fun has a wall or a kink in [{}], so they have no standard errors."
ONE_ON_BOUND = " 1 variable is on a bound, and its standard error is zero for that reason."
ON_BOUNDS = " {} variables are on a bound, and their standard errors are zero for that reason."
UNVERIFIED = " The curvature at x was not verified."


class Ending(NamedTuple):
    """A status, with a message where the usual one does not say enough."""

    status: Status
    message: str = ""
    convex: bool = False
    """Whether the Hessian passed the curvature check."""
    drift: Array | None = None
    """A line along which f was seen to level off, by the verdict or in a crawl."""
    runaway: tuple[int, ...] = ()
    walled: tuple[int, ...] = ()

    @classmethod
    def of(cls, status: Status, detail: object) -> "Ending":
        return cls(status, MESSAGES[status].format(detail))

    def describe(self, on_bounds: int, verified: bool) -> str:
        """The message, with what a user should know before trusting the numbers."""
        text = self.message or MESSAGES[self.status]
        for sentence, variables in (RUNAWAY, self.runaway), (WALLED, self.walled):
            if variables:
                names = [*map(str, variables[:10]), *["..."] * (len(variables) > 10)]
                text += sentence.format(", ".join(names))
        if self.status is not Status.CONVERGED:
            return text
        if on_bounds:
            text += ONE_ON_BOUND if on_bounds == 1 else ON_BOUNDS.format(on_bounds)
        return text if verified else text + UNVERIFIED

"""All the ends of one call: the choice between the two ways to find each, and a better fit."""

from collections.abc import Callable
from contextlib import suppress
from math import inf

from scipy import sparse

from .._arrays import Array, NonFinite, dot, norm
from .._metric.seed import Seed
from .._problem.objective import OutOfEvaluations, UnusableHessian
from .._sizes import DENSE
from .._verdict.status import MESSAGES, Status
from .._warnings import warn_user
from ..subproblem.workspace import OutOfTime
from .bracket import Bracket, End
from .branches import Branches
from .direct import Candidate, Direct
from .likelihood import BetterFit, Likelihood, OutOfBudget
from .profile import Profile
from .quantity import DerivedValue, Quantity
from .witness import DEPTH, Witness

SAME_FIT = 0.02
"""A fit that is lower by less than this share of the unit is the same one, better converged."""

NOISIEST = 0.1
"""No end is sought if the accuracy is worse than this share of the rise."""


def find_ends(
    likelihood: Likelihood, witness: Witness, quantities: list[Quantity], check: Callable[[], None]
) -> tuple[list[End], BetterFit | None]:
    """`check` is run first, within the budgets. The ends that those leave have failed."""
    ends: list[End] = []
    reason, better, f = "Points within the rise kept appearing beyond this end.", None, likelihood.f
    try:
        check()
        while len(ends) < len(quantities):
            witness.ceiling = likelihood.f + likelihood.goal + likelihood.accuracy
            try:
                direct = _direct(likelihood)
                for quantity in quantities:
                    end = _end(Profile(likelihood, quantity), direct)
                    ends.append(_farthest(Profile(likelihood, quantity), direct, end))
                _widen(likelihood, witness, quantities, ends)
            except BetterFit as found:
                ends.clear()
                _converge(likelihood, found, f - SAME_FIT * likelihood.unit)
    except BetterFit as found:
        better = found
        reason = (
            f"fun is {found.f:.9g} at better_x, which is lower than the fit's {f:.9g}. "
            "Fit again from there."
        )
        warn_user(f"profile_intervals found a better fit, and gives no intervals: {reason}")
    except OutOfBudget as error:
        reason = str(error)
    except (OutOfEvaluations, OutOfTime) as error:
        reason = MESSAGES[Status.TIME_LIMIT if isinstance(error, OutOfTime) else Status.MAXFEV]
    for k in _short(witness, ends):
        ends[k] = End.failed(reason)
    return ends + [End.failed(reason)] * (len(quantities) - len(ends)), better


def _short(witness: Witness, ends: list[End]) -> list[int]:
    return [k for k, end in enumerate(ends) if witness.is_beyond(k, end.value + end.error)]


def _widen(
    likelihood: Likelihood, witness: Witness, quantities: list[Quantity], ends: list[End]
) -> None:
    """Go on from each point that was seen within the rise, and yet beyond an end."""
    for _ in range(2 * DEPTH):
        for k in _short(witness, ends):
            _, x, f = witness.sightings[k].pop()
            if (profile := Profile(likelihood, quantities[k])).start_from(x, f):
                ends[k] = Bracket(profile, *_first_stride(profile, None, None)).end()


def _converge(likelihood: Likelihood, found: BetterFit, least: float) -> None:
    """Centre on the minimum near a lower point, unless that is below `least`."""
    if found.f < least:
        raise found
    fit = likelihood.refit(likelihood.functions, likelihood.box, found.x, likelihood.hess_inv)
    if fit is None or not fit.fun <= found.f:
        raise found
    if fit.fun < least:
        raise BetterFit(fit.x, fit.fun)
    likelihood.centre_on(fit)


def _end(profile: Profile, shared: Direct | None) -> End:
    """By the cheapest way that is sure."""
    likelihood, quantity, rise = profile.likelihood, profile.quantity, profile.goal
    if isinstance(quantity, DerivedValue) and (end := _image(profile, quantity, shared)):
        return end
    direct = shared if shared and shared.serves(quantity) else None
    found = direct.end(quantity) if direct else None
    if not (found and found.is_sure) and likelihood.measure_noise() and direct:
        found = direct.end(quantity)
    if likelihood.accuracy > NOISIEST * rise:
        return End.failed(f"fun's noise of {likelihood.noise:.2g} hides a rise of {rise:.2g}.")
    if found and found.is_sure:
        return End.found(profile, found.x, profile.origin)
    may_run_away = likelihood.runaway or len(likelihood.x) <= DENSE
    is_regular = found and direct and direct.is_regular
    if isinstance(quantity, DerivedValue) and may_run_away and not is_regular:
        direct = found = None
        _leave_plateau(profile, quantity.inward_variable(), shared)
    return Bracket(profile, *_first_stride(profile, direct, found)).end()


def _farthest(profile: Profile, direct: Direct | None, end: End) -> End:
    """Go on from each other branch of the end's level set on which f has not yet risen."""
    likelihood, origin = profile.likelihood, profile.origin
    if profile.quantity.is_variable or end.status != "found" or end.point is None:
        return end
    for peak in Branches(profile, direct.axes if direct else None).rivals(end.point):
        start = profile.predicted(end.value, [origin._replace(x=peak)], None, None)
        station = profile.refitted(start, origin, is_rough=True)
        is_inside = station.rise < profile.goal - 2 * likelihood.accuracy
        if is_inside and profile.start_from(station.x, likelihood.f + station.rise):
            end = Bracket(profile, *_first_stride(profile, direct, None)).end()
        if end.status != "found":
            break
    return end


def _image(profile: Profile, quantity: DerivedValue, direct: Direct | None) -> End | None:
    """The end of a function of one variable, from the variable's own, if it rises all the way."""
    if not (variable := quantity.sole_variable(profile.origin.x)):
        return None
    own = _end(Profile(profile.likelihood, variable), direct)
    origin, x = profile.origin, own.point
    if x is None or not (quantity.sole_variable(x) and quantity.is_joined(origin.x, x)):
        return None
    slope = dot(quantity.gradient(x), variable.gradient(x))
    if slope < 0 or not quantity(x) >= origin.value:
        return None
    if own.status == "found" and quantity(x) < inf:
        return own._replace(value=quantity(x), error=slope * own.error)
    return End.unrisen(quantity.limit(x), x)


def _leave_plateau(profile: Profile, variable: Quantity | None, direct: Direct | None) -> None:
    """Start from a variable's own end, which is off any plateau that it has run away on."""
    likelihood = profile.likelihood
    own = variable and _end(Profile(likelihood, variable), direct)
    profile.edge = x = own.point if own and own.status == "found" else None
    if x is not None and profile.quantity(x) > profile.origin.value:
        profile.start_from(x, likelihood.f + profile.goal)


def _direct(likelihood: Likelihood) -> Direct | None:
    """None if the problem is large or degenerates at zero, or variables have run away together."""
    hess_inv = likelihood.hess_inv
    if len(likelihood.x) > DENSE or {*likelihood.runaway} - {*(hess_inv.held if hess_inv else ())}:
        return None
    direct, matrix = None, hess_inv and hess_inv.best_known()
    if matrix is not None and not isinstance(matrix, Seed):
        direct = Direct.of(likelihood, matrix.toarray() if sparse.issparse(matrix) else matrix)
    if direct is None:  # the run's own may have been too rough
        with suppress(NonFinite, UnusableHessian):
            direct = Direct.of(likelihood, likelihood.hessian())
    return direct if direct and direct.is_smooth_at_zero() else None


def _first_stride(
    profile: Profile, direct: Direct | None, found: Candidate | None
) -> tuple[float, Array | None]:
    """The first distance, and the path's tangent if it is known.

    With no Hessian to believe, it is the error with the other variables fixed, and short of zero.
    """
    quantity, x, value = profile.quantity, profile.origin.x, profile.origin.value
    if found and (distance := quantity(found.x) - value) > 0:
        return distance, (found.x - x) / distance
    grad = quantity.gradient(x)
    if direct and direct.is_regular:
        error = norm(e := grad @ direct.axes)
        return error, direct.axes @ (e / error) / error
    errors = profile.likelihood.errors
    error = norm(e := grad * errors)
    stride = min(filter(None, (error, abs(value) / 2)), default=1e-3)
    return stride, errors * (e / error) / error if error else None

"""The public face of the subproblem: `solve_trs`, `Subproblem` and their result."""

from dataclasses import dataclass
from math import inf
from typing import Any

from numpy.typing import ArrayLike

from .._arrays import Array, as_number, as_point, norm
from .hessian import as_hessian
from .methods import DEFAULT_METHODS, check_method, default_solver, reference_solver
from .pattern import absolute
from .sensitivity import Sensitivity, mirror_image
from .step import ROUNDING, Accuracy, Case, Solver, Step
from .workspace import Workspace


@dataclass(frozen=True, eq=False)
class SubproblemResult:
    """The solution of min g·p + ½ p·Hp over |p| ≤ radius.

    Attributes
    ----------
    x : ndarray
        The step. It is feasible even when `success` is false.
    multiplier : float
        The μ with (H + μI) x = −g. It is negative only for the equality-constrained problem.
    fun : float
        The value at `x`.
    case : {"interior", "easy", "hard1", "hard2"}
        Hard case 1 is reported as "easy" unless the method can tell them apart.
    success : bool
        Whether `x` was shown to be the global minimiser, within the tolerance.
    message : str
        The reason.
    residual : float
        |(H + μI) x + g|.
    dual_bound : float
        A lower bound on the minimum, or −inf if the method has none.
    radius : float
        The radius that was solved for.
    products, factorisations : int
        What this solve cost. An eigendecomposition counts as a factorisation.
    minimum_norm : ndarray or None
        In hard case 2, the step −(H − λmin I)⁺g, before it was taken to the boundary.
    """

    x: Array
    multiplier: float
    fun: float
    case: Case
    success: bool
    message: str
    residual: float
    dual_bound: float
    radius: float
    products: int
    factorisations: int
    minimum_norm: Array | None = None

    @property
    def sensitivity(self) -> Sensitivity:
        """The derivatives of the optimal value in the radius, g and H. They cost no product.

        Examples
        --------
        >>> result = solve_trs([[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0], radius=1.0)
        >>> round(result.sensitivity.radius, 12), result.sensitivity.grad
        (-4.0, array([-0.6, -0.8]))
        """
        if not self.success:
            raise ValueError(f"sensitivity needs the global minimiser. {self.message}")
        minimisers = [self.x.copy()]
        if self.minimum_norm is not None:
            minimisers.append(mirror_image(self.x, self.minimum_norm))
        return Sensitivity(-self.multiplier * self.radius, tuple(minimisers), self.case == "hard2")


class Subproblem:
    """The subproblem for one H and g, to be solved for any number of radii.

    Each solve reuses the work of those before it, so a smaller radius normally costs no product.
    The parameters are those of `solve_trs`.

    Examples
    --------
    >>> sub = Subproblem([[2.0, 0.0], [0.0, -1.0]], [1.0, 0.0])
    >>> sub.solve(1.0).case, sub.solve(0.25).case
    ('hard2', 'hard1')
    """

    def __init__(
        self,
        hess: Any,
        grad: ArrayLike,
        method: str = "auto",
        tol: float = 1e-8,
        *,
        equality: bool = False,
        memory: float | None = None,
        **switches: bool,
    ) -> None:
        method = check_method(method, "method")
        self._tol = as_number(tol, "tol")
        self._equality = equality
        self._grad = as_point(grad, "grad")
        budget = None if memory is None else as_number(memory, "memory", infinite=True)
        self._workspace = Workspace(len(self._grad), budget)
        self._hessian = as_hessian(hess, self._workspace, "hess")
        self._spent = (0, 0)
        if switches and method != "rw-classic":
            raise TypeError(f"method {method!r} takes no option {', '.join(map(repr, switches))}")
        self._solver: Solver
        if method in DEFAULT_METHODS:
            self._solver = default_solver(method, self._hessian, self._grad, equality)
        elif equality:
            raise ValueError(f"equality needs method 'auto', 'rw' or 'rotation', got {method!r}")
        else:
            self._solver = reference_solver(method, self._hessian, self._grad, **switches)

    def solve(self, radius: float) -> SubproblemResult:
        """Minimise within `radius`."""
        radius = as_number(radius, "radius")
        accuracy = Accuracy(self._tol * norm(self._grad), certify=True)
        step = self._solver.solve(radius, accuracy)
        residual, hess_norm = self._measure(step)

        # No float64 vector has a residual much below ε|H||x|, whatever the size of g.
        rounding = min(self._tol, ROUNDING) * (hess_norm + abs(step.multiplier)) * step.length
        accurate = residual <= max(accuracy.residual, rounding)
        if not accurate:
            message = f"The residual {residual:.3g} misses the tolerance {accuracy.residual:.3g}."
        elif not step.certified:
            message = "The step is stationary, but was not shown to be the global minimiser."
        else:
            message = "The global minimiser was found."

        dual_bound = -inf
        if step.certified:
            unused = 0.5 * step.multiplier * (radius - step.length) * (radius + step.length)
            dual_bound = step.fun - residual * (radius + step.length) - abs(unused)
        before = self._spent
        self._spent = self._workspace.ledger.products, self._workspace.ledger.factorisations
        return SubproblemResult(
            x=step.x.copy(),
            multiplier=float(step.multiplier),
            fun=float(step.fun),
            case=step.case,
            success=bool(accurate and step.certified),
            message=message,
            residual=float(residual),
            dual_bound=float(dual_bound),
            radius=radius,
            products=self._spent[0] - before[0],
            factorisations=self._spent[1] - before[1],
            minimum_norm=step.minimum_norm.x.copy() if step.minimum_norm else None,
        )

    def _measure(self, step: Step) -> tuple[float, float]:
        """The residual and |H|. Products report their own; a factorisation's are computed here."""
        if not self._workspace.ledger.factorisations or self._hessian.matrix is None:
            return step.residual, self._workspace.hess_norm
        matrix = self._hessian.matrix
        residual = norm(matrix @ step.x + step.multiplier * step.x + self._grad)
        return residual, float(absolute(matrix).sum(axis=1).max())


def solve_trs(
    hess: Any,
    grad: ArrayLike,
    radius: float,
    method: str = "auto",
    tol: float = 1e-8,
    *,
    equality: bool = False,
    memory: float | None = None,
    **switches: bool,
) -> SubproblemResult:
    """Find the global minimiser of g·p + ½ p·Hp over |p| ≤ radius.

    Parameters
    ----------
    hess : array_like, sparse matrix, LinearOperator or callable
        H, or a function ``v -> Hv``. It may be indefinite. A matrix is symmetrised.
    grad : array_like, shape (n,)
        g.
    radius : float
        The bound on the step's 2-norm.
    method : str
        "auto", "rw" (products only) or "rotation" (one eigendecomposition). For comparison:
        "rw-classic", "more-sorensen", "grt", "gltr", "steihaug" or "ssm".
    tol : float
        The bound on the residual, relative to |g|. Where that is below the rounding error of Hx,
        as when g = 0, a residual of min(tol, 100ε)·|H||x| is accepted.
    equality : bool
        Solve for |p| = radius instead.
    memory : float, optional
        The budget for a Lanczos basis or a factor, in bytes. Vectors past it are recomputed. The
        default is 512 MiB, and for a factor it grows with H.
    **switches : bool
        The techniques of "rw-classic", each of which can be turned off: `scaling`,
        `shift_and_deflation`, `polynomial_interpolation` and `approximate_eigenvalues`.

    Returns
    -------
    SubproblemResult

    Examples
    --------
    >>> result = solve_trs([[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0], radius=1.0)
    >>> result.x, round(result.multiplier, 12)
    (array([-0.6, -0.8]), 4.0)
    """
    subproblem = Subproblem(hess, grad, method, tol, equality=equality, memory=memory, **switches)
    return subproblem.solve(radius)

"""The owner of a run's linear algebra: the Hessian's pattern, colours, order and factor.

There is one rule. **Buy a pattern, a matrix or a factor once its price is below the geometric mean
of the rent that solves have paid for want of it, and the rent that they are forecast to pay.**
Steps and the verdict ask alike, before each stretch of products. Prices and rents are numbers of
products by the user's functions.
"""

from copy import copy
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices, dot, norm
from .._metric.factored import SHIFT_GROWTH, Factored, definite_factor
from .._problem.box import Box
from .._problem.point import Point
from .._problem.problem import Problem
from .._sizes import DENSE
from ..subproblem.hessian import Hessian
from ..subproblem.methods import ROTATION_SIZE
from ..subproblem.pattern import Pattern
from ..subproblem.plan import LARGE_FACE, Factoriser, choose_factoriser, product_cost
from .assembly import Assembly
from .equilibration import equilibrate, equilibrate_afresh
from .gradients import Gradients
from .source import Local
from .sparsity import Sparsity
from .tally import Tally

TINY_OPERATOR, SMALL_OPERATOR = 10, 127
"""An operator is always formed up to the first size, and may be up to the second if it is dense."""

WHOLE_WORTH = 1.5
"""A dense one is then formed at every point, once the rent is this many times n."""

OPERATOR_COST = 3
"""A product by the user's functions is taken to cost this many by the sparse matrix."""

STEP_PRICE, CHEAP_FACTOR = 6, 15
"""About what a step costs beside its solve. An exact matrix that can be had and factorised for the
second price is not worth keeping: each step gets its own factors, and is exact."""

DIRECT_TURNS = 8, 128
"""The points for which that holds before it is looked into again: at first, and at most."""

FRESH_ROUNDS, KEPT_ROUNDS, KEPT_SOLVE = 2, 5, 5
"""The products of a solve by its own matrix's factor, and by an earlier one. Before there is any,
the latter solve is taken to cost at most KEPT_SOLVE."""

LONG_SOLVE = 10
"""A solve is long at so many products."""

PLANNING_PRICE = 4
"""That of finding out whether the Hessian is sparse, or what its factor would cost."""

SETUP_PRICE, SETUP_PER_ENTRY = 4, 1.5
"""That of our own work on a first matrix: the first number, and the second for each entry of a
row."""

LARGEST_MODEL_ERROR = 1e-4
"""Without a factor, a matrix from differences may give the steps, if its rows are this accurate."""

NARROW_VALLEY, DAMPING = 8, 10
"""After so many steps in a row that the region held back, a factor is shifted by DAMPING times
their multiplier. As in Levenberg's method, the stiff part of a step is then taken in full."""


class Kept(NamedTuple):
    """What goes on with a result. A later run copies it, so that identical calls stay identical."""

    sparsity: Sparsity
    matrix: Any
    pattern: Pattern
    """The matrix's, with its order."""
    metric: Factored | None
    rent: float

    @classmethod
    def of(cls, matrix: Any) -> "Kept | None":
        """What a sparse matrix alone tells, as it does when it comes from a pickle."""
        n = matrix.shape[0]
        return cls(Sparsity(n), matrix, Pattern(matrix), None, 0.0) if n > ROTATION_SIZE else None


class Algebra:
    """It seeks a pattern if it `may_search`, and makes a factor the metric if it `may_factor`.
    Otherwise the subproblem's solver is left to factorise any matrix that it is given."""

    def __init__(self, problem: Problem, may_search: bool, may_factor: bool, graph: Any) -> None:
        self._problem, self._ledger, n = problem, problem.workspace.ledger, len(problem.x0)
        self._may_search, self._may_factor = may_search or graph is not None, may_factor
        self._direct_points = self._direct_turn = 0  # those left of such a turn, and its length
        self._is_whole = may_search and n <= TINY_OPERATOR
        self._is_dense = False
        self.sparsity, self._tally = Sparsity(n, graph), Tally(self._ledger)
        self.metric: Factored | None = None
        self._matrix: Hessian | None = None  # the latest sparse one
        self._matrix_x: Array | None = None  # where it holds
        self._solve_price = 0.0  # that of applying a factor, once it is planned
        self._plain_solve = inf  # the rent of the last solve without one
        self._spare = 0.0  # the products that a matrix at each point has saved of late
        self._held_back = 0  # the latest steps in a factor's norm that ended on the boundary
        self._last_step, self._is_indefinite = (problem.x0, 0.0), False

    @property
    def has_matrix(self) -> bool:
        return self._is_whole or self._matrix is not None

    def kept(self) -> Kept | None:
        """What the next solve and the standard errors can start from, now that the run is over."""
        if self._matrix is None:
            return None
        if self.metric:
            self.metric.factor.shelve()
        pattern = self._problem.workspace.pattern(matrix := self._matrix.matrix)
        return Kept(self.sparsity, matrix, pattern, self.metric, self._tally.paid + self._tally.due)

    def inherit(self, kept: Kept) -> None:
        workspace, matrix, metric = self._problem.workspace, kept.matrix, kept.metric
        if kept.sparsity.graph is not None or self.sparsity.graph is None:
            self.sparsity = copy(kept.sparsity)
        workspace.adopt(kept.pattern)
        self._matrix = Hessian(matrix.__matmul__, workspace, "hess_inv0", matrix)
        self._tally = Tally(self._ledger, kept.rent)
        room = workspace.factor_memory(matrix.size)
        if metric and self._may_factor and metric.factor.method.size <= room:
            self.metric, self._ledger.factor = metric, metric.factor
            self._solve_price = metric.factor.method.solve_cost / self._unit()
            self._tally.each += self._solve_price

    def drop_matrix(self) -> None:
        """It may be what has spoilt the run. Its pattern stays."""
        self.metric = self._matrix = self._matrix_x = self._ledger.factor = None

    def is_in_charge(self, hessian: Hessian) -> bool:
        """Whether solves with this Hessian should go by products, and pause to ask for better."""
        if hessian.matrix is None:
            return self._may_search
        return self._may_factor and self._matrix is not None and not self._direct_points

    def best_form(self, local: Local, sizes: Array | None) -> Local:
        """The Hessian at a new point, as solves should use it."""
        hessian = local.hessian
        if hessian.matrix is None:
            if self._is_whole:
                return Local(local.point, hessian.formed(), *local[2:])
            if self._matrix and self.sparsity.graph is None:  # it was an earlier run's `hess`
                self.sparsity.graph = Pattern(self._matrix.matrix).graph()
        elif hessian.n > ROTATION_SIZE and not isinstance(hessian.matrix, np.ndarray):
            self._matrix, self._matrix_x = hessian, local.point.x
        else:
            self.metric = self._matrix = None
            return local
        if self._direct_points:
            self._direct_points -= 1
            self._ledger.needs_factor = self._direct_points > 0
        self._tally.count()
        if self._ledger.needs_factor and self._matrix:
            local = self.with_matrix(local, sizes)
            self._tally.skip()
            if (local.stand_in or local.hessian).matrix is None:  # it has become too noisy
                self._direct_points, self._ledger.needs_factor = 0, False
        return self._priced(local)

    def column_entries(self, local: Local) -> float:
        """About how many entries a column has, or infinity if it is dense."""
        return self.sparsity.entries(Assembly(local, self._problem, None))

    def record(self, decrease: float, is_needed: bool, is_finished: bool, is_poor: bool) -> None:
        """Hear of a step. It `is_needed` if no better solve before it would have saved it, and
        `is_poor` if f was far from its model, which may be the fault of a stale factor."""
        tally, price = self._tally, self.sparsity.reading_price()
        tally.count()
        if is_poor and self.metric and self.metric.x is not self._matrix_x:
            tally.due += STEP_PRICE
        if is_finished and self._spare:
            self._spare = min(max(self._spare + tally.products - price, 0.0), OPERATOR_COST * price)
        if self._is_dense and not isinstance(self._problem.box, Box):
            is_needed = is_finished  # the learned metric gains as much from exact models
        tally.record(is_needed * self._own_cost(), decrease, is_finished)

    def begin_verdict(self) -> None:
        """The last step was not tried, and its solve is no guide to the verdict's."""
        self._tally.count()
        self._tally.record(0.0, 0.0, True)

    def record_secant(self, decrease: float, is_fast: bool) -> None:
        self._tally.count(gradients=1)
        self.record(decrease, is_fast and bool(self.metric), True, False)

    def note_solve(self, step: Array, pull: float, is_indefinite: bool) -> None:
        """`pull` is the step's multiplier times its squared length. Where the Hessian is
        indefinite, loose solves in the learned metric do better than those with a matrix."""
        self._is_indefinite, self._spare = is_indefinite, self._spare * (not is_indefinite)
        self._held_back = self._held_back + 1 if pull and self.metric else 0
        self._last_step = step, pull

    def is_stale(self, point: Point) -> bool:
        """Whether a new factor is worth its price at this point."""
        worth = self._tally.worth(0.0, self._problem, point)
        return worth >= self.sparsity.reading_price() + self._last_price()

    def improve(
        self, gradients: Gradients, local: Local, free: Indices | None, sizes: Array | None,
        is_last: bool = False,
    ) -> Local | None:  # fmt: skip
        """Buy what is due before a solve on the variables `free` goes on, and give the Hessian to
        go on with. None means that nothing has changed."""
        tally, before = self._tally, (self.metric, self._direct_points)
        tally.count()
        if self._is_dense:
            self._is_whole = tally.paid + tally.due >= WHOLE_WORTH * local.hessian.n
            return self.best_form(local, sizes) if self._is_whole else None
        ahead = 0 if tally.products else max(tally.last_products, KEPT_ROUNDS * bool(self.metric))
        rent = tally.due + ahead * tally.each
        if self._matrix or is_last or not tally.products:  # else the price holds that reading
            rent -= self._own_cost()
        worth = tally.worth(rent, self._problem, None if is_last else local.point)
        if not self._matrix:  # only a cheap factor may be paid for by the same rent
            worth = max(worth - self._seek_pattern(local, sizes, worth), min(worth, CHEAP_FACTOR))
        elif not self.metric:  # short solves gain nothing from a first factor
            is_long = max(tally.products, tally.last_products) >= LONG_SOLVE
            worth = max(worth, CHEAP_FACTOR * (not is_last)) if is_long else 0.0
        better = local
        if self._matrix and self._may_factor and (is_last or not self._direct_points):
            better = self._with_factor(gradients, local, free, sizes, worth, is_last)
        if self._matrix and not self.metric and (local.has_exact_entries or not is_last):
            price = OPERATOR_COST * self.sparsity.reading_price()
            is_due = self._matrix_x is local.point.x or tally.products > price
            if is_due and not (self._spare or self._is_indefinite):
                self._spare = price
            if self._spare or self._ledger.needs_factor:
                better = self.with_matrix(better, sizes)
        self._tally.skip()
        is_same = better is local and (self.metric, self._direct_points) == before
        return None if is_same else self._priced(better)

    def with_matrix(self, local: Local, sizes: Array | None) -> Local:
        """With the operator's matrix at its point: in its place if that is exact, and otherwise
        only as a stand-in for steps."""
        sparsity = self.sparsity
        if local.hessian.matrix is not None or local.stand_in:
            return local
        if sparsity.error > LARGEST_MODEL_ERROR or not (read := self._read(local, sizes)):
            return local
        if local.has_exact_entries and sparsity.error <= local.precision**0.5:
            return local._replace(hessian=read)
        return local if sparsity.error > LARGEST_MODEL_ERROR else local._replace(stand_in=read)

    def _seek_pattern(self, local: Local, sizes: Array | None, worth: float) -> float:
        """Buy a first matrix if it is worth its price. Give what was paid."""
        if worth < PLANNING_PRICE:
            return 0.0
        assembly, n = Assembly(local, self._problem, sizes), local.hessian.n
        if (entries := self.sparsity.entries(assembly)) == inf:
            has_better = not local.exact and n <= DENSE / 2  # its source gives way to matrices
            fits = n <= SMALL_OPERATOR and 32 * n * n <= assembly.memory
            self._is_dense, self._may_search = True, fits and not has_better
            return 0.0
        setup = SETUP_PRICE + SETUP_PER_ENTRY * entries
        if worth <= setup or worth < (
            price := setup + self.sparsity.price(assembly, worth - setup)
        ):
            return 0.0
        self._read(local, sizes)
        return price

    def _read(self, local: Local, sizes: Array | None) -> Hessian | None:
        if self._matrix_x is not local.point.x:
            is_sound = bool(self.metric and not self.metric.factor.shift)
            matrix = self.sparsity.read(Assembly(local, self._problem, sizes), is_sound)
            self._matrix_x = local.point.x
            if matrix is None:
                self.metric, self._matrix, self._tally = None, None, Tally(self._ledger)
            else:
                self._matrix = local.hessian.with_matrix(matrix)
        return self._matrix

    def _with_factor(
        self, gradients: Gradients, local: Local, free: Indices | None, sizes: Array | None,
        worth: float, is_last: bool,
    ) -> Local:  # fmt: skip
        reading = 0 if self._matrix_x is local.point.x else self.sparsity.reading_price()
        worth -= reading
        if worth < self._last_price() or (not reading and self._is_factor_of(free)):
            return local
        is_small = local.hessian.n <= ROTATION_SIZE
        if is_small and local.has_exact_entries:  # it is diagonalised, and needs no factor
            return self._begin_direct_turn(local)
        planned = self._plan(self._on(free), worth)
        if not planned or (price := planned.cost / self._unit()) > worth:
            return local
        is_cheap = is_small or price + self.sparsity.reading_price() <= CHEAP_FACTOR
        if is_cheap and local.has_exact_entries:
            return self._begin_direct_turn(local)
        if self._is_slower() and not is_cheap:
            self.metric = None
            return local
        if not (read := self._read(local, sizes)):
            return local
        if not self._is_factor_of(free):
            self._factorise(gradients, local._replace(hessian=read), free, sizes, worth)
        self._tally = Tally(self._ledger)
        if local.has_exact_entries:
            return self.with_matrix(local, sizes)
        if is_last or not ((is_cheap or free is not None) and self._is_faithful(local)):
            return local._replace(stand_in=None)
        local = local._replace(stand_in=read)
        return self._begin_direct_turn(local) if is_cheap else local

    def _is_slower(self) -> bool:
        """Whether a solve by the factor would cost more than the last without one did."""
        if not self.metric:
            tally = self._tally
            self._plain_solve = max(tally.products, tally.last_products) * tally.each
        return self._plain_solve < (FRESH_ROUNDS + bool(self.metric)) * self._solve_price

    def _factorise(
        self, gradients: Gradients, read: Local, free: Indices | None, sizes: Array | None,
        worth: float,
    ) -> None:  # fmt: skip
        if multiplier := self._damping(sizes):  # it keeps rows that vanish from seeming soft
            scale = equilibrate(gradients, read, sizes, multiplier).scale
        else:
            scale = equilibrate_afresh(gradients, read, sizes).scale
        face = self._on(free).with_scale(scale if free is None else scale[free])
        if factoriser := self._plan(face, worth):
            damping, last = self._damping(scale), self.metric.factor.shift if self.metric else 0.0
            shift = DAMPING * damping if self._held_back >= NARROW_VALLEY else 0.0
            factor = definite_factor(factoriser, shift, max(damping, last / SHIFT_GROWTH))
            self.metric = Factored(factor, scale, read.point.x)

    def _on(self, free: Indices | None) -> Hessian:
        """A large face is not cut out, since it is factorised in the whole matrix's order."""
        whole = self._matrix
        assert whole
        return whole if free is None else whole.restricted(free, len(free) >= LARGE_FACE * whole.n)

    def _begin_direct_turn(self, local: Local) -> Local:
        """Leave the next points' matrices to the subproblem's solver. Each such turn is longer."""
        self._direct_turn = min(max(4 * self._direct_turn, DIRECT_TURNS[0]), DIRECT_TURNS[1])
        self._direct_points, self._ledger.needs_factor, self.metric = self._direct_turn, True, None
        return local

    def _is_faithful(self, local: Local) -> bool:
        """Whether differences agree with the factor's matrix even where it is softest. It then
        stands in for them on the many faces of a step in a box."""
        if not (self.metric and self._matrix):
            return False
        soft = self.metric.softest(self._problem.workspace.gaussian)
        gap = self._priced(local).hessian.dot(soft) - self._matrix.dot(soft)
        return abs(dot(soft, gap)) < 0.1 * self.metric.energy(soft)

    def _is_factor_of(self, free: Indices | None) -> bool:
        return bool(
            self.metric and self._matrix and self.metric.factor.is_of(self._matrix.matrix, free)
        )

    def _plan(self, hessian: Hessian, worth: float) -> Factoriser | None:
        factoriser = choose_factoriser(hessian, worth * self._unit())
        self._solve_price = factoriser.solve_cost / self._unit() if factoriser else inf
        return factoriser

    def _damping(self, scale: Array | None) -> float:
        """The shift of the equilibrated matrix that would hold the last step back as much."""
        step, pull = self._last_step
        return pull and pull / norm(step if scale is None else step / scale) ** 2

    def _priced(self, local: Local) -> Local:
        """Note what each product of the coming solve will cost."""
        has_matrix = (local.stand_in or local.hessian).matrix is not None
        self._tally.each = 1 / OPERATOR_COST if has_matrix else 1.0
        if not self.metric:
            return local
        self._tally.each += self.metric.factor.method.solve_cost / self._unit()
        return local._replace(hessian=local.hessian.in_norm(self.metric.scale, self.metric.energy))

    def _own_cost(self) -> float:
        """What a solve would still cost after the next purchase."""
        if self.metric:
            return FRESH_ROUNDS * self._tally.each
        if self._matrix is None:
            return self.sparsity.reading_price()
        return min(KEPT_ROUNDS * (self._tally.each + self._solve_price), KEPT_SOLVE)

    def _last_price(self) -> float:
        """That of the last factor, which is the best guess at the next."""
        return self.metric.factor.method.cost / self._unit() if self.metric else PLANNING_PRICE

    def _unit(self) -> float:
        """The cost of a product of the operator, in the units of `factor`."""
        assert self._matrix
        return OPERATOR_COST * product_cost(self._matrix)

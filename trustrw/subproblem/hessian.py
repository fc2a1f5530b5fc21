"""One interface to a Hessian, whether it came as an array, a sparse matrix or an operator."""

from collections.abc import Callable
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._arrays import FLOAT, Array, Indices, NonFinite, as_array, as_vector, norm, restricted
from .workspace import Workspace

ALWAYS_SYMMETRISE = 200
"""Up to this size, averaging H with its transpose costs less than finding out if it is needed."""


class Face(NamedTuple):
    """Where a Hessian was cut from."""

    whole: "Hessian"
    free: Indices


class Hessian:
    """The symmetric matrix S H S, where S is the diagonal matrix `scale` or the identity.

    `matrix` is H itself, as an array or in CSR form, or None when only products are known.
    """

    equilibrated: tuple[Array, Array] | None = None
    """The scale that equilibrates a dense H, and the norms of its rows, once they are found."""

    def __init__(
        self,
        apply: Callable[[Array], Any],
        workspace: Workspace,
        name: str,
        matrix: Any = None,
        scale: Array | None = None,
        face: Face | None = None,
    ) -> None:
        self.apply = apply
        self.workspace = workspace
        self.name = name
        self.matrix = matrix
        self.scale = scale
        self.n, self.face = workspace.n, face

    def with_scale(self, scale: Array | None) -> "Hessian":
        return Hessian(self.apply, self.workspace, self.name, self.matrix, scale, self.face)

    def in_norm(self, scale: Array, energy: Callable[[Array], float]) -> "Hessian":
        """The same Hessian, given that v·Hv is about `energy(v)`, and that `scale` equilibrates it.
        Only differences have a use for that."""
        return self

    def with_matrix(self, matrix: Any) -> "Hessian":
        """The same Hessian, now that its entries are known."""
        return Hessian(matrix.__matmul__, self.workspace, self.name, matrix, self.scale)

    def restricted(self, free: Any, is_brief: bool = False) -> "Hessian":
        """The rows and columns `free` of H itself. If its use `is_brief`, no matrix is cut out."""
        matrix, workspace = None if is_brief else self.matrix, self.workspace.resized(len(free))
        if isinstance(matrix, np.ndarray):
            matrix = matrix.take(free, 0).take(free, 1)
        elif matrix is not None:
            matrix = self.workspace.pattern(matrix).submatrix(matrix.data, free)
        if matrix is not None:
            return Hessian(matrix.dot, workspace, self.name, matrix, face=Face(self, free))
        apply, n, name = self.apply, self.n, self.name
        checked = restricted(lambda v: as_vector(apply(v), n, "the product from", name), free, n)
        return Hessian(checked, workspace, name, face=Face(self, free))

    def dot(self, v: Array) -> Array:
        """The product, as a new array. `apply` may overwrite its input and reuse its output."""
        workspace, scale = self.workspace, self.scale
        if workspace.deadline < inf:
            workspace.check_clock()
        workspace.ledger.products += 1
        if self.matrix is not None:
            return self.apply(v) if scale is None else self.apply(v * scale) * scale
        product = self.apply(v.copy() if scale is None else v * scale)
        product = as_vector(product, self.n, "the product from", self.name)
        return product.copy() if scale is None else product * scale

    def dots(self, vectors: Array) -> Array:
        """The products with the rows of `vectors`, which need not wait for each other."""
        return np.array([self.dot(v) for v in vectors])

    def formed(self) -> "Hessian":
        """The same Hessian with its entries known. An operator pays n products."""
        if self.matrix is not None:
            return self
        n, workspace = self.n, self.workspace
        columns, apply, is_timed = np.empty((n, n)), self.apply, workspace.deadline < inf
        workspace.ledger.products += n
        for i in range(n):
            if is_timed:
                workspace.check_clock()
            unit = np.zeros(n)
            unit[i] = 1.0
            column = apply(unit)
            if type(column) is not np.ndarray or column.dtype is not FLOAT or column.shape != (n,):
                column = as_vector(column, n, "the product from", self.name)
            columns[i] = column
        matrix = _symmetric_array(columns, workspace, self.name)
        return Hessian(matrix.dot, workspace, self.name, matrix, self.scale)

    def dense(self) -> Array:
        """The matrix as an array, not to be written to."""
        if self.matrix is None:
            return self.formed().dense()
        matrix = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()
        if self.scale is None:
            return matrix
        scaled = matrix * self.scale
        scaled *= self.scale[:, None]
        return scaled

    def require_matrix(self, method: str) -> None:
        if self.matrix is None:
            raise ValueError(
                f"method {method!r} needs the Hessian as a dense or sparse matrix, but "
                f"{self.name} gives only products; use 'auto' or 'rw'"
            )


def as_hessian(value: Any, workspace: Workspace, name: str, symmetrise: bool = True) -> Hessian:
    """Check a user's Hessian. A matrix is copied and symmetrised, unless it is only to be read."""
    n = workspace.n
    if not isinstance(value, np.ndarray):
        if isinstance(value, LinearOperator):
            _check_shape(value.shape, n, name)
            return Hessian(value.matvec, workspace, name)
        if sparse.issparse(value):
            _check_shape(value.shape, n, name)
            matrix = _symmetric_sparse(value, workspace, name) if symmetrise else value.tocsr()
            return Hessian(matrix.__matmul__, workspace, name, matrix)
        if callable(value):
            return Hessian(value, workspace, name)
    array = value if type(value) is np.ndarray and value.dtype is FLOAT else as_array(value, name)
    if array.shape != (n, n):
        array = array.reshape(1, 1) if n == array.size == 1 else array
        _check_shape(array.shape, n, name)
    matrix = _symmetric_array(array, workspace, name) if symmetrise else array
    return Hessian(matrix.dot, workspace, name, matrix)


def _check_shape(shape: tuple[int, ...], n: int, name: str) -> None:
    if shape != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}), got shape {shape}")


def _symmetric_array(array: Array, workspace: Workspace, name: str) -> Array:
    if not isfinite(norm(array.ravel("K"))):
        raise NonFinite(name)
    if workspace.n > ALWAYS_SYMMETRISE and _act_alike(array, array.T, workspace.gaussian):
        return array.copy("K")
    total = array.T.copy()  # adding a transposed view is slower
    total += array
    total *= 0.5
    return total


def _symmetric_sparse(value: Any, workspace: Workspace, name: str) -> Any:
    given = value.tocsr()
    values = as_array(given.data, name)[: given.nnz].copy()
    if values.size and not isfinite(norm(values)):
        raise NonFinite(name)
    pattern = workspace.pattern(given)
    matrix, transposed = pattern.matrix(values), pattern.matrix(values, transposed=True)
    if _act_alike(matrix, transposed, workspace.gaussian):
        return matrix
    return (matrix + transposed) * 0.5


def _act_alike(matrix: Any, transposed: Any, v: Array) -> bool:
    """Compare Hv with Hᵀv entry by entry, which is far cheaper than comparing the matrices."""
    product = matrix @ v
    gap = abs(product - transposed @ v) - 1e-10 * abs(product)
    return gap.max() <= 0 or bool((gap <= 1e-14 * abs(matrix.diagonal())).all())

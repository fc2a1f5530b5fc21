"""The real CUTEst, through pycutest."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ascontiguousarray

from ..errors import InputError
from .base import SMALL, Array, Assembler, Matrix, Problem, Triangle, mostly_full
from .cutest_cache import compiling

INSTALL_GUIDE = "https://jfowkes.github.io/pycutest/_build/html/install.html"
SLOW_WHEN_FULL = 500  # beyond this n, summing n full groups, as in TRIGON1, takes many seconds


@cache
def missing() -> str | None:
    """Why pycutest cannot be used, or None if it can."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import pycutest
    except (ImportError, RuntimeError) as error:  # the latter when CUTEst itself is absent
        return f"pycutest is not available ({error}). Its install guide is {INSTALL_GUIDE}"
    if tuple(map(int, pycutest.__version__.split(".")[:2])) < (1, 6):  # it lacks `grad`
        return f"pycutest {pycutest.__version__} is too old: pip install 'pycutest>=1.6'"
    return None


def names() -> set[str]:
    """Every problem that has a SIF file."""
    if missing():
        return set()
    from pycutest.system_paths import get_mastsif_path

    return {path.stem for path in Path(get_mastsif_path()).glob("*.SIF")}


def load(name: str, parameters: dict[str, int]) -> Problem:
    """Load a problem, compiling it into pycutest's cache the first time."""
    import pycutest

    with compiling(name, parameters or None):
        handle = pycutest.import_problem(
            name,
            sifParams=parameters or None,
            sifOptions=["-force"],  # or SIFDecode takes only the sizes that the SIF file suggests
            drop_fixed_variables=False,
        )
    if handle.m:
        raise InputError(f"{name} has constraints other than bounds, which no solver here takes")
    return Compiled(handle).confine(handle.bl, handle.bu)


class Compiled(Problem):
    """Calls the compiled module directly: pycutest's wrappers can cost more than the functions.

    The module reads raw memory, so every argument is made contiguous. It keeps one set of
    derivatives, which each gradient or Hessian overwrites.
    """

    def __init__(self, handle: Any) -> None:
        super().__init__(handle.x0)
        self._handle, self._module = handle, handle._module  # the handle keeps the module set up
        self._full = mostly_full(handle.nnzh, self.n)
        self.slow_hessian = self._full and self.n > SLOW_WHEN_FULL
        if not self._full:
            rows, columns, _ = self._module.isphess(self.x0)
            self._lower = np.flatnonzero(rows >= columns)
            self._assembler = Assembler(rows[self._lower], columns[self._lower], self.n)
        # pycutest has one module per problem, so all who load it must share the stored point.
        self._point = vars(self._module).setdefault("stored_point", self._point)
        self._point.clear()

    def fun(self, x: Array) -> float:
        return self._module.obj(ascontiguousarray(x, float))

    def jac(self, x: Array) -> Array:
        self._point.clear()
        return self._module.grad(ascontiguousarray(x, float))

    def hess(self, x: Array) -> Matrix:
        if self._full or self.n <= SMALL:
            return self.dense_hess(x)
        return self._assembler.sparse(self._values(x))

    def dense_hess(self, x: Array) -> Array:
        self._point.clear()
        return self._module.ihess(ascontiguousarray(x, float)).T  # the transpose is in C order

    def hessp(self, x: Array, v: Array) -> Array:
        if self._moved_to(x):
            return self._module.hprod(ascontiguousarray(v, float), ascontiguousarray(x, float))
        return self._module.hprod(ascontiguousarray(v, float))

    def triangle(self) -> Triangle:
        if self._full:
            return super().triangle()
        return Triangle(self._assembler.rows, self._assembler.columns, self._values)

    def _values(self, x: Array) -> Array:
        self._point.clear()
        return self._module.isphess(ascontiguousarray(x, float))[2].take(self._lower)

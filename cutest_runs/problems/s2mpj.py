"""CUTEst in pure Python: S2MPJ, from the copy that optiprofiler ships."""

import sys
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from .base import SMALL, Array, Matrix, Problem, mostly_full


def _folder() -> Path | None:
    """Where S2MPJ lies. optiprofiler is never imported, since that loads pandas and matplotlib."""
    spec = find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        return None
    folder = Path(spec.origin).parent / "problem_libs" / "s2mpj" / "src"
    return folder if folder.is_dir() else None


def missing() -> str | None:
    """Why S2MPJ cannot be used, or None if it can."""
    return None if _folder() else "S2MPJ is not available: pip install --upgrade optiprofiler"


def load(name: str, parameters: dict[str, int]) -> Problem:
    """Load a problem. S2MPJ takes the SIF parameters by position."""
    folder = str(_folder())
    if folder not in sys.path:
        sys.path.append(folder)  # each problem imports s2mpjlib from there
    path = Path(folder, "python_problems", f"{name}.py")
    if not path.is_file():
        raise InputError(f"S2MPJ has no problem {name}")
    return Interpreted(run_path(str(path))[name](*parameters.values()))


class Interpreted(Problem):
    """S2MPJ stores no zeros, so its pattern varies, and `triangle` has to be the full one."""

    def __init__(self, instance: Any) -> None:
        super().__init__(instance.x0.ravel())
        self._instance = instance
        self.confine(instance.xlower.ravel(), instance.xupper.ravel())

    def fun(self, x: Array) -> float:
        return np.asarray(self._instance.fx(x), dtype=float).item()

    def jac(self, x: Array) -> Array:
        return np.asarray(self._instance.fgx(x)[1], dtype=float).ravel()

    def hess(self, x: Array) -> Matrix:
        matrix = csr_array(self._instance.fgHx(x)[2])
        dense = self.n <= SMALL or mostly_full((matrix.nnz + self.n) // 2, self.n)
        return matrix.toarray() if dense else matrix

    def dense_hess(self, x: Array) -> Array:
        return csr_array(self._instance.fgHx(x)[2]).toarray()

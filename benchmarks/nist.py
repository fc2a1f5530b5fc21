"""NIST's StRD nonlinear regression sets, from both starts: python -m benchmarks.nist FOLDER

FOLDER holds NIST's .dat files (https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml). Each
model is read from its file and differentiated by JAX. Every method runs with default options: with
the Hessian, with first derivatives alone, and with none. `least_squares` alone sees the residuals.
"""

import argparse
import ast
import operator
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares, minimize

from trustrw import trustrw

from .timing import print_header, print_row

METHODS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "trustrw, hess": (trustrw, ("jac", "hess")),
    "trust-exact": ("trust-exact", ("jac", "hess")),
    "trust-krylov": ("trust-krylov", ("jac", "hess")),
    "trustrw, jac": (trustrw, ("jac",)),
    "least_squares, jac": (least_squares, ("jac",)),
    "BFGS, jac": ("BFGS", ("jac",)),
    "trustrw, none": (trustrw, ()),
    "least_squares, none": (least_squares, ()),
    "BFGS, none": ("BFGS", ()),
}
"""Each column's method, and the derivatives that it is given."""

DIGITS = 6
OPERATORS: dict[Any, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg,
    "exp": jnp.exp, "log": jnp.log, "sin": jnp.sin, "cos": jnp.cos, "arctan": jnp.arctan,
}  # fmt: skip


class DataSet(NamedTuple):
    residual: ast.expr
    columns: dict[str, Any]
    starts: Any
    certified: Any

    def residuals(self, b: Any) -> Any:
        names = self.columns | {f"b{i + 1}": b[i] for i in range(len(b))} | {"pi": np.pi}
        return evaluate(self.residual, names)

    def sum_of_squares(self, b: Any) -> Any:
        return jnp.sum(self.residuals(b) ** 2)


def evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    """Arithmetic and a few functions, so that a data file cannot run code."""
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(op, operand):
            return OPERATORS[type(op)](evaluate(operand, names))
        case ast.BinOp(left, op, right):
            return OPERATORS[type(op)](evaluate(left, names), evaluate(right, names))
        case ast.Call(ast.Name(name), [argument]):
            return OPERATORS[name](evaluate(argument, names))
    raise ValueError(f"the model holds {ast.unparse(node)!r}, which is not arithmetic")


def read(path: Path) -> DataSet:
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1")
    text = "\n".join(text.splitlines())
    model = re.search(r"^\s*(y|log\[y\])\s*=(.+?)\+\s*e\s*$", text, re.DOTALL | re.MULTILINE)
    table = re.findall(r"^\s*b\d+\s*=\s*(\S+)\s+(\S+)\s+(\S+)\s+\S+\s*$", text, re.MULTILINE)
    count = re.search(r"Number of Observations:\s*(\d+)", text)
    if not (model and table and count):
        raise ValueError("found no model, parameters or count of observations in NIST's format")
    header, *rows = text.rpartition("Data:")[2].strip().splitlines()
    data = np.loadtxt(rows, ndmin=2)
    if len(data) != int(count[1]):
        raise ValueError(f"expected {count[1]} observations, found {len(data)}")
    formula = f"({model[1]} - ({model[2]}))".replace("[", "(").replace("]", ")")
    values = np.array(table, dtype=float).T
    columns = dict(zip(header.split(), data.T, strict=True))
    return DataSet(ast.parse(formula, mode="eval").body, columns, values[:2], values[2])


def compiled(**functions: Callable[..., Any]) -> dict[str, Any]:
    return {key: lambda b, g=jax.jit(g): np.array(g(b)) for key, g in functions.items()}  # noqa: B008


def digits(data: DataSet) -> dict[str, list[float]]:
    """For each method and start, the correct digits of the least accurate parameter."""
    f = data.sum_of_squares
    f(data.certified)  # a bad model fails here, and is not taken for a method's failure
    of_sum = compiled(fun=f, jac=jax.grad(f), hess=jax.hessian(f))
    of_residuals = compiled(fun=data.residuals, jac=jax.jacfwd(data.residuals))
    found: dict[str, list[float]] = {name: [] for name in METHODS}
    for name, (method, derivatives) in METHODS.items():
        functions = of_residuals if method is least_squares else of_sum
        solve = method if method is least_squares else partial(minimize, method=method)
        given = {key: functions[key] for key in ("fun", *derivatives)}
        for start in data.starts:
            try:
                with warnings.catch_warnings(action="ignore"):
                    x = solve(x0=start, **given).x
            except ValueError:  # SciPy's methods raise it on meeting NaN
                x = start
            error = np.nan_to_num(abs(x / data.certified - 1).max(), nan=1.0)
            found[name].append(float(np.log10(1 / np.clip(error, 1e-11, 1))))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    paths = sorted(folder.glob("*.[dD][aA][tT]"))
    if not paths:
        parser.error(f"{folder} holds no .dat files")
    jax.config.update("jax_enable_x64", True)
    counts: dict[str, list[float]] = {name: [] for name in METHODS}
    print_header("digits from each start", *METHODS)
    for path in paths:
        try:
            found = digits(read(path))
        except (KeyError, SyntaxError, ValueError) as error:
            parser.error(f"{path.name}: {error}")
        print_row(path.stem, *(f"{first:.1f}, {second:.1f}" for first, second in found.values()))
        for name, both in found.items():
            counts[name] += both
    matched = (sum(count >= DIGITS for count in each) for each in counts.values())
    print_row(f"of {2 * len(paths)}, with {DIGITS} digits", *matched)
    print_row("mean digits", *(f"{np.mean(each):.1f}" for each in counts.values()))


if __name__ == "__main__":
    main()

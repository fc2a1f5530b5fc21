"""How the pickles were made: here by version 0.1.0 (commit ff30cf2), in second/ by a01208f, and in
third/ by 7473b3d.

They stand for files that users already have, so a later version must not write them again.
Some name the functions below, which therefore keep their names and their module.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import BFGS, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import LinearOperator

import trustrw

FOLDER = Path(__file__).parent
SMALL, LARGE = 5, 1001


def rosen_with_gradient(x):
    return rosen(x), rosen_der(x)


def rosen_operator(x):
    return LinearOperator((len(x),) * 2, lambda v: rosen_hess_prod(x, v.ravel()), dtype=float)


FITS = {
    "dense": (SMALL, {"jac": rosen_der, "hess": rosen_hess}),
    "sparse": (SMALL, {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))}),
    "operator": (SMALL, {"jac": rosen_der, "hess": rosen_operator}),
    "hessp": (SMALL, {"jac": rosen_der, "hessp": rosen_hess_prod}),
    "jac": (SMALL, {"jac": rosen_der}),
    "none": (SMALL, {}),
    "bfgs": (SMALL, {"jac": rosen_der, "hess": BFGS()}),
    "band": (LARGE, {"jac": rosen_der, "hessp": rosen_hess_prod}),
    "large-operator": (LARGE, {"jac": rosen_der, "hess": rosen_operator}),
    "large-hessp": (LARGE, {"jac": rosen_der, "hessp": rosen_hess_prod}),
    "large-jac": (LARGE, {"jac": rosen_der}),
    "large-paired": (LARGE, {"fun": rosen_with_gradient, "jac": True}),
    "large-cs": (LARGE, {"jac": rosen_der, "hess": "cs"}),
    "large-lambda": (LARGE, {"jac": rosen_der, "hessp": lambda x, v: rosen_hess_prod(x, v)}),
}

SUBPROBLEMS = {
    "easy": (np.diag([-1.0, 2.0, 3.0]), np.array([1.0, 1.0, 1.0]), 2.0),
    "hard": (np.diag([-1.0, 2.0, 3.0]), np.array([0.0, 1.0, 1.0]), 2.0),
}


# The first layout lacks the rest.


def bowl(x):
    """Its Hessian has two eigenvalues at the minimum, so that a solve takes few products."""
    return np.sum(np.cosh(x - 1) - 1) + np.sum(x - 1) ** 2 / (2 * len(x))


def bowl_der(x):
    return np.sinh(x - 1) + np.mean(x - 1)


def bowl_hess_prod(x, v):
    return np.cosh(x - 1) * v + np.mean(v)


def trough(x):
    """Only the sum of the first two variables matters."""
    return np.cosh(x[0] + x[1] - 1) + (x[2] - 3) ** 2


def slope_to_infinity(x):
    return np.cosh(x[0] - 2) + np.logaddexp(0, -x[1])


def box(n):
    """It holds the first variable down and the last one up."""
    return [(None, 0.9), *[(-5, 5)] * (n - 2), (1.5, None)]


BOUNDED = {
    f"bounded-{name}": (FITS[name][0], FITS[name][1] | {"bounds": box(FITS[name][0])})
    for name in ("dense", "sparse", "hessp", "jac", "none", "band", "large-hessp", "large-jac")
}

BOWLS = {
    "large-none": (LARGE, {"fun": bowl}),
    "large-bfgs": (LARGE, {"fun": bowl, "jac": bowl_der, "hess": BFGS()}),
}

DEGENERATE = {"singular": (3, {"fun": trough}), "runaway": (2, {"fun": slope_to_infinity})}

LAYOUTS = {
    "first": (FOLDER, FITS),
    "second": (FOLDER / "second", FITS | BOUNDED | BOWLS | DEGENERATE),
    "third": (FOLDER / "third", FITS | BOUNDED | BOWLS | DEGENERATE),
}


def write(layout):
    folder, fits = LAYOUTS[layout]
    results = {name: trustrw.solve_trs(*arguments) for name, arguments in SUBPROBLEMS.items()}
    results["sensitivity"] = results["hard"].sensitivity
    for name, (n, given) in fits.items():
        # Rosenbrock's Hessian is a band, which would travel as a matrix unless "rw" is asked for.
        options = {"subproblem": "rw"} if "large" in name else {}
        arguments = {"fun": rosen, "x0": np.full(n, 1.1)} | given
        results[name] = minimize(**arguments, method=trustrw, options=options)
    for name, result in results.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))

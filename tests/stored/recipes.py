"""How the pickles in this folder were made, by version 0.1.0 (commit ff30cf2).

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


def write():
    results = {name: trustrw.solve_trs(*arguments) for name, arguments in SUBPROBLEMS.items()}
    results["sensitivity"] = results["hard"].sensitivity
    for name, (n, given) in FITS.items():
        # Rosenbrock's Hessian is a band, which would travel as a matrix unless "rw" is asked for.
        options = {"subproblem": "rw"} if name.startswith("large") else {}
        arguments = {"fun": rosen, "x0": np.full(n, 1.1)} | given
        results[name] = minimize(**arguments, method=trustrw, options=options)
    for name, result in results.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))

"""How the pickles were made: here by version 0.1.0 (commit ff30cf2), in second/ by a01208f, in
third/ by 7473b3d, in fourth/ by d8d27fc, in plain1/ by the first version to store
plain data, and in fifth/ by c911b29.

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

EVERY_FIT = FITS | BOUNDED | BOWLS | DEGENERATE

LAYOUTS = {
    "first": (FOLDER, FITS),
    "second": (FOLDER / "second", EVERY_FIT),
    "third": (FOLDER / "third", EVERY_FIT),
    "fourth": (FOLDER / "fourth", EVERY_FIT),
    "plain1": (FOLDER / "plain1", EVERY_FIT),
    "fifth": (FOLDER / "fifth", EVERY_FIT),
}


# The first three layouts lack these.

CUT_SHORT = {
    "cut-learned": (SMALL, {"jac": rosen_der}),
    "cut-matrix": (SMALL, {"jac": rosen_der, "hessp": rosen_hess_prod}),
    "cut-bounded": (SMALL, {"jac": rosen_der, "bounds": box(SMALL)}),
    "cut-large": (LARGE, {"jac": rosen_der}),
    "cut-operator": (LARGE, {"jac": rosen_der, "hess": rosen_operator}),
}


def rounded_bowl(x):
    return np.sum((x.round(3) - 1) ** 2)


def interrupted():
    def interrupt(x):
        raise KeyboardInterrupt

    try:
        trustrw.trustrw(rosen, np.full(SMALL, 1.1), jac=rosen_der, callback=interrupt)
    except KeyboardInterrupt as error:
        return error.trustrw_result


def later_results():
    results = {
        name: trustrw.trustrw(rosen, np.full(n, 1.1), maxfev=3, **given)
        for name, (n, given) in CUT_SHORT.items()
    }
    fit = trustrw.trustrw(bowl, np.zeros(3), jac=bowl_der)
    return results | {
        "interrupted": interrupted(),
        "intervals": trustrw.profile_intervals(bowl, fit, jac=bowl_der),
        "multiple": 2 * fit.hess_inv,
        "large-eps": trustrw.trustrw(rounded_bowl, np.zeros(LARGE), eps=1e-3, maxiter=3),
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
    if layout not in ("first", "second", "third"):
        results |= later_results()
    for name, result in results.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))


def write_others(layout):
    """A report, and a fit whose run factorised a sparse matrix. The first two layouts keep that
    matrix's pattern."""
    results = {
        "report": trustrw.check_derivatives(rosen, [0.5, 2.0], jac=np.cos),
        "factorised-jac": trustrw.trustrw(rosen, np.linspace(0.9, 1.1, LARGE), jac=rosen_der),
    }
    for name, result in results.items():
        (LAYOUTS[layout][0] / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))

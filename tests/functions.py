"""Objectives for the optimizer's tests, each as keywords for `minimize`."""

import numpy as np
from scipy import optimize, sparse
from scipy.optimize import BFGS, SR1
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from trustrw import trustrw

FORMS = ["dense", "sparse", "operator", "hessp"]
BOTH = ["dense", "hessp"]


def solve(problem, form="dense", **changes):
    """Minimise, with the Hessian in the given form. Other keywords become options."""
    arguments = dict(problem)
    for name in ("fun", "x0", "jac", "hess", "hessp", "args", "callback", "tol", "bounds"):
        if name in changes:
            arguments[name] = changes.pop(name)
    hess = arguments.get("hess")
    if form == "sparse":
        arguments["hess"] = lambda x: sparse.csr_array(hess(x))
    elif form == "operator":
        arguments["hess"] = lambda x: aslinearoperator(hess(x))
    elif form == "hessp":
        arguments.update(hess=None, hessp=lambda x, v: hess(x) @ v)
    return optimize.minimize(**arguments, method=trustrw, options=changes)


class Counted:
    """A function that remembers where it was called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *rest):
        self.points.append(np.array(x))
        return self.function(x, *rest)

    @property
    def calls(self):
        return len(self.points)


def rosenbrock(n=2, times=1.0, plus=0.0):
    """From this start the minimum reached is the global one, at x = 1."""
    return {
        "fun": lambda x: times * optimize.rosen(x) + plus,
        "jac": lambda x: times * optimize.rosen_der(x),
        "hess": lambda x: times * optimize.rosen_hess(x),
        "x0": np.array([-1.2, 1.0]) if n == 2 else np.full(n, 0.5),
    }


def quadratic(matrix, centre, x0=None):
    return {
        "fun": lambda x: 0.5 * (x - centre) @ (matrix @ (x - centre)),
        "jac": lambda x: matrix @ (x - centre),
        "hess": lambda x: matrix,
        "x0": np.zeros(len(centre)) if x0 is None else x0,
    }


def with_spectrum(values, seed=0):
    q, _ = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))
    return (q * values) @ q.T


def laplacian(n, shift=0.0):
    return sparse.diags_array(
        [-1.0, 2 + shift, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )


def mesh(side, shift=0.0):
    """The five-point Laplacian of a square."""
    return sparse.csr_array(sparse.kronsum(laplacian(side, shift), laplacian(side)))


def shuffled(matrix, seed=0):
    order = np.random.default_rng(seed).permutation(matrix.shape[0])
    return sparse.csr_array(matrix[order][:, order])


def with_dense_rows(matrix, count):
    """A definite matrix with a border, as a random effect has with `count` covariates."""
    n = matrix.shape[0]
    design = sparse.hstack([sparse.eye_array(n), np.random.default_rng(0).normal(size=(n, count))])
    return sparse.csr_array(sparse.block_diag([matrix, np.eye(count)]) + 1e-3 * design.T @ design)


def anharmonic(matrix, strength=1e-4):
    """A convex problem whose Hessian has the pattern of `matrix`, and its minimiser."""
    answer = np.cos(np.arange(matrix.shape[0]) / 500) + 1
    load = matrix @ answer + strength * answer**3
    return {
        "fun": lambda x: x @ (matrix @ x / 2 + strength * x**3 / 4 - load),
        "jac": lambda x: matrix @ x + strength * x**3 - load,
        "hess": lambda x: matrix + sparse.diags_array(3 * strength * x * x),
        "x0": np.zeros(len(answer)),
    }, answer


def saddle(n, curvature=-1.0, start=0.0):
    """A double well along one hidden direction u, with its minima at f = −curvature²/4."""
    rng = np.random.default_rng(n)
    mirror = rng.standard_normal(n)
    mirror /= np.linalg.norm(mirror)
    values = np.linspace(1, 50, n)
    values[0] = curvature

    def reflect(v):
        return v - 2 * (mirror @ v) * mirror

    def jac(x):
        y = reflect(x)
        grad = values * y
        grad[0] += y[0] ** 3
        return reflect(grad)

    def hessp(x, v):
        w = reflect(v)
        product = values * w
        product[0] += 3 * reflect(x)[0] ** 2 * w[0]
        return reflect(product)

    y0 = np.full(n, start)
    y0[0] = 0
    return {
        "fun": lambda x: 0.5 * values @ reflect(x) ** 2 + reflect(x)[0] ** 4 / 4,
        "jac": jac,
        "hessp": hessp,
        "x0": reflect(y0),
    }


def as_matrix(problem):
    """The same problem with `hess` in place of `hessp`."""
    problem = dict(problem)
    hessp = problem.pop("hessp")
    return problem | {"hess": lambda x: np.array([hessp(x, unit) for unit in np.eye(len(x))])}


def logistic(data, labels):
    def hess(x):
        p = expit(data @ x)
        return (data.T * (p * (1 - p))) @ data

    return {
        "fun": lambda x: np.sum(np.logaddexp(0, data @ x) - labels * (data @ x)),
        "jac": lambda x: data.T @ (expit(data @ x) - labels),
        "hess": hess,
        "x0": np.zeros(data.shape[1], dtype=data.dtype),
    }


def logistic_data(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((rows, columns))
    truth = rng.standard_normal(columns) / np.sqrt(columns)
    return data, (rng.random(rows) < expit(data @ truth)).astype(float)


def newton(problem, x):
    """Plain Newton's method from near the minimum, as an independent answer."""
    for _ in range(20):
        x = x - np.linalg.solve(problem["hess"](x), problem["jac"](x))
    return x


APPROXIMATIONS = [None, "2-point", "3-point", "cs", BFGS(), SR1()]

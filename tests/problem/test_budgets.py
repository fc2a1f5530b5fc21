"""`maxfev` and `time_limit`."""

import numpy as np
import pytest
from functions import (
    Counted,
    laplacian,
    quadratic,
    rosenbrock,
    solve,
)
from scipy.optimize import rosen


@pytest.mark.parametrize("maxfev", range(1, 25))
def test_maxfev_returns_the_best_point(maxfev):
    fun = Counted(rosen)
    result = solve(rosenbrock(), fun=fun, maxfev=maxfev)
    assert (result.status, result.nfev, fun.calls) == (5, maxfev, maxfev)
    assert result.fun == rosen(result.x) == pytest.approx(min(map(rosen, fun.points)), rel=1e-14)


@pytest.mark.parametrize("maxfev", [1, 3, 12, 60])
def test_maxfev_counts_differences(maxfev):
    fun = Counted(rosen)
    result = solve({"fun": fun}, x0=[-1.2, 1], maxfev=maxfev)
    assert (result.status, fun.calls) == (5, maxfev)
    assert result.fun == rosen(result.x) <= rosen([-1.2, 1])


def test_the_time_limit_holds_inside_a_subproblem(monkeypatch):
    matrix = laplacian(3000, 1e-6)
    hessp = Counted(lambda x, v: matrix @ v)
    for module in (
        "_interface.minimize",
        "subproblem.workspace",
    ):  # a clock that ticks once a product
        monkeypatch.setattr(f"trustrw.{module}.monotonic", lambda: float(hessp.calls))
    problem = quadratic(matrix, np.ones(3000)) | {"hess": None, "hessp": hessp}
    result = solve(problem, time_limit=150.5, subproblem="rw")
    assert (result.status, hessp.calls) == (6, 151)
    assert result.fun < problem["fun"](problem["x0"])

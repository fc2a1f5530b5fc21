"""Our own arithmetic neither raises nor warns, whatever the size of f, g or a bound."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.scoreboard import run
from trustrw import trustrw

quietly = np.errstate(all="ignore")
every_form = pytest.mark.parametrize("form", ["hess", "hessp", "jac", "none"])


def fit(form, fun, jac, curvatures, x0, bounds):
    """The user's functions are silent, and any floating-point fault of ours would raise."""
    given = {
        "hess": {"jac": jac, "hess": lambda x: np.diag(curvatures(x))},
        "hessp": {"jac": jac, "hessp": lambda x, v: curvatures(x) * v},
        "jac": {"jac": jac},
        "none": {},
    }
    functions = {name: quietly(each) for name, each in (given[form] | {"fun": fun}).items()}
    with np.errstate(all="raise"):
        return minimize(x0=x0, bounds=bounds, method=trustrw, options={"maxiter": 400}, **functions)


@every_form
@pytest.mark.parametrize("floor", [0, 1e-12, 1e-100, 1e-160, 1e-300, np.finfo(float).tiny, 5e-324])
@pytest.mark.parametrize("n", [2, 25])
def test_rates_over_a_tiny_floor_are_found_from_far_above(n, floor, form):
    counts, x0 = 2.0 + np.arange(n) % 4, 700.0 * (1 + np.arange(n) % 7)
    functions = (
        lambda p: np.sum(p - counts * np.log(p)),
        lambda p: 1 - counts / p,
        lambda p: counts / p / p,
    )
    result = fit(form, *functions, x0, [(floor, None)] * n)
    assert result.success and result.x == pytest.approx(counts, rel=1e-5)


@every_form
@pytest.mark.parametrize("bounds", [None, [(-1e308, 1e308)] * 2], ids=["free", "bounded"])
@pytest.mark.parametrize(
    ("height", "width"),
    [(1e300, 1), (1e300, 1e40), (1e150, 1e150), (1e150, 1e-40), (1e-300, 1), (1e-150, 1e-150)],
)
def test_extreme_units_end_in_the_answer_or_a_failure(height, width, bounds, form):
    best = np.array([1.0, 2.0])
    functions = (
        lambda x: height * np.sum(np.cosh(x / width - best)),
        lambda x: height * np.sinh(x / width - best) / width,
        lambda x: height * np.cosh(x / width - best) / width / width,
    )
    result = fit(form, *functions, -width * best, bounds)
    assert result.fun <= functions[0](-width * best)
    assert not result.success or result.x / width == pytest.approx(best, rel=1e-4)
    overflows = width == 1e-150 and form in ("jac", "none")  # at every trial step
    assert result.success or (overflows and result.status == 7), result.message


def test_a_secant_model_of_no_length_raises_nothing():
    outcome = run("faults/70946")  # right, if it follows the variance's collapse
    assert outcome.verdict == "right", outcome


def test_a_trial_and_the_callback_keep_the_callers_handling_of_errors():
    seen = []

    def note(*_):
        seen.append(np.geterr()["over"])

    with np.errstate(over="raise"):
        trustrw(
            lambda x: note() or x @ x, [1.0], jac=lambda x: note() or 2 * x,
            hess=lambda x: [[2.0]], callback=note, gtol=1e-8,
        )  # fmt: skip
    assert len(seen) >= 5 and set(seen) == {"raise"}

"""From Python 3.14, a callback's annotations may name things that exist only for a type checker."""

import sys
from functools import partial
from typing import TYPE_CHECKING

import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

from trustrw import trustrw

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy.optimize import OptimizeResult

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are not yet lazy")


def through_scipy(callback):
    return minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=trustrw, callback=callback)


def through_jax(callback):
    pytest.importorskip("jax")
    from trustrw.jax import minimize

    return minimize(lambda x: (x - 2) ** 4 + x**2, 0.0, callback=callback)


@pytest.mark.parametrize("fit", [through_scipy, through_jax])
@pytest.mark.parametrize("form", ["x", "result", "partial", "object"])
def test_a_callback_is_called_in_its_own_form(fit, form):
    seen = []

    def of_x(x: NDArray[float]) -> None:
        seen.append(x)

    def of_result(intermediate_result: OptimizeResult) -> None:
        seen.append(intermediate_result.x)

    class Recorder:
        def __call__(self, intermediate_result: OptimizeResult | None) -> None:
            of_result(intermediate_result)

    forms = {"x": of_x, "result": of_result, "partial": partial(of_result), "object": Recorder()}
    result = fit(forms[form])
    assert result.success and len(seen) == result.nit
    assert_allclose(seen[-1], result.x, rtol=1e-6)

"""Intervals of a straight line in JAX and in PyTorch, whose ends are known."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trustrw import profile_intervals

T, Y = np.arange(5.0), np.array([1.0, 3, 4, 8, 9])
DESIGN = np.c_[np.ones(5), T]
BEST, COVARIANCE = np.linalg.lstsq(DESIGN, Y)[0], np.linalg.inv(DESIGN.T @ DESIGN)
HALF = 1.959964 * np.sqrt(COVARIANCE.diagonal())
AT_TEN, ERROR_AT_TEN = BEST @ [1, 10], np.sqrt([1, 10] @ COVARIANCE @ [1, 10])


def assert_predicts(result, of):
    assert result.standard_errors(of=of) == pytest.approx(ERROR_AT_TEN, rel=2e-3)
    found = result.profile_intervals(of=of)
    assert_allclose(
        [*found.lower, *found.upper], AT_TEN + 1.959964 * ERROR_AT_TEN * np.r_[-1, 1], rtol=1e-3
    )


def test_jax():
    jnp = pytest.importorskip("jax.numpy")
    from trustrw.jax import minimize

    def loss(params, y):
        return jnp.sum((params["a"] + params["b"][0] * T - y) ** 2) / 2

    result = minimize(loss, {"a": 0.0, "b": jnp.zeros(1), "count": 3}, (Y,))
    found = pickle.loads(pickle.dumps(result.profile_intervals()))
    assert_allclose([found.upper["a"], found.upper["b"][0]], BEST + HALF, rtol=1e-3)
    assert found.lower["count"] is None and "params['b'][0]" in str(found)
    assert np.isnan(result.profile_intervals(indices=1, level=0.5).lower["a"])
    assert_predicts(result, lambda params: params["a"] + 10 * params["b"][0])

    with pytest.raises(ValueError, match=r"call result\.profile_intervals"):
        profile_intervals(loss, result, (Y,))
    flat = profile_intervals(lambda x: np.sum((DESIGN @ x - Y) ** 2).astype("f4") / 2, result)
    assert_allclose(flat.lower, BEST - HALF, rtol=2e-3)
    with pytest.raises(RuntimeError, match="left behind"):
        pickle.loads(pickle.dumps(result)).profile_intervals()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch(dtype):
    torch = pytest.importorskip("torch")
    from trustrw.torch import minimize

    model = torch.nn.Linear(1, 1, dtype=getattr(torch, dtype))
    t, y = (torch.tensor(each[:, None]).to(model.bias) for each in (T, Y))

    def closure():
        return ((model(t) - y) ** 2).sum() / 2

    result = minimize(closure, model.named_parameters())
    found = result.profile_intervals()
    assert_allclose(
        [found.lower["bias"].item(), found.lower["weight"].item()], BEST - HALF, rtol=2e-3
    )
    assert "params['weight'][0, 0]" in str(found)
    assert_predicts(result, lambda: model(10 + t[:1])[0, 0])
    assert_predicts(result, lambda params: (params["bias"] + 10 * params["weight"]).sum())
    assert result.standard_errors(of=lambda: model.bias) == pytest.approx(HALF[0] / 1.96, rel=2e-3)
    assert [model.weight.item(), model.bias.item()] == pytest.approx(result.x, rel=1e-7)
    with pytest.raises(ValueError, match=r"call result\.profile_intervals"):
        profile_intervals(closure, result)

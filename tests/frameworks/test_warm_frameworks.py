"""Time steps of a JAX or a PyTorch model keep the Hessian's pattern and factor."""

import numpy as np
import pytest
from functions import mesh
from numpy.testing import assert_allclose

from trustrw._curvature.assembly import Assembly

SIDE = 50


def energy(u, load):
    """That of `mesh`, for either framework's arrays."""
    coupling = (u[1:] * u[:-1]).sum() + (u[:, 1:] * u[:, :-1]).sum()
    return (2 * u**2 + 1e-4 * u**4 / 4 - load * u).sum() - coupling


def check_steps(advance, monkeypatch):
    """`advance(u, load, options)` gives a result. Each pays for checking the derivatives."""
    u, options, calls = np.zeros((SIDE, SIDE)), {}, []
    for time in range(4):
        answer = 1 + np.sin(np.arange(SIDE**2) / 400 + time / 10)
        load = mesh(SIDE) @ answer + 1e-4 * answer**3
        result = advance(u, load.reshape(u.shape), options)
        assert result.success
        assert_allclose(result.x, answer, atol=1e-6)
        u, options = result.x.reshape(u.shape), {"hess_inv0": result.hess_inv}
        calls.append(result.njev + result.nhessp)
        monkeypatch.setattr(Assembly, "rows_of", lambda *_: pytest.fail("the pattern was sought"))
    assert max(calls[1:]) < 0.85 * calls[0]


@pytest.mark.parametrize("second_derivatives", [True, False])
def test_jax(second_derivatives, monkeypatch):
    pytest.importorskip("jax")
    from jax_models import enable_x64

    from trustrw.jax import minimize

    def advance(u, load, options):
        return minimize(energy, u, (load,), options=options, second_derivatives=second_derivatives)

    with enable_x64():
        check_steps(advance, monkeypatch)


@pytest.mark.parametrize("second_derivatives", [True, False])
def test_torch(second_derivatives, monkeypatch):
    torch = pytest.importorskip("torch", reason="only `make torch` installs PyTorch")
    from trustrw.torch import minimize

    def advance(start, load, options):
        u, load = torch.tensor(start, requires_grad=True), torch.tensor(load)
        keywords = {"options": options, "second_derivatives": second_derivatives}
        return minimize(lambda: energy(u, load), [u], **keywords)

    check_steps(advance, monkeypatch)

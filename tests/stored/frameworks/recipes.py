"""How the pickles were made, with JAX 0.10 and PyTorch 2.13: here by commit a01208f, in third/
by 7473b3d, in fourth/ by d8d27fc, and in plain1/ by the first version to store plain data.

They stand for files that users already have, so a later version must not write them again.
Each is a fit of Σ exp(w) − RATES·w + 2 (b − 3)², whose Hessian at the minimum is diagonal.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
CAP = 1.0

# The length of w, whether w ≤ CAP, and whether standard_errors() was called before pickling.
FITS = {
    "matrix": (3, False, False),
    "bounded": (3, True, False),
    "products": (130, False, False),
    "large": (1001, False, False),
    "large-bounded": (1001, True, False),
    "large-asked": (1001, False, True),
}


def rates(n):
    return 2.0 + np.arange(n) % 3


def fit_jax(n, bounds):
    import jax

    from trustrw.jax import minimize

    def loss(p):
        return (jax.numpy.exp(p["w"]) - rates(n) * p["w"]).sum() + 2 * (p["b"] - 3) ** 2

    with jax.enable_x64():
        return minimize(loss, {"b": 0.0, "count": 7, "w": np.zeros(n)}, bounds=bounds)


def fit_torch(n, bounds):
    import torch

    from trustrw.torch import minimize

    b, w = (torch.zeros(shape, dtype=torch.float64, requires_grad=True) for shape in ((), n))

    def closure():
        return (w.exp() - torch.tensor(rates(n)) * w).sum() + 2 * (b - 3) ** 2

    return minimize(closure, {"b": b, "count": torch.tensor(7), "w": w}, bounds=bounds)


def write(folder):
    import jax

    for framework, fit in (("jax", fit_jax), ("torch", fit_torch)):
        for name, (n, bounded, asked) in FITS.items():
            result = fit(n, (None, {"w": CAP}) if bounded else None)
            with jax.enable_x64():
                if asked:
                    result.standard_errors()
                packed = lzma.compress(pickle.dumps(result, protocol=4))
            (folder / f"{framework}-{name}.pickle.xz").write_bytes(packed)

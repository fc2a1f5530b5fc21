"""SciPy's convention: options, the callback, the result and its `hess_inv`."""

"""Fits that libraries really make, caught at their calls of SciPy's optimizers."""

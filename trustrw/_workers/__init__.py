"""Calling a function at many points at once, through SciPy's option `workers`."""

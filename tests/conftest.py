from importlib.util import find_spec

from cutest_runs.solvers import _import_galahad

# OpenMP reads the settings that GALAHAD needs only once, and PyTorch would load it first.
if find_spec("galahad"):
    _import_galahad("tru")

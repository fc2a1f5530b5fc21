"""Norms for the trust region, each of which poses the subproblem to a solver in its own way."""

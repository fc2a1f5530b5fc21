"""Derivatives beyond what the user gives: the sources of curvature, and the checks on them."""

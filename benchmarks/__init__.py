"""Benchmarks beyond `cutest_runs`. Run each from the checkout, as `python -m benchmarks.NAME`."""

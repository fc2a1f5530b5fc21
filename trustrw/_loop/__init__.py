"""The iteration: a model in a metric, a step within a region, and a trial on the real function."""

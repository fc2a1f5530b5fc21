"""Whether a point is a minimum. A success must survive an attempt to refute it."""

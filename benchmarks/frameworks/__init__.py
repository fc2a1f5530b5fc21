"""`trustrw.jax` and `trustrw.torch` beside hand-written wrappers and the frameworks' own peers."""

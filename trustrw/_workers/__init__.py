"""Calling a function at many points at once, through SciPy's option `workers`."""

from .option import as_map
from .task import Answer, Map, Task

__all__ = ["Answer", "Map", "Task", "as_map"]

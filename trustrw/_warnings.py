"""Warnings that point at the user's line, however deep the call that gives them."""

import sys
from types import FrameType
from warnings import warn

from scipy.optimize import OptimizeWarning


def warn_user(message: str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("trustrw.", "scipy.optimize.")):
        frame, level = frame.f_back, level + 1
    warn(message, OptimizeWarning, stacklevel=level)

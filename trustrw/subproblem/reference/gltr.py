"""GLTR (thesis §3.2): solve on the Krylov space of g, and grow it until the residual is small."""

from ..rw import RW
from ..step import Accuracy, Step
from .base import Reference


def generalised_lanczos(rw: RW, radius: float, accuracy: Accuracy, limit: int) -> Step:
    """The minimiser on at most `limit` vectors, which is RW's until it checks the curvature."""
    rw.limit = limit
    return rw.solve(radius, accuracy._replace(certify=False))


class Method(Reference):
    """Hard case 2 is invisible from this space. There the step is stationary, and uncertified."""

    def attempt(self, radius: float, accuracy: Accuracy) -> Step:
        found = generalised_lanczos(self.rw, radius, accuracy, self.limit)
        self.hess_norm = max(self.hess_norm, self.rw.basis.hess_norm)
        step = self.measure(found.x, found.multiplier, "easy" if found.multiplier else "interior")
        return self.certify(step, radius, accuracy)

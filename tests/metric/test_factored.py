"""The metric of a sparse factor."""

import numpy as np
import pytest
from functions import mesh
from numpy.testing import assert_allclose

from trustrw._metric.factored import Factored
from trustrw.subproblem.hessian import as_hessian
from trustrw.subproblem.plan import choose_factoriser
from trustrw.subproblem.workspace import Workspace


@pytest.mark.parametrize("is_whole", [True, False])
def test_its_norm_is_the_inverse_of_its_preconditioner(is_whole):
    rng, matrix = np.random.default_rng(0), mesh(10)
    hessian, scale = as_hessian(matrix, Workspace(100), "hess"), rng.uniform(0.5, 2, 100)
    free = np.flatnonzero(is_whole | (rng.random(100) < 0.7))
    face = hessian if is_whole else hessian.restricted(free)
    factor = choose_factoriser(face.with_scale(scale[free]))(0.3)
    first, (v, *steps) = Factored(factor, scale, np.zeros(100)), rng.standard_normal((4, 100))
    taught = first.updated([(step, matrix @ step) for step in steps], 8)
    for metric in (first, taught):
        assert_allclose(metric.hessian_times(metric.precondition(v)), v)
    assert_allclose(taught.precondition(matrix @ steps[-1]), steps[-1])

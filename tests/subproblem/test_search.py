"""The thesis's techniques for maximising k(t), each on its own and then together."""

import numpy as np
import pytest
from spectra import optimal_value

from trustrw.subproblem import search
from trustrw.subproblem.tridiagonal import TridiagonalCurve


class EigenpairsOnly(TridiagonalCurve):
    def shortcut(self, point):
        return None


def make(seed, coupling=1.0, kind=TridiagonalCurve):
    """A curve and its maximum. A weak `coupling` hides the lowest eigenvector: the hard case."""
    rng = np.random.default_rng(seed)
    diagonal, off_diagonal = rng.uniform(1, 4, 8), rng.uniform(0.2, 1, 7)
    diagonal[-1], off_diagonal[-1] = -2, coupling
    matrix = np.diag(diagonal) + np.diag(off_diagonal, 1) + np.diag(off_diagonal, -1)
    return kind(diagonal, off_diagonal), 2 * optimal_value(matrix, np.eye(8)[0], 1, equality=True)


def smooth():
    """Points on both sides of a smooth maximum, and the t of that maximum."""
    curve = TridiagonalCurve(np.array([0.5, 1.0, 2.0]), np.array([0.7, 0.4]))
    best = search.maximise_k(curve, curve.near_pole(), 1e-14, 1e-14)
    top = best.eigenvalue - best.x[0]
    return [curve.at(top + offset, None) for offset in (-0.2, 0.3, -0.1, 0.15)], top, best.q


def test_a_point_is_the_same_from_t_or_from_its_eigenvalue():
    curve, _ = make(0)
    first = curve.at(-3.0, None)
    second = curve.at_eigenvalue(first.eigenvalue)
    assert (second.t, second.k, second.slope) == pytest.approx((first.t, first.k, first.slope))
    assert curve.at_eigenvalue(curve.lowest() + 0.01) is None


def test_triangle_interpolation_meets_both_tangents_above_the_maximum():
    (bad, good, *_), _, k_max = smooth()
    t = search.triangle_interpolation(bad, good)
    assert bad.k + bad.slope * (t - bad.t) == pytest.approx(good.k + good.slope * (t - good.t))
    assert bad.k + bad.slope * (t - bad.t) > k_max


def test_vertical_cut_narrows_the_bracket_and_keeps_the_maximum():
    (bad, good, *_), top, _ = smooth()
    assert top < search.vertical_cut(bad, good) < good.t


def test_bracketing_newton_moves_uphill_inside_the_bracket():
    (bad, good, *_), _, _ = smooth()
    for point in (bad, good):
        assert bad.t < search.bracketing_newton(point, bad.t, good.t) < good.t


def test_polynomial_interpolation_beats_linear_and_never_extrapolates():
    points, top, _ = smooth()
    linear = search.inverse_linear_interpolation(*points[2:], 1.0)
    polynomial = search.inverse_polynomial_interpolation(points, 1.0)
    assert abs(polynomial - top) < abs(linear - top) / 10 < 0.01
    assert np.isnan(search.inverse_polynomial_interpolation(points[::2], 1.0))


@pytest.mark.parametrize("kind", [TridiagonalCurve, EigenpairsOnly])
@pytest.mark.parametrize("coupling", [1.0, 1e-4, 1e-9, 0.0])
@pytest.mark.parametrize("seed", range(5))
def test_the_search_closes_the_duality_gap(kind, coupling, seed):
    curve, k_max = make(seed, coupling, kind)
    best = search.maximise_k(curve, [curve.at(curve.lowest(), None)], 1e-9, 1e-9)
    assert best.q == pytest.approx(k_max, rel=1e-8)
    assert np.linalg.norm(best.x) == pytest.approx(1)
    assert best.residual <= 1e-9

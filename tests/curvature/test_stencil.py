"""Finite differences along a direction, against known derivatives."""

import numpy as np
import pytest
from numpy.random import default_rng

from trustrw._curvature.kinds import choose_curvature
from trustrw._curvature.stencil import ForwardStencil, GradientStencil, ValueStencil
from trustrw._problem.box import Box, Space
from trustrw._problem.objective import Objective
from trustrw._problem.point import Noise
from trustrw.subproblem.workspace import Workspace

KINDS = [ValueStencil, GradientStencil, ForwardStencil]
every_kind = pytest.mark.parametrize("kind", KINDS)

X = np.array([0.5, -0.3])
DIRECTIONS = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, -2.0]])
TILT = np.array([1.56, 0.88])  # X is near the minimiser, where curvature matters beside the slope


def fun(x):
    return np.exp(x).sum() + x[0] * x[1] / 4 - TILT @ x


def jac(x):
    return np.exp(x) + x[::-1] / 4 - TILT


def hess(x):
    return np.diag(np.exp(x)) + np.array([[0, 0.25], [0.25, 0]])


def search(kind, fun, jac, x, directions, bounds=None, noise=0.0, careful=False, longest=np.inf):
    """A sample for each direction, and the points that the search evaluated."""
    points = []

    def recorded(function):
        return lambda x: points.append(x) or function(x)

    box = Box(*np.array(bounds, dtype=float).T) if bounds else Space()
    gradient = None if kind is ValueStencil else recorded(jac)
    objective = Objective(recorded(fun), gradient, (), box, Workspace(len(x)))
    point = choose_curvature(objective, None, None, x).point(x, f := fun(x), Noise(noise, f, x))
    if kind is ValueStencil:
        stencil = kind(objective, x, point.levels, careful)
    else:
        stencil = kind(objective, point, careful)
    points.clear()
    return stencil.search_along((each, longest) for each in directions), np.array(points)


def assert_accurate(kind, sample, units=1.0, height=1.0, slope=1e-4, curvature=1e-2):
    """A step s has the slope gᵀs, which only values need measure, and the curvature sᵀHs."""
    step = sample.step / units
    assert not sample.flat
    assert sample.curvature / height / (step @ hess(X) @ step) == pytest.approx(1, abs=curvature)
    if kind is ValueStencil:
        assert sample.slope / height / (jac(X) @ step) == pytest.approx(1, abs=slope)


@every_kind
@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("length", [1e-10, 1e-5, 1.0, 30.0])
def test_derivatives_are_accurate_from_any_first_step(length, careful, kind):
    samples, _ = search(kind, fun, jac, X, length * DIRECTIONS, careful=careful)
    for sample, direction in zip(samples, DIRECTIONS, strict=True):
        assert_accurate(kind, sample)
        cosine = sample.step @ direction / np.linalg.norm(sample.step) / np.linalg.norm(direction)
        assert abs(cosine) == pytest.approx(1)


@every_kind
@pytest.mark.parametrize("height", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("units", [[1e-7, 1e9], [1e12, 1e-3]], ids=str)
def test_the_step_adapts_to_the_units(units, height, kind):
    units, quietly = np.array(units), np.errstate(over="ignore")
    scaled = quietly(lambda x: height * fun(x / units))
    gradient = quietly(lambda x: height * jac(x / units) / units)
    with np.errstate(all="ignore"):  # as in a run
        samples, _ = search(kind, scaled, gradient, X * units, np.eye(2))
    for sample in samples:
        assert_accurate(kind, sample, units, height)


@every_kind
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("gap", [0.0, 1e-12])
def test_differences_are_one_sided_at_a_bound(gap, side, kind):
    bounds = [sorted([X[0] - side * gap, X[0] + side]), (-1, 1)]
    (sample,), points = search(kind, fun, jac, X, [np.array([1e-5, 0])], bounds)
    assert_accurate(kind, sample)
    assert side * sample.step[0] > 0 and (side * (points[:, 0] - X[0]) > 0).all()


@every_kind
def test_the_step_fits_in_a_narrow_box(kind):
    bounds = [(X[0] - 1e-4, X[0] + 1e-4), (-1, 1)]
    (sample,), _ = search(kind, fun, jac, X, DIRECTIONS[:1], bounds)
    assert_accurate(kind, sample)
    assert abs(sample.step[0]) < 1e-4


@every_kind
def test_differences_are_one_sided_at_the_edge_of_the_domain(kind):
    def restricted(function):
        return lambda x: function(x) * (1 if x[0] <= X[0] else np.nan)

    (sample,), _ = search(kind, restricted(fun), restricted(jac), X, [np.array([1e-5, 0])])
    assert_accurate(kind, sample)
    assert sample.step[0] < 0


def noisy(function, size, rng):
    return lambda x: (exact := function(x)) + size * rng.normal(size=np.shape(exact))


@pytest.mark.parametrize("size", [1e-11, 1e-9])
def test_measured_noise_lengthens_the_step(size):
    first = [np.array([1e-7, 0.0])]
    (exact,), _ = search(ValueStencil, fun, None, X, first)
    for rng in map(default_rng, range(5)):
        (sample,), _ = search(ValueStencil, noisy(fun, size, rng), None, X, first, noise=4 * size)
        assert_accurate(ValueStencil, sample, slope=1e-2, curvature=0.05)
        assert abs(sample.step[0]) > 10 * abs(exact.step[0])


@pytest.mark.parametrize(("kind", "size"), list(zip(KINDS, [1e-9, 1e-7, 1e-7], strict=True)))
def test_the_search_mostly_rises_above_unmeasured_noise(kind, size):
    """At the first step, noise swamps the curvature. A sample may fit by chance."""
    accurate = 0
    for rng in map(default_rng, range(20)):
        functions = noisy(fun, size, rng), noisy(jac, size, rng)
        (sample,), _ = search(kind, *functions, X, [np.array([1e-7, 0.0])])
        accurate += abs(sample.curvature / (sample.step @ hess(X) @ sample.step) - 1) < 0.1
    assert accurate >= 14


@every_kind
def test_only_an_idle_variable_is_flat(kind):
    functions = lambda x: fun(x[:2]), lambda x: np.append(jac(x[:2]), 0)
    samples, points = search(kind, *functions, np.append(X, 2.0), np.eye(3))
    assert [sample.flat for sample in samples] == [False, False, True]
    assert samples[2].slope == samples[2].curvature == 0
    assert abs(points[:, 2]).max() > 1e12  # it might have been a variable in large units


@every_kind
def test_the_step_is_no_longer_than_allowed(kind):
    (sample,), points = search(kind, lambda x: 1.0, np.zeros_like, X, DIRECTIONS[:1], longest=50)
    assert sample.flat and 50 <= abs(points - X).max() <= 100.001


@every_kind
def test_negative_curvature_keeps_its_sign(kind):
    (sample,), _ = search(kind, lambda x: -fun(x), lambda x: -jac(x), X, DIRECTIONS[2:])
    assert_accurate(kind, sample, height=-1)


def test_a_linear_function_has_a_slope_and_is_not_flat():
    (sample,), _ = search(ValueStencil, lambda x: 1 + 3 * x[0], None, X, DIRECTIONS[:1])
    assert not sample.flat and sample.slope / sample.step[0] == pytest.approx(3)
    assert abs(sample.curvature) < 1e-6 * abs(sample.slope)


@pytest.mark.parametrize(("kind", "calls"), list(zip(KINDS, [4, 2, 1], strict=True)))
def test_a_good_first_step_costs_one_stencil(kind, calls):
    found, _ = search(kind, fun, jac, X, 1e-12 * DIRECTIONS)
    samples, points = search(kind, fun, jac, X, [sample.step for sample in found])
    assert len(points) == calls * len(DIRECTIONS)
    for sample in samples:
        assert_accurate(kind, sample)

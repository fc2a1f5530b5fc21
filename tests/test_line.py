"""Searches along a line, on functions of the step length whose shape is known."""

from math import inf

import pytest

from trustrw._line import Ray, strides


def recorded(change, known=None):
    """A ray, and a list that gains each length at which it is evaluated."""
    lengths = []
    return Ray(lambda t: lengths.append(t) or change(t), known), lengths


def parabola(t):
    """Its minimiser is 4, and it is back at zero at 8."""
    return t * (t - 8)


def outcomes(stops):
    return [(outcome.name, length, before) for outcome, length, before in stops]


def step_at(edge):
    return lambda t: float(t >= edge)


def has_risen(near, middle, far):
    return middle > near


def never(near, far):
    return False


@pytest.mark.parametrize(
    ("first", "last", "factor", "expected"),
    [
        (1, 20, 4, [1, 4, 16, 20]),
        (1, 16, 4, [1, 4, 16]),
        (5, 2, 4, [5]),
        (8, 1, 0.5, [8, 4, 2, 1]),
        (8, 1.5, 0.5, [8, 4, 2]),
        (1, 3, 0.5, [1]),
    ],
)
def test_strides_expand_to_the_limit_or_backtrack_above_it(first, last, factor, expected):
    assert list(strides(first, last, factor)) == expected


@pytest.mark.parametrize(("last", "factor"), [(inf, 2.0), (0.0, 0.5)])
def test_strides_with_no_limit_are_finitely_many(last, factor):
    lengths = list(strides(1.0, last, factor))
    assert 10 < len(lengths) < 200 and lengths == [factor**k for k in range(len(lengths))]


def test_no_length_is_evaluated_twice():
    ray, lengths = recorded(parabola, {2.0: -1.0})
    assert [ray(t) for t in (0.0, 1.0, 2.0, 1.0)] == [0, -7, -1, -7]
    assert lengths == [1.0]


def test_a_scan_tells_a_decrease_from_an_increase_and_from_the_domains_edge():
    ray = Ray(lambda t: parabola(t) if t < 20 else inf)
    stops = ray.scan([0.01, 1, 8, 10, 30], 1, 1)
    assert outcomes(stops) == [("FALLS", 1, 0.01), ("RISES", 10, 8), ("EDGE", 30, 10)]


@pytest.mark.parametrize(("fall", "rise", "lengths"), [(7, 8, [4, 9]), (6, 9, [1, 4]), (16, 9, [])])
def test_a_scan_needs_a_change_beyond_its_threshold(fall, rise, lengths):
    assert [stop[1] for stop in Ray(parabola).scan([1, 4, 9], fall, rise)] == lengths


def test_a_scan_stops_only_at_what_was_asked_for():
    ray = Ray(parabola)
    increase = next(ray.scan([10], 0, 0))[0]
    assert outcomes(ray.scan([1, 4, 9], 0, 0, [increase])) == [("RISES", 9, 4)]


def test_a_scan_evaluates_nothing_beyond_its_first_stop():
    ray, lengths = recorded(parabola)
    next(ray.scan([0.01, 0.1, 1, 2, 4], 1, 1))
    assert lengths == [0.01, 0.1, 1]


def test_bisection_halves_the_bracket_with_each_value():
    ray, lengths = recorded(step_at(0.3), {1.0: 1.0})
    assert ray.bisect(0.0, 1.0, has_risen, never, 4) == (0.25, 0.3125)
    assert lengths == [0.5, 0.25, 0.375, 0.3125]


@pytest.mark.parametrize("edge", [3e-9, 0.7, 2e8])
def test_bisection_of_many_decades_is_geometric(edge):
    near, far = Ray(step_at(edge)).bisect(1e-12, 1e12, has_risen, never, 16)
    assert near < edge <= far < 1.01 * near


def test_bisection_ends_once_its_test_is_met():
    bracket = Ray(lambda t: t).bisect(0.0, 8.0, lambda a, b, c: b > 2.5, lambda a, c: c - a <= 1)
    assert bracket == (2, 3)


def test_an_extension_ends_at_the_last_decrease():
    ray, lengths = recorded(parabola)
    assert ray.extend(1, [2, 4, 8, 16], 2) == 4 and 16 not in lengths
    assert ray.extend(4, [8, 16], 2) == 4 and ray.extend(1, [], 2) == 1


def test_an_extension_needs_sufficient_decrease():
    assert Ray(parabola).extend(1, [2, 3, 4], 2, 0, 2) == 3  # the decreases are 5, 3 and 1


@pytest.mark.parametrize(("steepest", "expected"), [(2, 4), (100, 16)])
def test_an_extension_stops_before_the_slope_steepens(steepest, expected):
    ray = Ray(lambda t: -t - 50 * max(t - 4, 0))
    assert ray.extend(1, [2, 4, 8, 16], steepest) == expected


@pytest.mark.parametrize(("flattest", "expected"), [(0.5, 8), (0, 16)])
def test_an_extension_stops_after_the_slope_flattens(flattest, expected):
    ray = Ray(lambda t: -min(t, 4) - t / 64)
    assert ray.extend(1, [2, 4, 8, 16], 2, flattest) == expected


def test_an_extension_stays_in_the_domain():
    assert Ray(lambda t: -t if t < 5 else inf).extend(1, [2, 4, 8], 2) == 4

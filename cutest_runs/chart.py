"""A performance profile as SVG."""

import math
from collections.abc import Iterator

from .svg import CENTRED, FLUSH_RIGHT, HEADING, line, picture, stroke, text

HEIGHT = 360
LEFT, RIGHT, TOP, BOTTOM = 60, 470, 40, 305  # the edges of the plot


def profile_svg(title: str, factors: dict[str, list[float]], problems: int) -> str:
    """Draw the share of ``problems`` that each solver solves within a factor of the best."""
    largest = max((each[-1] for each in factors.values() if each), default=1)
    octaves = math.floor(math.log2(largest)) + 1
    parts = [
        text(LEFT, 22, f"{title}, {problems} problems", HEADING),
        *_axes(octaves),
    ]
    for place, (solver, each) in enumerate(factors.items()):
        y = TOP + 10 + 22 * place
        parts += [
            _curve(solver, _staircase(each, problems, octaves)),
            _curve(solver, f"M{RIGHT + 12} {y}h32"),
            text(RIGHT + 50, y + 4, solver),
        ]
    return picture(f"Performance profile: {title}", HEIGHT, parts)


def _axes(octaves: int) -> Iterator[str]:
    for percent in range(0, 101, 20):
        y = _height(percent / 100)
        yield line(f"M{LEFT} {y:.1f}H{RIGHT}")
        yield text(LEFT - 6, y + 4, f"{percent}%", FLUSH_RIGHT)
    for octave in range(0, octaves + 1, math.ceil(octaves / 8)):
        x = _across(octave / octaves)
        yield line(f"M{x:.1f} {TOP}V{BOTTOM}")
        yield text(x, BOTTOM + 18, str(2**octave), CENTRED)
    yield text((LEFT + RIGHT) / 2, BOTTOM + 42, "within this factor of the best solver", CENTRED)
    yield text(-(TOP + BOTTOM) / 2, 14, "problems solved", f'{CENTRED} transform="rotate(-90)"')


def _staircase(factors: list[float], problems: int, octaves: int) -> str:
    steps = (
        f"H{_across(math.log2(factor) / octaves):.1f}V{_height(solved / problems):.1f}"
        for solved, factor in enumerate(factors, 1)
    )
    return f"M{LEFT} {BOTTOM}{''.join(steps)}H{RIGHT}"


def _across(share: float) -> float:
    return LEFT + share * (RIGHT - LEFT)


def _height(share: float) -> float:
    return BOTTOM - share * (BOTTOM - TOP)


def _curve(solver: str, path: str) -> str:
    colour, dashes = stroke(solver)
    style = f'stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
    return f'<path d="{path}" fill="none" {style}/>'

"""A performance profile as SVG, which serves inline or as a file of its own."""

import math
from collections.abc import Iterator
from html import escape

WIDTH, HEIGHT = 640, 360
LEFT, RIGHT, TOP, BOTTOM = 60, 470, 40, 305  # the edges of the plot

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a dash for each peer.
STROKES = {
    "trustrw-hess": ("#0072b2", "none"),
    "trustrw-hessp": ("#d55e00", "none"),
    "trust-krylov": ("#009e73", "7 3"),
    "trust-exact": ("#000000", "2 3"),
    "trust-ncg": ("#56b4e9", "4 2"),
    "Newton-CG": ("#777777", "10 3 2 3"),
    "L-BFGS-B": ("#777777", "1 2"),
    "galahad-direct": ("#cc79a7", "12 3"),
    "galahad-iterative": ("#e69f00", "7 3 2 3"),
}


def profile_svg(title: str, factors: dict[str, list[float]], problems: int) -> str:
    """Draw the share of ``problems`` that each solver solves within a factor of the best."""
    largest = max((each[-1] for each in factors.values() if each), default=1)
    octaves = math.floor(math.log2(largest)) + 1
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" '
        'role="img" font-family="sans-serif" font-size="13">',
        f"<title>Performance profile: {escape(title)}</title>",
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>',
        _text(LEFT, 22, f"{title}, {problems} problems", 'font-weight="bold" font-size="15"'),
        *_axes(octaves),
    ]
    for place, (solver, each) in enumerate(factors.items()):
        y = TOP + 10 + 22 * place
        parts += [
            _curve(solver, _staircase(each, problems, octaves)),
            _curve(solver, f"M{RIGHT + 12} {y}h32"),
            _text(RIGHT + 50, y + 4, solver),
        ]
    return "\n".join([*parts, "</svg>\n"])


def _axes(octaves: int) -> Iterator[str]:
    centred = 'text-anchor="middle"'
    for percent in range(0, 101, 20):
        y = _height(percent / 100)
        yield f'<path d="M{LEFT} {y:.1f}H{RIGHT}" stroke="#e2e2e2"/>'
        yield _text(LEFT - 6, y + 4, f"{percent}%", 'text-anchor="end"')
    for octave in range(0, octaves + 1, math.ceil(octaves / 8)):
        x = _across(octave / octaves)
        yield f'<path d="M{x:.1f} {TOP}V{BOTTOM}" stroke="#e2e2e2"/>'
        yield _text(x, BOTTOM + 18, str(2**octave), centred)
    yield _text((LEFT + RIGHT) / 2, BOTTOM + 42, "within this factor of the best solver", centred)
    yield _text(-(TOP + BOTTOM) / 2, 14, "problems solved", f'{centred} transform="rotate(-90)"')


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
    colour, dashes = STROKES.get(solver, ("#777777", "none"))
    stroke = f'stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"'
    return f'<path d="{path}" fill="none" {stroke}/>'


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'

"""What the report's pictures share. Each serves inline or as a file of its own."""

from collections.abc import Iterable
from html import escape

WIDTH = 680
GRID = "#e2e2e2"
CENTRED, FLUSH_RIGHT = 'text-anchor="middle"', 'text-anchor="end"'
HEADING = 'font-weight="bold" font-size="15"'

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a dash for each peer.
STROKES = {
    "trustrw-hess": ("#0072b2", "none"),
    "trustrw-hessp": ("#d55e00", "none"),
    "trustrw-jac": ("#e69f00", "none"),
    "trust-krylov": ("#009e73", "7 3"),
    "trust-exact": ("#000000", "2 3"),
    "trust-ncg": ("#56b4e9", "4 2"),
    "Newton-CG": ("#777777", "10 3 2 3"),
    "L-BFGS-B": ("#777777", "1 2"),
    "TNC": ("#000000", "5 5"),
    "galahad-direct": ("#cc79a7", "12 3"),
    "galahad-iterative": ("#e69f00", "7 3 2 3"),
    "galahad-trb-direct": ("#cc79a7", "3 3"),
    "galahad-trb-iterative": ("#e69f00", "3 3"),
}


def stroke(solver: str) -> tuple[str, str]:
    """The solver's colour and dashes."""
    return STROKES.get(solver, ("#777777", "none"))


def picture(title: str, height: int, parts: Iterable[str]) -> str:
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        'role="img" font-family="sans-serif" font-size="13">',
        f"<title>{escape(title)}</title>",
        f'<rect width="{WIDTH}" height="{height}" fill="#fff"/>',
    ]
    return "\n".join([*opening, *parts, "</svg>\n"])


def line(path: str, colour: str = GRID) -> str:
    return f'<path d="{path}" stroke="{colour}"/>'


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'

"""Matrix-free trustrw's work over each peer's, problem by problem, as SVG."""

import math
from collections.abc import Iterator

from .comparison import MATRIX_FREE, comparable, contests, mean_ratio, pairings, ratio
from .records import Results
from .svg import CENTRED, FLUSH_RIGHT, GRID, HEADING, WIDTH, line, picture, stroke, text

LEFT, RIGHT, TOP = 130, 480, 40  # the edges of the plot
ROW = 18  # the height of a problem
MEANS = "geometric mean"  # the last row
MARKERS = (
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z",
    "m0-5l5 5-5 5-5-5z",
    "m0-5l5 9h-10z",
    "m-4-4h8v8h-8z",
    "m0 5l5-9h-10z",
)

Point = tuple[float, bool]  # a ratio, and whether both solvers solved the problem
Points = dict[str, Point]  # by peer


def work_svg(results: Results) -> str | None:
    """A row for each problem and one for the means, or None if there is nothing to compare."""
    peers = [theirs for ours, theirs in pairings(results.settings.solvers) if ours == MATRIX_FREE]
    rows = dict(_rows(results, peers))
    if not rows[MEANS]:
        return None
    octaves = [math.log2(each) for points in rows.values() for each, _ in points.values()]
    least, most = math.floor(min(-1, *octaves)), math.ceil(max(1, *octaves))
    bottom = TOP + ROW * (len(rows) + 1)

    def across(octave: float) -> float:
        return LEFT + (RIGHT - LEFT) * (octave - least) / (most - least)

    title = "Gradients plus products: trustrw's over each peer's"
    parts = [text(LEFT, 22, title, HEADING), *_legend(peers)]
    for octave in range(least, most + 1):
        parts.append(line(f"M{across(octave):.1f} {TOP}V{bottom}", GRID if octave else "#000"))
        if octave % math.ceil((most - least) / 8) == 0:
            label = str(2**octave) if octave >= 0 else f"1/{2**-octave}"
            parts.append(text(across(octave), bottom + 18, label, CENTRED))
    for place, (name, points) in enumerate(rows.items(), 1):
        y = TOP + ROW * place
        parts += [text(LEFT - 10, y + 4, name, FLUSH_RIGHT), line(f"M{LEFT} {y}H{RIGHT}")]
        for peer, (each, solved) in points.items():
            parts.append(_marker(peers, peer, across(math.log2(each)), y, solved))
    caption = "Left of 1, trustrw needs fewer. Hollow: one of the two missed the tolerance."
    parts.append(text(WIDTH / 2, bottom + 40, caption, CENTRED))
    return picture(title, bottom + 52, parts)


def _rows(results: Results, peers: list[str]) -> Iterator[tuple[str, Points]]:
    for contest in contests(results):
        pairs = {peer: (contest[MATRIX_FREE], contest[peer]) for peer in peers}
        points = {
            peer: (each, pair[0].solved and pair[1].solved)
            for peer, pair in pairs.items()
            if (each := ratio(pair, "work"))
        }
        yield next(iter(contest.values())).problem, points
    means = {peer: mean_ratio(comparable(results, MATRIX_FREE, peer), "work") for peer in peers}
    yield MEANS, {peer: (mean, True) for peer, mean in means.items() if mean}


def _legend(peers: list[str]) -> Iterator[str]:
    for place, peer in enumerate(peers, 1):
        yield _marker(peers, peer, RIGHT + 30, TOP + ROW * place, filled=True)
        yield text(RIGHT + 42, TOP + ROW * place + 4, peer)


def _marker(peers: list[str], peer: str, x: float, y: float, filled: bool) -> str:
    shape, (colour, _) = MARKERS[peers.index(peer) % len(MARKERS)], stroke(peer)
    fill = colour if filled else "none"
    return f'<path d="M{x:.1f} {y}{shape}" stroke="{colour}" fill="{fill}"/>'

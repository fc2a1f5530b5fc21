"""A progress bar: redrawn in place on a terminal, and a line per tenth in a log."""

import shutil
from time import monotonic
from typing import TextIO

BAR = 24


class Progress:
    def __init__(self, done: int, total: int, stream: TextIO) -> None:
        self._done, self._total, self._stream = done, total, stream
        self._live, self._start = stream.isatty(), monotonic()

    def __enter__(self) -> "Progress":
        self._draw("")
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            print(file=self._stream)

    def advance(self, label: str) -> None:
        tenths = 10 * self._done // self._total
        self._done += 1
        if self._live or 10 * self._done // self._total > tenths:
            self._draw(label)

    def _draw(self, label: str) -> None:
        bar = "#" * (BAR * self._done // self._total)
        minutes, seconds = divmod(round(monotonic() - self._start), 60)
        line = f"[{bar:.<{BAR}}] {self._done}/{self._total} {minutes}:{seconds:02} {label}"
        width = shutil.get_terminal_size().columns - 1
        text = f"\r{line:{width}.{width}}" if self._live else f"{line.rstrip()}\n"
        print(text, end="", file=self._stream, flush=True)

"""Rows to and from results.csv, as written here or as a spreadsheet saves it again."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import Any

from .errors import InputError
from .records import FORMAT_VERSION, STATUSES, Row, stored_fields

COLUMNS = stored_fields(Row, FORMAT_VERSION)
ESCAPED = ("=", "+", "-", "@", "\t", "\r", "'")  # how formulas start, and the escape itself
SIGNED = ("value", "lowest_eigenvalue")
KNOWN_WHEN_SOLVED = ("n", "seconds", "functions", "gradients", "products", "value")
HEADER = ",".join(COLUMNS) + "\n"


def format_rows(rows: Iterable[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, astuple(row)) for row in rows)
    return text.getvalue()


def parse_rows(data: bytes, version: int) -> Iterator[tuple[int, Row]]:
    """Each row with its line number. Blank lines and unknown columns are passed over."""
    text, columns = _decode(data), stored_fields(Row, version)
    heading = re.search(r'([,;\t])[" ]*solver\b|\bsolver[" ]*([,;\t])', text, re.IGNORECASE)
    if not heading:
        raise InputError("there is no header with a 'solver' column")
    delimiter = heading[1] or heading[2]
    lines = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, strict=True)
    records = ([cell.strip() for cell in line] for line in lines if "".join(line).strip())
    try:
        header = _header(records, columns)
        for cells in records:
            if len(cells) < len(header) or any(cells[len(header) :]):
                raise ValueError(f"{len(cells)} cells under {len(header)} headings")
            known = {name: cells[header.index(name)] for name in columns}
            yield lines.line_num, _row(known, delimiter == ";")
    except (ValueError, csv.Error) as error:
        raise InputError(f"line {lines.line_num}: {error}") from None


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and value.startswith(ESCAPED) else value


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not UTF-8: save the file as CSV UTF-8") from None


def _header(records: Iterator[list[str]], columns: Iterable[str]) -> list[str]:
    """The first line with a solver column. A title may stand above it."""
    lowered = ([cell.lower() for cell in cells] for cells in records)
    header = next((cells for cells in lowered if "solver" in cells), [])
    if wrong := [name for name in columns if header.count(name) != 1]:
        raise ValueError(f"these columns are missing or repeated: {', '.join(wrong)}")
    return header


def _row(cells: dict[str, str], decimal_comma: bool) -> Row:
    row = Row(**{name: _value(name, text, decimal_comma) for name, text in cells.items()})
    if row.status not in STATUSES:
        raise ValueError(f"status is {row.status!r}, not one of {', '.join(STATUSES)}")
    if row.solved and (empty := [name for name in KNOWN_WHEN_SOLVED if getattr(row, name) is None]):
        raise ValueError(f"a solved run has no {', '.join(empty)}")
    if row.solved and not row.seconds:
        raise ValueError("a solved run took 0 seconds: was the column rounded?")
    return row


def _value(name: str, text: str, decimal_comma: bool) -> Any:
    kind = COLUMNS[name]
    if kind is str:
        return text.removeprefix("'")
    if kind is bool:
        if text.lower() not in ("true", "false"):
            raise ValueError(f"{name} is {text!r}, not true or false")
        return text.lower() == "true"
    if not text:
        return None
    if kind == int | None:
        if not re.fullmatch(r"\d+([.,]00?)?", text):  # 1.000 could be one or a thousand
            raise ValueError(f"{name} is {text!r}, not a whole number in plain digits")
        return int(re.split("[.,]", text)[0])
    return _number(name, text.replace(",", ".") if decimal_comma else text)


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{name} is {text!r}, not a plain number such as 1234.5") from None
    if not math.isfinite(number) or (number < 0 and name not in SIGNED):
        raise ValueError(f"{name} cannot be {text}")
    return number

"""A results folder: run.json says what was run and on what, and results.csv holds the rows."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any, get_args, get_origin

from .csv_format import HEADER, format_rows, parse_rows
from .errors import InputError
from .records import FORMAT_VERSION, Results, Row, Settings, stored_fields

RUN, ROWS, REPORT = "run.json", "results.csv", "report.html"
PROFILE, WORK = "time-profile.svg", "work-ratios.svg"
FILES = (RUN, ROWS, REPORT, PROFILE, WORK)


def new_folder(parent: Path) -> Path:
    """Create a folder named after the time, which no other run has."""
    stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
    folders = (parent / (f"{stamp}-{k}" if k > 1 else stamp) for k in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    folder.mkdir(parents=True)
    return folder


def begin(
    folder: Path, settings: Settings, environment: dict[str, str], overwrite: bool
) -> Results:
    """Start a comparison in ``folder``, or take up the same one where it stopped."""
    folder.mkdir(parents=True, exist_ok=True)
    if not overwrite and any((folder / name).exists() for name in FILES):
        return _resume(folder, settings, environment)
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    started = datetime.now(UTC).isoformat(timespec="seconds")
    results = Results(settings, environment, started, [])
    _write(folder, results)
    return results


def append(folder: Path, row: Row) -> None:
    with (folder / ROWS).open("a", encoding="utf-8", newline="") as file:
        file.write(format_rows([row]))


def read(folder: Path) -> Results:
    """Read a folder, or raise an InputError that names the file and what is wrong with it."""
    for name in (RUN, ROWS):
        if not (folder / name).is_file():
            raise InputError(f"{folder} is not a results folder: it has no {name}")
    try:
        run = _parse_run((folder / RUN).read_bytes())
    except ValueError as error:
        raise InputError(f"{folder / RUN}: {error}") from None
    version = run["format_version"]
    settings = Settings(**{key: run["settings"][key] for key in stored_fields(Settings, version)})
    try:
        rows = _checked_rows((folder / ROWS).read_bytes(), settings, version)
    except InputError as error:
        raise InputError(f"{folder / ROWS}: {error}") from None
    return Results(settings, run["environment"], run["started"], rows)


def _resume(folder: Path, settings: Settings, environment: dict[str, str]) -> Results:
    advice = "Choose another --out, or replace them with --overwrite."
    try:
        saved = read(folder)
    except InputError as error:
        raise InputError(f"cannot resume the earlier results: {error}. {advice}") from None
    before, now = asdict(saved.settings) | saved.environment, asdict(settings) | environment
    if changed := [name for name in before | now if before.get(name) != now.get(name)]:
        raise InputError(f"{folder} holds results that differ in {', '.join(changed)}. {advice}")
    if len(saved.rows) < len(settings.problems) * len(settings.solvers):
        _write(folder, saved)  # in the version and the dialect that `append` adds
    return saved


def _write(folder: Path, results: Results) -> None:
    """The rows go first: under an older run.json they still open, if this is interrupted."""
    run = {
        "format_version": FORMAT_VERSION,
        "started": results.started,
        "environment": results.environment,
        "settings": asdict(results.settings),
    }
    _replace(folder / ROWS, HEADER + format_rows(results.rows))
    _replace(folder / RUN, json.dumps(run, indent=1) + "\n")


def _replace(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    draft = path.with_suffix(".tmp")
    draft.write_text(text, encoding="utf-8", newline="")
    draft.replace(path)


def _parse_run(data: bytes) -> dict[str, Any]:
    try:
        run = json.loads(data)
    except ValueError as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    _require(run, {"format_version": int})
    if not 1 <= run["format_version"] <= FORMAT_VERSION:
        raise ValueError(
            f"it has format version {run['format_version']}, and this program reads versions "
            f"1 to {FORMAT_VERSION}. A newer format needs a newer trustrw"
        )
    _require(run, {"started": str, "environment": dict[str, str], "settings": dict})
    _require(run["settings"], stored_fields(Settings, run["format_version"]))
    return run


def _require(record: object, kinds: dict[str, Any]) -> None:
    for name, kind in kinds.items():
        if not isinstance(record, dict) or name not in record:
            raise ValueError(f"{name} is missing")
        if not _is_a(record[name], kind):
            raise ValueError(f"{name} cannot be {record[name]!r:.60}")


def _is_a(value: Any, kind: Any) -> bool:
    if (container := get_origin(kind)) in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, container) and all(_is_a(x, get_args(kind)[-1]) for x in items)
    return isinstance(value, int | float if kind is float else kind)


def _checked_rows(data: bytes, settings: Settings, version: int) -> list[Row]:
    rows: dict[tuple[str, str], Row] = {}
    for line, row in parse_rows(data, version):
        run = f"line {line}: {row.solver!r} on {row.problem!r}"
        if row.problem not in settings.problems or row.solver not in settings.solvers:
            raise InputError(f"{run} is not among the runs that {RUN} lists")
        if (row.problem, row.solver) in rows:
            raise InputError(f"{run} appears twice")
        rows[row.problem, row.solver] = row
    return list(rows.values())

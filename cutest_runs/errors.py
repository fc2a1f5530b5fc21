"""Errors that the user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A bad name, option or results file. The command prints it without a traceback."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known ones."""
    spellings = {each.lower(): each for each in known}
    nearest = [spellings[each] for each in get_close_matches(name.lower(), spellings)]
    hint = f"Did you mean {' or '.join(nearest)}?" if nearest else "--list shows the choices."
    return InputError(f"unknown {kind} {name!r}. {hint}")

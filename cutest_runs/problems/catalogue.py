"""From the names that people type to a problem, a size and a source."""

import json
from importlib.resources import files
from typing import NamedTuple

from ..errors import InputError, unknown_name
from ..thesis import TABLE_1
from . import cutest, s2mpj
from .base import SMALL
from .bounded import BOUNDED
from .builtin import BUILTIN, Builtin
from .models import MODELS

SOURCES = ("auto", "pycutest", "builtin", "s2mpj")
UNCONSTRAINED, WITH_BOUNDS = (
    json.loads(files(__package__).joinpath(name).read_bytes())
    for name in ("cutest_problems.json", "cutest_bounded.json")
)
CUTEST = UNCONSTRAINED | WITH_BOUNDS
OWN = BUILTIN | BOUNDED | {name: Builtin(build, None) for name, build in MODELS.items()}
SETS = {
    "quick": ["ARWHEAD", "BRYBND", "GENROSE", "NONDIA", "TRIDIA", "SENSORS", "RAYDAN1", "SADDLE"],
    "thesis": [f"{row.name}:{row.n}" for row in TABLE_1],
    "small": [name for name, entry in UNCONSTRAINED.items() if entry["n"] <= SMALL],
    "large": [name for name, entry in UNCONSTRAINED.items() if entry["n"] > SMALL],
    "full": list(UNCONSTRAINED),
    "models": list(MODELS),
    "bounded": list(WITH_BOUNDS),
    "bounded-builtin": list(BOUNDED),
}


class Choice(NamedTuple):
    """One problem to load. ``size`` is its first SIF parameter, which is n for most."""

    name: str
    size: int | None
    source: str

    @property
    def label(self) -> str:
        """The name, with the size unless that is the default."""
        return self.name if self.size == default_size(self.name) else f"{self.name}:{self.size}"

    @property
    def has_bounds(self) -> bool:
        """As far as the lists tell. Any other SIF file has to be loaded to find out."""
        return self.name in WITH_BOUNDS or self.name in BOUNDED

    @property
    def parameters(self) -> dict[str, int]:
        """The SIF parameters, all in proportion to the size."""
        size, default = self.size or 1, default_size(self.name) or 1
        return {key: value * size // default for key, value in _listed(self.name).items()}


def default_size(name: str) -> int | None:
    """The size that a bare name means, or None for a problem of fixed size."""
    if name in OWN and name not in CUTEST:
        return OWN[name].default_size
    return next(iter(_listed(name).values()), None)


def choose_all(text: str, source: str) -> list[Choice]:
    """Resolve a comma-separated list of problems and sets, leaving out repeats."""
    chosen: dict[str, Choice] = {}
    for word in filter(None, map(str.strip, text.lower().split(","))):
        # Table 1's sizes would each have to be compiled, and several of its rows are not in CUTEst.
        preferred = "builtin" if (word, source) == ("thesis", "auto") else source
        for choice in (choose(member, preferred) for member in SETS.get(word, [word])):
            chosen.setdefault(choice.label, choice)
    if not chosen:
        raise InputError("no problems were named")
    return list(chosen.values())


def choose(text: str, source: str) -> Choice:
    """Resolve ``NAME`` or ``NAME:SIZE``, in any letter case."""
    if source not in SOURCES:
        raise unknown_name("source", source, SOURCES)
    name, colon, size = text.strip().upper().partition(":")
    if name not in CUTEST and name not in OWN and name not in cutest.names():
        raise unknown_name("problem", name, [*CUTEST, *OWN, *SETS])
    return Choice(name, _size(name, size) if colon else default_size(name), _source(name, source))


def _listed(name: str) -> dict[str, int]:
    return CUTEST[name]["params"] if name in CUTEST else {}


def _size(name: str, text: str) -> int:
    if default_size(name) is None:
        raise InputError(f"{name} has a fixed size: leave out ':{text}'")
    least = OWN[name].least_size if name in OWN else 1
    if not text.strip().isdecimal() or int(text) < least:
        raise InputError(f"the size of {name} must be a whole number from {least} up, not {text!r}")
    return int(text)


def _source(name: str, asked: str) -> str:
    if asked == "auto":
        return _best_source(name)
    if asked != "builtin" and (reason := (cutest if asked == "pycutest" else s2mpj).missing()):
        raise InputError(reason)
    if asked == "builtin" and name not in OWN:
        raise InputError(f"{name} is not built in: use --source pycutest or --source s2mpj")
    if asked == "s2mpj" and name not in CUTEST and name not in OWN:
        raise InputError(f"{name} is not on the list of problems, so only pycutest can load it")
    return "builtin" if name in OWN and name not in CUTEST else asked


def _best_source(name: str) -> str:
    if name in OWN and (name not in CUTEST or cutest.missing()):
        return "builtin"
    if not cutest.missing():
        return "pycutest"
    if not s2mpj.missing():
        return "s2mpj"
    raise InputError(f"{name} is not built in, and {cutest.missing()}")

"""Cases by name, and the sets and tiers that they come in."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple, TypeVar

from cutest_runs import problem_names
from cutest_runs.problems import cutest
from cutest_runs.problems.builtin import BUILTIN

from .. import faults
from ..case import Case
from ..fits import cases as fits
from ..libraries.catching import catch
from ..problems import dense, large, listed, regressions, single, solids, sparse, steps
from ..problems.effects import EFFECTS
from ..problems.limits import FAMILIES
from ..problems.profiles import FAMILIES as PROFILED
from ..problems.symmetric import SYMMETRIC
from ..problems.tails import TAILED
from . import limits, mixed, profiles, saddles, tails, twins, variances

T = TypeVar("T")

MAKERS: dict[str, Callable[..., Case]] = {
    "fits": lambda *parts: fits.make_case("/".join(parts)),
    "faults": lambda seed: faults.make_case(int(seed)),
    "limits": limits.make_case,
    "tails": tails.make_case,
    "easy": lambda n: dense.make_case("logistic", n),
    "jax": lambda n: dense.make_case("logistic", n, forms=("jax",), gtol=None),
    "dense": dense.make_case,
    "sparse": sparse.make_case,
    "large": large.make_case,
    "solids": solids.make_case,
    "steps": steps.make_case,
    "single": twins.make_case,
    "symmetric": saddles.make_case,
    "errors": variances.make_case,
    "refits": regressions.refit,
    "intervals": regressions.intervals,
    "profiles": profiles.make_case,
    "mixed": mixed.intervals,
    "builtin": lambda name: listed.make_case("builtin", name),
    "models": lambda name: listed.make_case("builtin", name),
    "cutest": lambda name: listed.make_case("pycutest", name),
    "moved": lambda name, seed: listed.make_case("pycutest", name, seed),
}
SETS = [*MAKERS, "libraries"]
QUICK = ["fits", "faults", "limits", "easy", "sparse", "large", "builtin", "models", "refits"]
AT_DEFAULTS = ["solids", "steps", "single", "symmetric", "errors", "tails"]
QUICK += AT_DEFAULTS
SLOW = ("GENROSE", "SENSORS")
NEEDS = {
    "jax": ["jax"],
    "intervals": ["iminuit"],
    "mixed": ["iminuit"],
    "libraries": ["arch", "ase", "sklearn", "statsmodels"],
}


class Entry(NamedTuple):
    """A case, with the forms and options to run. No forms means the case's own."""

    name: str
    forms: tuple[str, ...] = ()
    options: tuple[str, ...] = ("defaults", "gtol", "fatol")


def with_case(name: str, action: Callable[[Case], T]) -> T:
    """Call `action` on the case. A library's functions may work only while its fit is running."""
    group, *parts = name.split("/")
    if group != "libraries":
        return action(MAKERS[group](*parts))
    from ..libraries.catalogue import FITS

    return catch(FITS[parts[0]], lambda problem: action(problem.as_case()))


def missing(group: str) -> str | None:
    """Why a set cannot be run here."""
    if group in ("cutest", "moved"):
        return cutest.missing()
    absent = [package for package in NEEDS.get(group, ()) if not find_spec(package)]
    return f"it needs {', '.join(absent)}: pip install '.[peers]'" if absent else None


def entries(group: str, full: bool, first_seed: int, count: int | None) -> Iterator[Entry]:
    """`count` is the number of seeds, for the sets that are generated."""
    counts = {"fits": 1, "limits": 10 + 115 * full, "profiles": 20, "symmetric": 2 + 24 * full}
    counts["tails"] = 2 + 48 * full
    usual = counts.get(group, 400 + 1600 * full)
    seeds = range(first_seed, first_seed + (count or usual))
    for k, parts in enumerate(_members(group, full, seeds)):
        entry = Entry("/".join([group, *filter(None, map(str, parts))]))
        if group == "moved":
            yield entry._replace(forms=("hessp",), options=("gtol",))
        elif group in AT_DEFAULTS:
            is_dear = not full and group in ("solids", "steps")
            forms = ("jac", ("hess", "hessp")[k % 2]) if is_dear else ()
            yield Entry(entry.name, forms, ("defaults",))
        elif full or not (group == "models" or (group == "sparse" and parts[1] > 1000)):
            yield entry
        else:  # these are dear, so they take turns at all but the commonest way to call
            ways = product(("hess", "hessp"), entry.options[:2])
            form, option = list(ways)[(k // 2 + k // 8) % 4]
            yield Entry(
                entry.name, ("jac",), (*dict.fromkeys(["defaults", entry.options[k // 2 % 3]]),)
            )
            yield Entry(entry.name, (form,), (option,))


def _members(group: str, full: bool, seeds: range) -> Any:
    match group:
        case "fits":
            names = fits.case_names(seeds) + fits.case_names(seeds, bounded=True)
            return zip(names if full else names[::3])
        case "faults":
            return zip(map(str, seeds))
        case "limits":
            return ((family, seed) for seed in seeds for family in FAMILIES)
        case "tails":
            return product(TAILED, map(str, seeds))
        case "mixed":
            return zip(range(10))
        case "profiles":
            return product(PROFILED, map(str, seeds), ("variables", "derived"))
        case "easy" | "jax":
            return zip((3, 10, 30, 100))
        case "refits" | "intervals":
            draws = [(1, 2, 3) if full else (1,)] * (group == "refits")
            return product(regressions.FAMILIES, (6, 9, 12), ("standard", "years"), *draws)
        case "dense":
            return product(list(dense.DENSE)[:3], (200, 500, 1000))
        case "sparse":
            sizes, boxes = (30_000, 3000, 16, *[100] * full), ("", "bounded")
            rest = product(["smoothing"], (10_000, 300_000) if full else (10_000,), boxes[:1])
            small = product(["ratings", "deconvolution"], (50, 210), boxes)
            main = ((kind, n, box) for n in sizes for kind in sparse.SPARSE for box in boxes)
            return [*main, *rest, *small]
        case "large":
            return product(large.LARGE, (150, 3000, 40_000) if full else (3000,))
        case "solids":
            return product(solids.SOLIDS, (3000, 20_000) if full else (500,))
        case "steps":
            return product(steps.MOTIONS, (3000, 10_000) if full else (300,))
        case "single":
            sizes = (400, 900, 2500) if full else (900,)
            return product(single.SINGLE, sizes, ("0", "1", "2") if full else ("0",))
        case "symmetric":
            return ((kind, seed) for seed in map(str, seeds) for kind in SYMMETRIC)
        case "errors":
            return product(EFFECTS, (10, 1000, *[100_000] * full))
        case "builtin":
            sized = product([*BUILTIN, "BOXROSEN", "BOXSADDLE", "OBSTACLE"], (12, 60, 500))
            names = [f"{name}:{n}" for name, n in sized if full or name not in SLOW or n < 500]
            return zip([*names, "NMF", "NNLS", *["OBSTACLE:30000"] * full])
        case "models":
            return zip(problem_names("models")[:: 1 if full else 3])
        case "cutest":
            return zip(problem_names("full") + problem_names("bounded"))
        case "moved":
            return product(problem_names("small"), (1, 2, 3))
    from ..libraries.catalogue import FITS

    return zip(FITS)

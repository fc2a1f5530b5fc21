"""Small statistical fits in the coordinates that people have, judged in clean ones.

    python -m benchmarks.fits                        # every form, option and peer; two seeds
    python -m benchmarks.fits --bounded              # the same fits in boxes
    python -m benchmarks.fits --forms jac none --options --peers --seeds 5 --misses
    python -m benchmarks.fits --forms dense hessp --options rw cap --cross --peers --by model

Each form runs at default options, and each option with a dense Hessian. `--cross` runs every pair.
A flag with no names after it selects nothing. `--help` lists the names.

A case is named model/covariates/seed, with /bounded after it if it has a box. `--misses` prints
the call that repeats each miss:

>>> outcome = run("logit/years/0", form="jac", option="defaults")  # disp=True is passed on
>>> outcome.verdict, outcome.result.status
('right', 0)
>>> case = make_case("logit/years/0")  # case.raw.fun, .jac, .hess, .hessp; case.x0, .solution

`judge` defines the verdicts. The peers stop at looser tolerances by design, so compare them on the
columns that allow a gap of 0.001. Calls are those of `fun` and `jac`, and "with errors" adds what
the standard errors cost.
"""

from .cases import Case, case_names, make_case
from .judge import Outcome
from .runs import run, run_peer

__all__ = ["Case", "Outcome", "case_names", "make_case", "run", "run_peer"]

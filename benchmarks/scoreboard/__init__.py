"""One table of how trustrw does on every kind of problem, beside a peer or an earlier commit.

    make bench                                    # the quick tier
    make bench ARGS="--against HEAD"              # what a change has lost
    make bench ARGS="--against HEAD --fingerprint"
    make bench ARGS="--sets faults --count 10000 --first-seed 40000 --peer none --once --misses"
    make bench ARGS="--cases fits/logit/years/0 sparse/smoothing/10000 --by case form"
    make bench ARGS="--sets steps --against HEAD --by case form --peer none --seconds 120"

One case, in this process, with any options:

>>> outcome = run("fits/logit/years/0", form="jac", maxiter=50)
>>> outcome.verdict, outcome.faults
('right', [])
"""

from .runs import Outcome, run

__all__ = ["Outcome", "run"]

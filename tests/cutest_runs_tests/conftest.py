import pytest

from cutest_runs import store
from cutest_runs.problems import cutest, s2mpj
from cutest_runs.records import Row, Settings


@pytest.fixture(params=["pycutest", "s2mpj"])
def cutest_source(request):
    """Each outside source of CUTEst problems, skipped with its own reason when missing."""
    if reason := {"pycutest": cutest, "s2mpj": s2mpj}[request.param].missing():
        pytest.skip(reason)
    return request.param


@pytest.fixture
def solved_row():
    """Makes a solved row, with any columns changed."""

    def make(problem, solver, **changes):
        columns = {"source": "builtin", "status": "finished", "solved": True, "claimed": True}
        columns |= {"n": 10, "seconds": 0.5, "value": 0.0}
        columns |= {"functions": 5, "gradients": 5, "products": 10}
        return Row(problem, solver, **columns | changes)

    return make


@pytest.fixture
def save(tmp_path):
    """Saves rows as a results folder, and returns the folder."""

    def write(rows, **settings):
        problems = {row.problem: row.source for row in rows}
        solvers = list(dict.fromkeys(row.solver for row in rows))
        store.begin(tmp_path, Settings(problems, solvers, **settings), {"numpy": "2.0"}, True)
        for row in rows:
            store.append(tmp_path, row)
        return tmp_path

    return write

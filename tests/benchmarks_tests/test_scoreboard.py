"""The scoreboard sees a loss, and outlives a library that hangs or dies."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.problems.sparse import SPARSE, make_case
from benchmarks.scoreboard import lanes, run, table
from benchmarks.scoreboard.__main__ import main, run_all
from benchmarks.scoreboard.catalogue import QUICK, Entry, entries
from benchmarks.scoreboard.commits import ROOT
from benchmarks.scoreboard.lanes import Race
from trustrw._interface.errors import StandardErrors

LIBRARIES = {
    "old": "",
    "same": "",
    "dearer": "[fun(x0 + k) for k in range(1, 300)]",
    "hungry": "held = np.ones(10**7)",
    "false": "return OptimizeResult(x=x0, success=True, message='')",
    "raises": "1 / 0",
    "dies": "os._exit(1)",
    "hangs": "time.sleep(1000)",
    "last": "",
}
SOURCE = """
import os, time
import numpy as np
from scipy.optimize import OptimizeResult, minimize

def trustrw(fun, x0, jac, **_):
    {}
    return minimize(fun, x0, jac=jac, method="BFGS")
"""


def race(folder, libraries):
    """The rows of stand-ins for trustrw, each of which first runs one statement."""
    for name, statement in libraries.items():
        (folder / name / "trustrw").mkdir(parents=True)
        (folder / name / "trustrw" / "__init__.py").write_text(SOURCE.format(statement))
    folders = {name: folder / name for name in libraries}
    return run_all([Entry("easy/3", ("jac",))], Race(folders, "usual", 0.5, 1), jobs=1)


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    return race(tmp_path_factory.mktemp("libraries"), LIBRARIES)


def test_a_run_that_hangs_or_dies_is_a_row_and_ends_nothing_else(rows):
    endings = {name: outcome.verdict for name, outcome in rows[0].outcomes.items()}
    wrong = {"false": "false", "raises": "raised", "dies": "died", "hangs": "overtime"}
    assert endings == dict.fromkeys([*LIBRARIES, "peer"], "right") | wrong


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's memory")
def test_a_run_that_fills_the_memory_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(lanes, "MOST_MEGABYTES", 400)
    greedy = "held = np.ones(6 * 10**7); time.sleep(1000)"
    outcomes = race(tmp_path, {"greedy": greedy, "last": ""})[0].outcomes
    assert outcomes["greedy"].verdict == "died" and "memory" in outcomes["greedy"].message
    assert outcomes["last"].verdict == "right"


def test_changed_endings_and_worse_cells_are_listed(rows):
    cells = table.gather(rows[:1], ["form", "size"])
    assert not list(table.changed_endings(rows, "same", "old"))
    assert "was right, is false" in next(table.changed_endings(rows, "false", "old"))
    assert list(table.worse_cells(cells, "dies", "old")) == ["jac, ≤ 20: right 1 → 0"]
    assert "evaluations ×" in next(table.worse_cells(cells, "dearer", "old"))
    assert "evaluations" not in "".join(table.worse_cells(cells, "old", "dearer"))
    assert "evaluations" in next(table.dearer_cases(rows, "dearer", "old"))
    if sys.platform == "linux":
        assert "MB" in next(table.worse_cells(cells, "hungry", "old"))


def test_the_fingerprint_tells_whether_the_points_are_the_same(rows):
    assert not list(table.other_paths(rows, "same", "old"))
    assert len(list(table.other_paths(rows, "dearer", "old"))) == len(rows) == 3


def test_the_command_prints_a_cell_beside_the_peer_and_lists_the_misses(capsys):
    words = "--cases fits/logit/years/0 --forms jac --options defaults tight-cap --misses --jobs 1"
    assert main([*words.split(), "--once", "--peer", "BFGS"]) == 0
    printed = capsys.readouterr().out
    assert "| jac | ≤ 20 | none | defaults | 1 | 1 / " in printed and "\nMisses: " in printed


def test_the_set_errors_shows_their_share_and_sees_wrong_ones(capsys, monkeypatch):
    words = "--cases errors/field/10 errors/panel/10 --options defaults --once --jobs 1"
    assert main(words.split()) == 0
    printed = capsys.readouterr().out
    assert "errors' share" in printed and "% |" in printed and "6 faultless" in printed
    true = StandardErrors.__call__
    monkeypatch.setattr(StandardErrors, "__call__", lambda self: 1.02 * true(self))
    assert run("errors/panel/10").faults == ["false", "wrong errors"]


def test_a_commit_has_its_own_fingerprint(capsys):
    if not shutil.which("git") or subprocess.run(["git", "rev-parse"], cwd=ROOT).returncode:
        pytest.skip("this is not a clone")
    words = "--cases easy/3 --library HEAD --against HEAD~0 --fingerprint --jobs 1"
    assert main(words.split()) == 0
    assert "Of 12 runs, unlike HEAD~0: none" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--fingerprint", "needs --against"),
        ("--jobs 0", "must be positive"),
        ("--against no-such-commit", "no-such-commit"),
        ("--cases sparse/no-such-kind/10", "no-such-kind"),
    ],
)
def test_bad_flags_name_their_cause(words, cause, capsys):
    with pytest.raises(SystemExit):
        main(words.split())
    assert cause in capsys.readouterr().err


def test_the_quick_tier_runs_each_large_fit_with_a_gradient_at_defaults():
    quick = [entry for group in QUICK for entry in entries(group, False, 0, None)]
    found = {e.name for e in quick if e.forms == ("jac",) and "defaults" in e.options}
    assert found >= {f"sparse/{kind}/{n}" for kind in SPARSE for n in (3000, 30_000)}


@pytest.mark.parametrize("kind", SPARSE)
def test_a_sparse_fit_has_exact_derivatives(kind):
    model = make_case(kind, "49").raw
    x, v = np.random.default_rng(0).normal(size=(2, 49))
    slope = (model.fun(x + 1e-5 * v) - model.fun(x - 1e-5 * v)) / 2e-5
    product = (model.jac(x + 1e-5 * v) - model.jac(x - 1e-5 * v)) / 2e-5
    assert model.jac(x) @ v == pytest.approx(slope, rel=1e-6)
    assert model.hessp(x, v) == pytest.approx(product, rel=1e-5, abs=1e-6)
    assert model.hess(x) @ v == pytest.approx(model.hessp(x, v))

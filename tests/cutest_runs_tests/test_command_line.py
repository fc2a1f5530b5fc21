import io
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import cutest_runs
from cutest_runs import store
from cutest_runs.cli import main
from cutest_runs.options import parser, settings_from
from cutest_runs.progress import Progress

COMMAND = [sys.executable, "-m", "cutest_runs"]


@pytest.fixture
def bare(tmp_path):
    """Arguments of `subprocess` for an empty folder, where no optional package can be imported."""
    for package in ("pycutest", "matplotlib", "pandas", "threadpoolctl"):
        (tmp_path / f"{package}.py").write_text("raise ImportError('not installed')")
    path = os.pathsep.join([str(tmp_path), str(Path(cutest_runs.__file__).parents[1])])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, **pipes}


def test_a_race_with_only_numpy_and_scipy(bare, tmp_path, capsys):
    done = subprocess.run([*COMMAND, "--problems", "saddle:150", "--jobs", "2"], **bare, check=True)
    (folder,) = (tmp_path / "results").iterdir()
    rows = {row.solver: row for row in store.read(folder).rows}
    assert all(row.solved for row in rows.values())
    assert rows["trust-krylov"].saddle
    assert not rows["trustrw-hess"].saddle and not rows["trustrw-hessp"].saddle
    assert "1 from builtin" in done.stdout

    page = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert main(["--report", str(folder)]) == 0
    assert (folder / "report.html").read_bytes() == page
    assert capsys.readouterr().out == done.stdout


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_an_interrupted_run_resumes(bare, tmp_path):
    command = [*COMMAND, "--problems", "raydan2:5,genrose:100000", "--solvers", "trust-ncg"]
    command += ["--time-limit", "1.5", "--out", "out"]
    # A detached job ignores SIGINT, and its children would inherit that.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, preexec_fn=heed_interrupts, **bare) as process:
        next(line for line in process.stderr if "1/2" in line)
        process.send_signal(signal.SIGINT)
        assert "--out out" in process.stderr.read()
    assert process.returncode == 130
    (kept,) = store.read(tmp_path / "out").rows

    subprocess.run(command, **bare, check=True)
    first, second = store.read(tmp_path / "out").rows
    assert first == kept
    assert (second.status, second.source) == ("timeout", "builtin")


def test_an_old_pycutest_is_one_message_with_the_version_needed(bare, tmp_path):
    (tmp_path / "pycutest.py").write_text("__version__ = '1.5.1'")
    done = subprocess.run([*COMMAND, "--source", "pycutest"], **bare)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "1.5.1 is too old" in line and "pycutest>=1.6" in line


def test_missing_pycutest_is_one_message_with_its_guide(bare, tmp_path):
    done = subprocess.run([*COMMAND, "--source", "pycutest"], **bare)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.endswith("install.html")
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("option", ["--gtol=0", "--time-limit=nan", "--jobs=0", "--perturb=-1"])
def test_bad_numbers_are_refused(option, capsys):
    with pytest.raises(SystemExit):
        main([option])
    assert option.partition("=")[0] in capsys.readouterr().err.splitlines()[-1]


def test_a_report_needs_results(tmp_path, capsys):
    assert main(["--report", str(tmp_path)]) == 2
    assert "no run.json" in capsys.readouterr().err


def test_the_thesis_set_brings_its_own_tolerance():
    settings = settings_from(parser().parse_args(["--problems", "thesis"]))
    assert (settings.gtol, settings.norm, len(settings.problems)) == (1e-12, "max", 20)


@pytest.mark.parametrize(
    ("arguments", "gtol", "relative"),
    [
        ("models", 1e-7, True),
        ("text,lorenz --rtol 1e-3", 1e-3, True),
        ("models --gtol 1e-3", 1e-3, False),
        ("text,saddle", 1e-5, False),
        ("saddle --rtol 1e-3", 1e-3, True),
    ],
)
def test_the_models_tolerance_is_relative(arguments, gtol, relative):
    settings = settings_from(parser().parse_args(["--problems", *arguments.split()]))
    assert (settings.gtol, settings.relative) == (gtol, relative)


def test_a_relative_tolerance_is_passed_unless_defaults_are_raced(tmp_path):
    problem, rows = cutest_runs.load_problem("MIXTURE"), []
    for name, extra in ("told", []), ("untold", ["--defaults"]):
        arguments = ["--problems", "mixture", "--solvers", "L-BFGS-B", "--out", tmp_path / name]
        assert main([*map(str, arguments), *extra]) == 0
        rows += store.read(tmp_path / name).rows
    told, untold = rows
    expected = pytest.approx(1e-7 * np.linalg.norm(problem.jac(problem.x0)))
    assert told.tolerance == untold.tolerance == expected
    assert told.solved and untold.claimed and not untold.solved


def test_the_list_has_problems_sets_and_solvers(capsys):
    assert main(["--list"]) == 0
    listing = capsys.readouterr().out
    assert all(word in listing for word in ("ZANGWIL2", "RAYDAN1", "thesis", "trust-ncg"))


def test_progress_in_a_log_takes_a_line_per_tenth():
    log = io.StringIO()
    with Progress(0, 100, log) as progress:
        for _ in range(100):
            progress.advance("run")
    assert log.getvalue().count("\n") == 11
    assert "100/100" in log.getvalue()

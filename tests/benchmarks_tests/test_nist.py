"""The NIST script, on a made-up set in NIST's format."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("jax")

X = np.arange(1.0, 13)
ROWS = "\n".join(f"  {y:.15E}  {x}" for y, x in zip(5 * (1 - np.exp(-0.3 * X)), X, strict=True))
TEXT = f"""Data:          1 Response Variable
Model:         2 Parameters (b1 and b2)

               y = b1*(1 -
                       exp[-b2*x])  +  e

  b1 =   3    6      5.0000000000E+00  1.0E-02
  b2 =   0.1  0.5    3.0000000000E-01  1.0E-03

Number of Observations:                            12

Data:   y               x
{ROWS}
"""


def nist(folder):
    command = [sys.executable, "-m", "benchmarks.nist", folder]
    root = Path(__file__).parents[2]
    return subprocess.run(command, capture_output=True, text=True, cwd=root, check=False)


def test_counts_the_runs_that_match(tmp_path):
    (tmp_path / "Right.dat").write_text(TEXT, newline="\r\n")
    (tmp_path / "Off.dat").write_text(TEXT.replace("5.0000000000E+00", "5.0000500000E+00"))
    lines = nist(tmp_path).stdout.splitlines()
    header, matched, mean = (lines[i].strip("| ").split(" | ") for i in (0, -2, -1))
    assert (matched[0], mean[0]) == ("of 4, with 6 digits", "mean digits")
    for name in ("trustrw, hess", "trustrw, jac", "trustrw, none", "least_squares, jac"):
        assert matched[header.index(name)] == "2"
    assert mean[header.index("trustrw, hess")] == "8.0"  # 11 digits twice, and 5 twice


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.rsplit("\n", 2)[0], "expected 12 observations, found 11"),
        (TEXT.replace("exp[", "x.exp["), "not arithmetic"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, text, message):
    (tmp_path / "Bad.dat").write_text(text)
    outcome = nist(tmp_path)
    assert outcome.returncode == 2 and "Bad.dat" in outcome.stderr and message in outcome.stderr

"""Each example runs and gives the right answer. So does the code in the README and the docs."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import trustrw

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def run(name, needs=None):
    if needs:
        pytest.importorskip(needs)
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_maximum_likelihood():
    found = run("maximum_likelihood", "statsmodels")
    fit, newton = found["fit"], found["newton"]
    assert fit.mle_retvals["converged"]
    np.testing.assert_allclose(fit.params, newton.params, rtol=1e-8)
    np.testing.assert_allclose(fit.bse, newton.bse, rtol=1e-8)
    np.testing.assert_allclose(found["standard_errors"], newton.bse, rtol=1e-8)


def test_sparse_logistic():
    found = run("sparse_logistic")
    assert found["result"].curvature_verified and found["result"].nhessp < 400
    assert np.linalg.norm(found["loss"](found["result"].x)[1]) < 1e-6


def test_factorisation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    histories = run("factorisation", "matplotlib")["histories"]
    assert abs(histories["trustrw from zero"][-1]) < 1e-10
    assert histories["trust-krylov from zero"][-1] > 1000
    assert (tmp_path / "factorisation.png").read_bytes().startswith(b"\x89PNG")


def test_jax_products():
    result = run("jax_products", "jax")["result"]
    assert result.success and result.nit < 200
    assert 0.503 < -result.x[1::2].min() < 0.52  # a catenary 1.5 long, and a little stretch


def test_basin_hopping():
    result = run("basin_hopping")["result"]
    assert result.minimization_failures == 0
    np.testing.assert_allclose(result.x, 0, atol=1e-9)


def test_ill_posed():
    found = run("ill_posed")
    assert all(result.success for result in found["sweep"])
    assert [result.products > 0 for result in found["sweep"]] == [True] + [False] * 6
    errors = [np.linalg.norm(result.x - found["truth"]) for result in found["sweep"]]
    assert errors[3] < min(errors[0], errors[-1]) / 5  # at the true solution's norm


def dask_difference(*arguments):
    command = [sys.executable, EXAMPLES / "dask_cluster.py", *arguments]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    assert "successfully" in output
    return float(output.split()[-1])


def test_dask_on_its_own_cluster():
    pytest.importorskip("distributed")
    assert dask_difference() < 1e-12


def test_dask_on_a_given_scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert dask_difference("--scheduler", cluster.scheduler_address) < 1e-12
        assert cluster.scheduler.n_tasks > 100


@pytest.mark.parametrize("page", ["README.md", "docs/fitting.md", "docs/reference.md"])
def test_the_code_in_the_docs(page, capsys):
    """A `print(...)  # text` line says what it prints."""
    code = "\n".join(
        re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    )
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


@pytest.mark.parametrize("name", trustrw.__all__)
def test_the_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(trustrw, name), name):
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0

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

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
NO_TORCH = "PyTorch is a large download, so only `make torch` installs it"


def run(name, needs=None):
    if needs:
        pytest.importorskip(needs)
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_soap_film():
    found = run("soap_film")
    result = found["result"]
    assert result.success and result.njev < 1000
    np.testing.assert_allclose(result.x, found["scherk"][found["inner"]], atol=1e-3)


def test_laplace():
    found = run("laplace")
    assert found["outer"].success and 0.94 < found["covered"] < 0.96
    assert (abs(np.log(found["estimates"] / found["TRUTH"])) < 3 * found["spreads"]).all()


def test_maximum_likelihood():
    found = run("maximum_likelihood", "statsmodels")
    fit, newton = found["fit"], found["newton"]
    assert fit.mle_retvals["converged"]
    np.testing.assert_allclose(fit.params, newton.params, rtol=1e-8)
    np.testing.assert_allclose(fit.bse, newton.bse, rtol=1e-8)
    np.testing.assert_allclose(found["standard_errors"], newton.bse, rtol=1e-8)


def test_signal_on_background():
    found = run("signal_on_background")
    intervals, limit, truth = found["intervals"], found["limit"], [200, 125, 2, 5000, 35]
    assert intervals.success and (intervals.lower < truth).all() and (truth < intervals.upper).all()
    assert found["null"].x[0] == 0 and limit.lower_status + limit.upper_status == ("bound", "found")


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


def test_jax_chain():
    found = run("jax_chain", "jax")
    assert found["free"].success and found["free"].nit < 200 and found["resting"].success
    assert 0.503 < -found["free"].params["y"].min() < 0.52  # a catenary 1.5 long, a bit stretched
    assert found["resting"].params["y"].min() == pytest.approx(-0.4)
    assert found["resting"].fun > found["free"].fun


def test_torch_decay():
    pytest.importorskip("torch", reason=NO_TORCH)
    found = run("torch_decay")
    times, counts = found["times"].numpy(), found["counts"].numpy()
    fitted = np.array([tensor.item() for tensor in found["model"].parameters()])
    errors = np.array([error.item() for error in found["errors"].values()])
    assert found["result"].success and (abs(fitted - [200, 0.7, 10]) < 3 * errors).all()
    mean = fitted[0] * np.exp(-fitted[1] * times) + fitted[2]
    assert mean.sum() == pytest.approx(
        counts.sum(), rel=1e-4
    )  # true of any Poisson fit with a scale


def test_gaussian_process():
    found = run("gaussian_process", "sklearn")
    ours, default = (found[name].log_marginal_likelihood_value_ for name in ("fit", "default"))
    assert default - 1e-10 <= ours < default + 1e-3


def test_distribution_fit():
    found = run("distribution_fit")
    assert found["fit"].success and found["fit"].nllf() <= found["default"].nllf() + 1e-10
    np.testing.assert_allclose(found["fit"].params, found["default"].params, rtol=1e-2)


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


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def check_prints(blocks, capsys):
    """A `print(...)  # text` line says what it prints."""
    code = "\n".join(blocks)
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


@pytest.mark.parametrize("page", ["README.md", "docs/fitting.md", "docs/reference.md"])
def test_the_code_in_the_docs(page, capsys):
    check_prints(python_blocks(page), capsys)


@pytest.mark.parametrize(("framework", "reason"), [("jax", None), ("torch", NO_TORCH)])
def test_the_code_in_the_frameworks_manual(framework, reason, capsys):
    pytest.importorskip(framework, reason=reason)
    blocks = python_blocks("docs/frameworks.md")
    check_prints([block for block in blocks if f"trustrw.{framework}" in block], capsys)


@pytest.mark.parametrize("name", trustrw.__all__)
def test_the_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(trustrw, name), name):
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0

"""The example that gives `workers` a Dask cluster, on real clusters on the loopback interface."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

distributed = pytest.importorskip("distributed")

EXAMPLE = Path(__file__).parents[2] / "examples" / "dask_workers.py"


def run(*arguments):
    command = [sys.executable, EXAMPLE, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout


def check_answer(output):
    ending, error, difference = output.splitlines()
    assert "successfully" in ending
    assert float(error.split()[-1]) < 1e-2
    assert float(difference.split()[-1]) == 0


@pytest.fixture(scope="module")
def on_a_given_scheduler():
    """The example's output, and the number of tasks that each worker ran."""
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        output = run("--scheduler", cluster.scheduler_address)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    return output, list(tasks.values())


def test_on_its_own_cluster():
    check_answer(run())


def test_on_a_given_scheduler(on_a_given_scheduler):
    check_answer(on_a_given_scheduler[0])


def test_most_simulations_run_on_the_workers(on_a_given_scheduler):
    output, tasks = on_a_given_scheduler
    simulations = int(re.search(r"(\d+) simulations", output)[1])
    assert min(tasks) > 0 and sum(tasks) > simulations / 2

"""The command that reruns the thesis's experiments, its instances, and its accuracy check."""

import csv
import sys
from dataclasses import replace

import numpy as np
import pytest

from cutest_runs.experiments import cli, plan, runs
from cutest_runs.experiments.instances import Family, generate, sprandsym
from trustrw import solve_trs


def test_quick_mode_checks_and_draws_every_section(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert cli.main(["--quick", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert all(f"8.{section} " in printed.out for section in range(1, 8))
    assert "LSTRS, published" in printed.out
    assert "[####" in printed.err
    for name in ("k.png", "experiments.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert {row["solver"] for row in rows} == set(plan.SOLVERS)
    missed = {row["solver"] for row in rows if not float(row["error"]) <= plan.TOL}
    assert missed == {"gltr", "steihaug"}


def test_a_false_claim_fails_the_command(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    one = [plan.Experiment("Lies", ["rw"], [Family("easy", 50)])]
    monkeypatch.setattr(cli, "experiments", lambda quick: one)
    monkeypatch.setattr(
        runs, "solve_trs", lambda *a, **k: replace(solve_trs(*a, **k), multiplier=0)
    )
    assert cli.main(["--quick", "--out", str(tmp_path)]) == cli.FALSE_CLAIM
    assert "(0/2)" in capsys.readouterr().out


def test_missing_matplotlib_is_explained(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert cli.main(["--quick", "--out", str(tmp_path)]) == cli.BAD_INPUT
    assert "trustrw[bench]" in capsys.readouterr().err


def test_an_unusable_folder_is_explained(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert cli.main(["--out", str(tmp_path / "taken")]) == cli.BAD_INPUT
    assert "taken" in capsys.readouterr().err


@pytest.mark.parametrize("density", [0.05, 1.0])
def test_matrices_are_symmetric_with_the_given_density(density):
    matrix = sprandsym(200, density, np.random.default_rng(0))
    assert (matrix != matrix.T).nnz == 0
    assert matrix.nnz / 200**2 == pytest.approx(density, rel=0.1)


@pytest.mark.parametrize(
    "family", [Family("easy", 150), Family("hard", 150), Family("multiple", 150, multiplicity=4)]
)
def test_instances_are_seeded_and_in_their_case(family):
    hess, grad, radius, lowest = generate(family, seed=0)
    assert generate(family, seed=0).radius == pytest.approx(radius, rel=1e-12)
    assert generate(family, seed=1).radius != pytest.approx(radius)
    values = np.linalg.eigvalsh(hess.toarray())
    assert np.sum(abs(values - lowest) < 1e-12) == family.multiplicity
    case = solve_trs(hess, grad, radius, "rotation").case
    assert case == ("easy" if family.kind == "easy" else "hard2")


def test_the_check_rejects_a_stationary_point_that_is_not_global():
    instance = generate(Family("multiple", 150), seed=0)
    local = solve_trs(*instance[:3], "gltr")
    assert local.residual <= plan.TOL * np.linalg.norm(instance.grad)
    assert instance.error(local.x, local.multiplier) > 1e-3


@pytest.mark.parametrize(
    ("family", "most"),
    [(Family("easy", 100), 30), *((Family("multiple", 2000, 0.01, m), 200) for m in (1, 20, 1000))],
)
def test_products_of_the_default_rw(family, most):
    found = [run for seed in range(3) for run in runs.run_instance(family, seed, ["rw"])]
    assert all(run.accurate for run in found)
    assert np.mean([run.products for run in found]) <= most


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_the_search_without_deflation_passes_the_corner_of_k(seed):
    with_it, without = runs.run_instance(Family("hard", 300), seed, ["rw-classic", "no deflation"])
    assert without.accurate
    assert without.products > with_it.products

import csv
import json
from dataclasses import replace
from pathlib import Path
from shutil import copytree

import pytest

from cutest_runs import InputError, store
from cutest_runs.cli import main
from cutest_runs.records import Row, Settings

VERSION_1_RUN = """{"format_version": 1, "started": "2026-01-01T00:00:00+00:00",
"environment": {"scipy": "1.17.1"}, "settings": {"problems": {"POWER:9": "builtin"},
"solvers": ["trust-ncg"], "gtol": 1e-05, "norm": "2", "time_limit": 10.0, "perturb": null,
"jobs": 1, "threads": 1}}"""
VERSION_1_ROWS = (
    "problem,solver,source,status,n,solved,claimed,saddle,iterations,functions,gradients,hessians,"
    "products,seconds,problem_seconds,repeats,value,gradient_norm,gradient_max,gradient_floor,"
    "lowest_eigenvalue,hessian_norm,message\n"
    "POWER:9,trust-ncg,builtin,finished,9,true,true,false,3,4,5,0,6,0.25,0.125,1,-2.5,1e-06,1e-07,"
    "1e-16,0.5,8.0,Done\n"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "run.json").write_text(VERSION_1_RUN)
    (tmp_path / "results.csv").write_text(VERSION_1_ROWS)
    return tmp_path


def test_version_1_still_opens(folder):
    saved = store.read(folder)
    run = "POWER:9", "trust-ncg", "builtin", "finished", 9, True, True, False
    costs, end = (3, 4, 5, 0, 6, 0.25, 0.125, 1), (-2.5, 1e-6, 1e-7, 1e-16, 0.5, 8.0)
    assert saved.rows == [Row(*run, *costs, *end, "Done")]
    assert saved.settings == Settings({"POWER:9": "builtin"}, ["trust-ncg"])


def test_the_published_results_open_whole(tmp_path, capsys):
    folder = copytree(Path(__file__).parents[2] / "docs" / "cutest", tmp_path / "copy")
    saved = store.read(folder)
    assert len(saved.rows) == len(saved.settings.problems) * len(saved.settings.solvers)
    assert main(["--report", str(folder)]) == 0
    assert f"Solved, of {len(saved.settings.problems)}" in capsys.readouterr().out


def test_a_column_added_to_version_1_is_not_taken_for_one_of_version_2(folder):
    header, row = VERSION_1_ROWS.splitlines()
    (folder / "results.csv").write_text(f"{header},tolerance\n{row},tight\n")
    assert store.read(folder).rows[0].tolerance is None


def test_an_unfinished_version_1_is_resumed(folder, solved_row):
    (folder / "run.json").write_text(VERSION_1_RUN.replace('"trust-ncg"', '"trust-ncg", "TNC"'))
    saved, row = store.read(folder), solved_row("POWER:9", "TNC", tolerance=1e-5, outside=2)
    store.begin(folder, saved.settings, saved.environment, overwrite=False)
    store.append(folder, row)
    assert store.read(folder) == replace(saved, rows=[*saved.rows, row])


@pytest.mark.parametrize("message", ["=1+1", "-2", "@x", "'quoted", 'a, "b"; é', ""])
def test_rows_round_trip_and_hold_no_formulas(save, solved_row, message):
    rows = [solved_row("P", "a", message=message, value=-0.1), Row("P", "b", "builtin", "crash")]
    folder = save(rows)
    assert store.read(folder).rows == rows
    lines = (folder / "results.csv").read_text(encoding="utf-8").splitlines()
    assert not next(csv.DictReader(lines))["message"].startswith(("=", "-", "@"))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("true", "TRUE").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: f"My results\n\n{text},,,\n".encode(),
        lambda text: "".join(f"note,{line}\n" for line in text.splitlines()).encode(),
    ],
)
def test_a_spreadsheets_copy_opens(folder, resave):
    original = store.read(folder)
    (folder / "results.csv").write_bytes(resave(VERSION_1_ROWS))
    assert store.read(folder) == original


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run.json", '"format_version": 1', '"format_version": 3', "newer trustrw"),
        ("run.json", "}}", "", "not valid JSON"),
        ("run.json", "1e-05", '"tight"', "gtol cannot be 'tight'"),
        ("run.json", '["trust-ncg"]', "[3]", "solvers cannot be"),
        ("run.json", '"norm"', '"nrm"', "norm is missing"),
        ("results.csv", VERSION_1_ROWS, "", "no header"),
        ("results.csv", ",products", "", "missing or repeated: products"),
        ("results.csv", ",0.5,8.0,Done\n", "", "line 2: 20 cells under 23"),
        ("results.csv", "0.25", "soon", "line 2: seconds is 'soon'"),
        ("results.csv", "0.25", "0.00", "rounded"),
        ("results.csv", "0.25", "-1", "seconds cannot be -1"),
        ("results.csv", ",9,", ",1.000,", "whole number"),
        ("results.csv", "false", "FAUX", "not true or false"),
        ("results.csv", "POWER:9", "POWER", "not among the runs"),
        ("results.csv", "Done\n", "Done\n" + VERSION_1_ROWS.splitlines()[1], "line 3.* twice"),
    ],
)
def test_damage_is_named(folder, name, old, new, message):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        store.read(folder)


def test_other_settings_or_versions_are_never_mixed_in(folder):
    saved = store.read(folder)
    assert store.begin(folder, saved.settings, saved.environment, overwrite=False) == saved
    with pytest.raises(InputError, match="differ in gtol, scipy"):
        store.begin(folder, replace(saved.settings, gtol=0.1), {"scipy": "2.0"}, overwrite=False)
    assert store.read(folder) == saved


def test_overwriting_starts_afresh(folder):
    store.begin(folder, replace(store.read(folder).settings, gtol=0.1), {}, overwrite=True)
    assert store.read(folder).rows == []
    assert json.loads((folder / "run.json").read_text())["settings"]["gtol"] == 0.1


def test_someone_elses_file_is_left_alone(folder):
    settings = store.read(folder).settings
    (folder / "run.json").unlink()
    with pytest.raises(InputError, match="--overwrite"):
        store.begin(folder, settings, {}, overwrite=False)
    assert (folder / "results.csv").read_text() == VERSION_1_ROWS


def test_new_folders_never_collide(tmp_path):
    assert len({store.new_folder(tmp_path) for _ in range(3)}) == 3

from xml.etree import ElementTree

import pytest

from cutest_runs import store
from cutest_runs.comparison import contests, profile
from cutest_runs.report import write_report
from cutest_runs.summary import headline, summary_tables

OURS, THEIRS = "trustrw-hessp", "trust-krylov"


@pytest.fixture
def results(save, solved_row):
    rows = [
        solved_row("A", OURS, seconds=1.0),
        solved_row("A", THEIRS, seconds=8.0, saddle=True, value=1.0),
        solved_row("B", OURS, seconds=2.0, n=100),
        solved_row("B", THEIRS, seconds=1.0, n=100, value=1e-9),
        solved_row("C", OURS, seconds=3.0, n=101, products=5),
        solved_row("C", THEIRS, seconds=1.0, n=101),
        solved_row("D", OURS, n=500),
        solved_row("D", THEIRS, n=500, solved=False, status="timeout", seconds=9.0, value=-5.0),
        solved_row("E", OURS),
    ]
    return store.read(save(rows))


def table(results, title):
    return next(each for each in summary_tables(results) if each.title.startswith(title))


def test_counts_leave_out_a_problem_that_only_some_have_run(results):
    assert "Unfinished: 9 of 10" in headline(results)
    assert table(results, "Solved, of 4").rows == [
        [OURS, 4, 2, 2, 0, 0, 0, "none"],
        [THEIRS, 3, 2, 1, 1, 0, 1, "1: A"],
    ]


def test_ratios_are_geometric_means_by_size_over_problems_both_solve(results):
    small, large = table(results, "Ratios").rows
    assert small[2:] == pytest.approx(["n <= 100", 2, 0.5, 1, 1])
    assert large[2:] == pytest.approx(["n > 100", 1, 3, 0.5, 1])


def test_work_is_gradients_plus_products_with_its_worst_case(save, solved_row):
    rows = [
        solved_row("A", OURS, gradients=10, products=30, seconds=1.0),
        solved_row("A", "L-BFGS-B", gradients=20, products=0, seconds=9.0),
        solved_row("B", OURS, gradients=2, products=3, seconds=1.0),
        solved_row("B", "L-BFGS-B", gradients=40, products=0, seconds=1.0),
        solved_row("C", OURS, gradients=50, products=30),
        solved_row("C", "L-BFGS-B", gradients=20, products=0, solved=False),
    ]
    (line,) = table(store.read(save(rows)), "Work").rows
    assert line == pytest.approx(["L-BFGS-B", 2, 0.5, 2, "A", 1 / 3, 1, "B"])
    at_defaults = store.read(save(rows, defaults=True))
    assert table(at_defaults, "Work").rows[0][:5] == pytest.approx(["L-BFGS-B", 3, 1, 4, "C"])
    assert "default options" in headline(at_defaults)


def test_the_work_picture_has_a_marker_for_each_problem(results, tmp_path):
    write_report(tmp_path, results)
    picture = ElementTree.parse(tmp_path / "work-ratios.svg").getroot()
    markers = [part for part in picture if part.tag.endswith("path") and part.get("fill")]
    _, a, b, c, d, mean = ((float(m.get("d")[1:].split()[0]), m.get("fill")) for m in markers)
    assert c[0] < mean[0] < a[0] == b[0]
    assert d[1] == "none" != a[1]
    assert {"A", "D", THEIRS, "geometric mean"} <= set(picture.itertext())


def test_the_worst_ratio_comes_first(results):
    assert [row[2] for row in table(results, "Worst").rows] == ["C", "B", "A"]


def test_profile_factors(results):
    factors = profile(contests(results), [OURS, THEIRS], "seconds")
    assert factors == {OURS: [1, 1, 2, 3], THEIRS: [1, 1, 8]}


def test_table_1_sets_our_iterations_beside_the_published_ones(save, solved_row):
    row = solved_row("TRIDIA:500", OURS, n=500, iterations=4, gradient_max=2e-13, gradient_floor=1)
    shown = table(store.read(save([row], gtol=1e-12)), "Table 1")
    assert shown.rows == [["TRIDIA", 500, 5, "5 (7.1e-09)", "4 (2.0e-13)", "1.0e+00"]]


def test_table_1_shows_the_floor_where_trustrw_fell_short(save, solved_row):
    ends = {OURS: (2e-13, 1e-13), "trustrw-hess": (2e-12, 3e-12), THEIRS: (1e-3, 5e-11)}
    rows = [
        solved_row("BRYBND:500", solver, n=500, gradient_max=gradient, gradient_floor=floor)
        for solver, (gradient, floor) in ends.items()
    ]
    assert table(store.read(save(rows, gtol=1e-12)), "Table 1").rows[0][-1] == "3.0e-12"


def test_the_page_is_self_contained_and_names_stay_text(save, solved_row):
    folder = save([solved_row("<i>P", "<b>&", message="<script>x</script>", saddle=True)])
    write_report(folder, store.read(folder))
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 3
    assert "&lt;script&gt;" in page
    assert not any(markup in page for markup in ("<script", "<i>", "<b>", "src=", "href="))
    assert "<b>&" in ElementTree.parse(folder / "time-profile.svg").getroot().itertext()


def test_a_report_with_nothing_solved(save, solved_row):
    folder = save([solved_row("P", solver, solved=False, products=0) for solver in (OURS, THEIRS)])
    write_report(folder, store.read(folder))
    assert (folder / "report.html").read_text(encoding="utf-8").count("<svg") == 2

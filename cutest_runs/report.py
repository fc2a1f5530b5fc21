"""report.html, one page with no scripts that loads nothing, and two of its pictures beside it."""

from html import escape
from importlib.resources import files
from pathlib import Path

from .chart import profile_svg
from .comparison import contests, profile
from .records import Results
from .store import PROFILE, REPORT, WORK
from .summary import headline, runs_table, summary_tables
from .tables import Table
from .work_chart import work_svg

PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>CUTEst comparison</title>
<style>
{style}</style>
</head>
<body>
<h1>CUTEst comparison</h1>
<p>{headline}</p>
{summary}
<h2>Performance profiles</h2>
<p>Higher is better. The left edge shows how often a solver is the best, and the right edge how
many problems it solves. Products are compared among the solvers that ask for them.</p>
<div class="profiles">
{profiles}</div>
{work}{details}
</body>
</html>
"""


def write_report(folder: Path, results: Results) -> None:
    profiles, work = _profiles(results), work_svg(results)
    facts = [("started", results.started), *results.environment.items()]
    machine = Table("Hardware and versions", "", ["<item", "<value"], facts)
    page = PAGE.format(
        style=files(__package__).joinpath("report.css").read_text(encoding="utf-8"),
        headline=escape(headline(results)),
        summary="\n".join(table.html() for table in summary_tables(results)),
        profiles="".join(profiles),
        work=f"<h2>Work by problem</h2>\n{work}" if work else "",
        details=f"{runs_table(results, detailed=True).html()}\n{machine.html()}",
    )
    (folder / REPORT).write_text(page, encoding="utf-8")
    (folder / PROFILE).write_text(profiles[0], encoding="utf-8")
    if work:
        (folder / WORK).write_text(work, encoding="utf-8")


def _profiles(results: Results) -> list[str]:
    field, solvers = contests(results), results.settings.solvers
    multiplying = [s for s in solvers if any(contest[s].products for contest in field)]
    charts = [
        ("Time", solvers, "seconds"),
        ("Function and gradient evaluations", solvers, "evaluations"),
    ]
    if multiplying:
        charts.append(("Hessian-vector products", multiplying, "products"))
    return [
        profile_svg(title, profile(field, who, cost), len(field)) for title, who, cost in charts
    ]

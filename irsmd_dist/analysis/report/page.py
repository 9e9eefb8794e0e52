"""Assembling the report's HTML page."""

import json
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from irsmd_dist.analysis.curves import mean_curves
from irsmd_dist.analysis.formatting import settings_text
from irsmd_dist.analysis.output import FIGURE_SUFFIXES, suffix_of, write_output
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report.sections import sections
from irsmd_dist.analysis.report.tables import trouble
from irsmd_dist.analysis.selection import rankings
from irsmd_dist.analysis.solutions import read_solutions
from irsmd_dist.analysis.stored import StoredSweep, command_text, stored_problem
from irsmd_dist.analysis.verdict import optimality_heading, overview_row, runs_summary, verdict
from irsmd_dist.core.errors import InputError
from irsmd_dist.results.places import Place
from irsmd_dist.results.solutions import read_solution

_NOT_PAGES = (
    ".eps",
    ".ps",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".tex",
    ".md",
    ".docx",
    ".xlsx",
    ".csv",
    ".json",
    ".parquet",
)


def write_report(results: StoredSweep, path: Place, tolerance: float | None = None, by: str | None = None) -> None:
    """Write the HTML report on a sweep's results to `path`. A file name of another format, such as .pdf, is refused.

    Settings are ranked by the result named `by`, such as the regulariser "h", among those whose loss f is within
    `tolerance` of its least value.
    """
    if suffix_of(path) in (*FIGURE_SUFFIXES, *_NOT_PAGES):
        raise InputError(
            f"{path}: the report is a web page, so end its name in .html. For a figure as PDF, SVG or PNG, use "
            "`irsmd plot DIR --out FILE`; for a table, `irsmd export`."
        )
    page = render(results, tolerance, by)
    write_output(path, lambda file: file.write(page.encode()))


def render(results: StoredSweep, tolerance: float | None = None, by: str | None = None) -> str:
    """Return the report on a sweep's results as one HTML page, with its styles, scripts and data inside it.

    Settings are ranked by the result named `by`, such as the regulariser "h", among those whose loss f is within
    `tolerance` of its least value.
    """
    found = rankings(results, tolerance, by=by)
    heading = optimality_heading(found)
    curves = mean_curves(results.traces, results.runs)
    chosen = [ranking.best["point_id"] for ranking in found]
    solutions = read_solutions(results, results.runs[results.runs["point_id"].isin(chosen)])
    problems = [_problem(results, ranking, curves, solutions, tolerance, by) for ranking in found]
    for problem, ranking in zip(problems, found, strict=True):
        problem["row"] = overview_row(ranking, results, heading)
    # page.js finds each placeholder by its position in these lists.
    data = [
        [{"figures": section.figures, "table": section.table} for section in problem["sections"]]
        for problem in problems
    ]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html")).render(
        title=problems[0]["label"] if len(problems) == 1 else results.folder.resolve().name,
        progress=runs_summary(results.runs, results.manifest),
        problems=problems,
        ordered_by=heading,
        trouble=trouble(results.runs).to_dict("records"),
        manifest=results.manifest,
        sweep=json.dumps(results.manifest.sweep, indent=2, ensure_ascii=False),
        # Inside a script, no text of the user's may spell a tag.
        data=to_json_plotly(data).replace("<", "\\u003c"),
        css=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )


def _next_step(results: StoredSweep, ranking: Ranking, tolerance: float | None, by: str | None) -> dict[str, str]:
    """Return the shell command that the HTML report suggests running next, and a phrase that says what it is for.

    The command exports the best solution x, or, if no run succeeded, shows why. `tolerance` and `by` are the options by
    which the report ranked the settings, and the command repeats them so that it picks the same winner.
    """
    if ranking.with_results.empty:
        return {"purpose": "to see why", "command": command_text(results, "status")}
    problem = ranking.problem if len(results.manifest.problems) > 1 else None
    command = command_text(results, "export", "solution", problem=problem, tolerance=tolerance, by=by)
    return {"purpose": "to get the best point's x", "command": command}


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _problem(
    results: StoredSweep,
    ranking: Ranking,
    curves: pd.DataFrame,
    solutions: dict[str, pd.DataFrame],
    tolerance: float | None,
    by: str | None,
) -> dict[str, Any]:
    """Collect what the HTML report shows for one problem: how good its best answer is, its figures and its tables.

    `curves` has the mean convergence curves of all problems, and `solutions` has each one's best x, by the id of its
    settings. `tolerance` and `by` are the options with which `ranking` was made.
    """
    chosen = ranking.best
    stored = stored_problem(results, chosen["problem_id"])
    own = curves[curves["point_id"].isin(ranking.points["point_id"])]
    solution = solutions.get(chosen["point_id"])
    if solution is not None and stored.reference.unique:
        solution = solution.assign(x_star=read_solution(results.folder, chosen["problem_id"]))
    shared = ranking.of_best_method[list(ranking.settings)].drop(columns="method").dropna(axis=1)
    return {
        "label": ranking.problem,
        "stored": stored,
        "verdict": verdict(ranking, results),
        "next": _next_step(results, ranking, tolerance, by),
        "fixed": settings_text(chosen, list(shared.columns[shared.nunique() == 1])),
        "method": chosen["method"],
        "sections": sections(ranking, own, solution, stored),
    }

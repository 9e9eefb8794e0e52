"""Assembling the page."""

import json
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from irsmd_dist.analysis.curves import mean_curves
from irsmd_dist.analysis.output import FIGURES, suffix_of, write_whole
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report.sections import sections
from irsmd_dist.analysis.report.tables import trouble
from irsmd_dist.analysis.results import Results, rankings, read_solutions, stored_problem
from irsmd_dist.analysis.verdict import is_poor, order_name, overview_row, progress, verdict
from irsmd_dist.analysis.words import settings_text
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


def write_report(results: Results, path: Place, tolerance: float | None = None, by: str | None = None) -> None:
    if suffix_of(path) in (*FIGURES, *_NOT_PAGES):
        raise InputError(
            f"{path}: the report is a web page, so end its name in .html. For a figure as PDF, SVG or PNG, use "
            "`irsmd plot DIR --out FILE`; for a table, `irsmd export`."
        )
    page = render(results, tolerance, by)
    write_whole(path, lambda file: file.write(page.encode()))


def render(results: Results, tolerance: float | None = None, by: str | None = None) -> str:
    found = rankings(results, tolerance, by=by)
    curves = mean_curves(results.traces, results.runs)
    chosen = [ranking.chosen["point_id"] for ranking in found]
    solutions = read_solutions(results, results.runs[results.runs["point_id"].isin(chosen)])
    problems = [_problem(results, ranking, curves, solutions) for ranking in found]
    # page.js finds each placeholder by its position in these lists.
    data = [
        [{"figures": section.figures, "table": section.table} for section in problem["sections"]]
        for problem in problems
    ]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html")).render(
        title=problems[0]["label"] if len(problems) == 1 else results.folder.resolve().name,
        progress=progress(results.runs, results.manifest),
        problems=problems,
        ordered_by=order_name(found),
        trouble=trouble(results.runs).to_dict("records"),
        manifest=results.manifest,
        sweep=json.dumps(results.manifest.sweep, indent=2, ensure_ascii=False),
        # Inside a script, no text of the user's may spell a tag.
        data=to_json_plotly(data).replace("<", "\\u003c"),
        css=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _problem(
    results: Results, ranking: Ranking, curves: pd.DataFrame, solutions: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    chosen = ranking.chosen
    stored = stored_problem(results, chosen["problem_id"])
    own = curves[curves["point_id"].isin(ranking.points["point_id"])]
    solution = solutions.get(chosen["point_id"])
    if solution is not None and stored.reference.unique:
        solution = solution.assign(x_star=read_solution(results.folder, chosen["problem_id"]))
    shared = ranking.siblings[list(ranking.settings)].drop(columns="method").dropna(axis=1)
    return {
        "label": ranking.problem,
        "stored": stored,
        "verdict": verdict(ranking, results.manifest),
        "firm": bool(chosen["within_tolerance"] or not ranking.heeds_tolerance) and not is_poor(chosen),
        "row": overview_row(ranking),
        "fixed": settings_text(chosen, list(shared.columns[shared.nunique() == 1])),
        "method": chosen["method"],
        "sections": sections(ranking, own, solution, stored),
    }

"""The commands that read a results folder. Each imports what it needs, so that `--help` is quick."""

import json
from typing import TYPE_CHECKING, Any

import click

from irsmd_dist.cli.places import PLACE
from irsmd_dist.core.errors import is_warning

if TYPE_CHECKING:
    from irsmd_dist.results.places import Place

_folder = click.argument("folder", metavar="DIR", type=PLACE)
_tolerance = click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="The largest mean feasibility gap that counts as feasible. By default a search's own, or 0.001 times f_scale.",
)
_by = click.option(
    "--by",
    type=click.Choice(["gap", "distance", "excess", "h", "decision_cost"]),
    help="What orders the points.  [default: gap, or a search's goal]",
)
_problem = click.option("--problem", metavar="NAME", help="Use only this problem, named as in `irsmd best`.")
_id = click.option(
    "--id",
    "id_",
    metavar="ID",
    help='Use this run or point, by its id, and not the best point. "reference" is x* itself.',
)


@click.command()
@_folder
@_tolerance
@_by
@_problem
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with an object for each problem.")
def best(folder: "Place", tolerance: float | None, by: str | None, problem: str | None, as_json: bool) -> None:
    """Show the best point of each problem.

    Of the points whose mean feasibility gap is within the tolerance, it is the one with the least mean
    optimality gap, or the least of what --by names.
    """
    from irsmd_dist.analysis.export import best_records
    from irsmd_dist.analysis.results import load
    from irsmd_dist.cli.ranking import print_ranking

    if as_json:
        click.echo(json.dumps(best_records(load(folder), tolerance, problem, by), indent=2))
    else:
        print_ranking(load(folder), tolerance, problem, by)


@click.command()
@_folder
@_tolerance
@_by
@click.option("--out", type=PLACE, metavar="FILE", help="Write the report here instead.")
def report(folder: "Place", tolerance: float | None, by: str | None, out: "Place | None") -> None:
    """Write DIR/report.html, which needs no network."""
    from irsmd_dist.analysis.results import load

    out = out or folder / "report.html"
    load(folder).report(out, tolerance=tolerance, by=by)
    click.echo(out)


@click.command()
@_folder
@click.option("--out", type=PLACE, required=True, metavar="FILE", help="A .pdf, .svg or .png.")
@click.option("--kind", type=click.Choice(["convergence", "frontier", "heatmap"]), default="convergence")
@click.option("--x", metavar="NAME", help="steps, rows or seconds. For a heat map, an axis of the grid.")
@click.option("--y", metavar="NAMES", help="Measures, such as distance,test_error. For a heat map, an axis.")
@click.option("--lines", metavar="NAMES", help="A line for each method, or for each value of these axes.")
@click.option("--colour", "--color", metavar="NAME", help="A heat map's measure.")
@click.option("--width", type=float, metavar="INCHES", help="[default: 3.4 for each column of panels]")
@_tolerance
@_by
@_problem
def plot(folder: "Place", out: "Place", **options: Any) -> None:
    """Draw a figure for a paper. By default, how each method's best point converges."""
    from irsmd_dist.analysis.results import load

    load(folder).plot(**options).write(out)
    click.echo(out)


@click.command()
@_folder
@click.argument("data")
@_tolerance
@_by
@_problem
@_id
def predict(
    folder: "Place", data: str, tolerance: float | None, by: str | None, problem: str | None, id_: str | None
) -> None:
    """Print the best solution's predictions for DATA, as CSV."""
    from irsmd_dist.analysis.export import to_csv
    from irsmd_dist.analysis.predict import chosen_solutions, predictions
    from irsmd_dist.analysis.results import load

    results = load(folder)
    solutions = chosen_solutions(results, id_, problem, tolerance=tolerance, by=by)
    notes = [solution.attrs["note"] for solution in solutions if "note" in solution.attrs]
    for index, block in enumerate(predictions(results, solutions, data, notes)):
        click.echo(to_csv(block, header=not index), nl=False)
    for note in dict.fromkeys(notes):
        click.echo(note if is_warning(note) else f"Note: {note}", err=True)


def _names(_: object, __: object, text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


@click.command()
@_folder
@click.argument("what", type=click.Choice(["summary", "traces", "solution"]))
@click.option("--format", "form", type=click.Choice(["csv", "latex", "markdown"]), default="csv")
@click.option("--columns", metavar="NAMES", callback=_names, help="The columns to show, with commas between.")
@click.option("--where", metavar="KEY=VALUE", multiple=True, help="Only such rows. rank=1 keeps the best points.")
@click.option("--rows", metavar="NAMES", callback=_names, help="A row for each choice of these, with its best point.")
@click.option("--across", metavar="NAME", help="Repeat the columns for each value of this one.")
@click.option("--digits", type=click.IntRange(1, 15), default=3, show_default=True, help="In LaTeX and Markdown.")
@_tolerance
@_by
@_problem
@_id
def export(
    folder: "Place",
    what: str,
    form: str,
    columns: list[str],
    where: list[str],
    rows: list[str],
    across: str | None,
    digits: int,
    id_: str | None,
    **order: Any,
) -> None:
    """Print the summary of all points, their traces, or the best solution."""
    from irsmd_dist.analysis.export import named_table, telling_columns, to_csv
    from irsmd_dist.analysis.layout import laid_out
    from irsmd_dist.analysis.results import load
    from irsmd_dist.analysis.typeset import to_latex, to_markdown

    if what != "solution" and id_ is not None:
        raise click.UsageError("--id chooses a solution. For some of the points, use --where.")
    results = load(folder)
    table = results.solution(id_, **order) if what == "solution" else named_table(results, what, **order)
    if not columns and what != "solution" and (form != "csv" or across):
        columns = telling_columns(results, table)
    shown = laid_out(table, where, rows, across, columns)
    click.echo(
        to_csv(shown) if form == "csv" else (to_latex if form == "latex" else to_markdown)(shown, digits), nl=False
    )
    if "note" in table.attrs:
        click.echo(f"Note: {table.attrs['note']}", err=True)


COMMANDS = [best, report, plot, predict, export]

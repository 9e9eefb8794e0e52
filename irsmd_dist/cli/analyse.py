"""The commands that read a results folder. Each imports what it needs, so that `--help` is quick."""

import json
from typing import TYPE_CHECKING, Any

import click

from irsmd_dist.cli.places import PLACE, open_results
from irsmd_dist.cli.streams import output_error
from irsmd_dist.core.notes import Note
from irsmd_dist.results.measures import RANKING_MEASURES

if TYPE_CHECKING:
    from irsmd_dist.results.places import Place

_folder = click.argument("folder", metavar="DIR", type=PLACE)
_tolerance = click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="How far a point's loss f may be above the least possible, f*.  [default: a search's own, or 0.001·f(0)]",
)
_by = click.option(
    "--by",
    type=click.Choice(list(RANKING_MEASURES)),
    help="The measure that ranks the points.  [default: gap, or a search's goal]",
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
    """Say how good the sweep's answer is, and which settings gave it.

    The best point has the lowest optimality gap, or whatever --by names, among the points whose loss f is within the
    tolerance. With --by distance or decision_cost, the tolerance plays no part.
    """
    from irsmd_dist.analysis.export import best_records
    from irsmd_dist.cli.ranking import print_ranking

    if as_json:
        click.echo(json.dumps(best_records(open_results(folder), tolerance, problem, by), indent=2))
    else:
        print_ranking(open_results(folder), tolerance, problem, by)


@click.command()
@_folder
@_tolerance
@_by
@click.option("--out", type=PLACE, metavar="FILE", help="Write the report here instead.")
def report(folder: "Place", tolerance: float | None, by: str | None, out: "Place | None") -> None:
    """Write a web page with the verdict and figures, as DIR/report.html."""
    out = out or folder / "report.html"
    open_results(folder).report(out, tolerance=tolerance, by=by)
    click.echo(out)


@click.command()
@_folder
@click.option("--out", type=PLACE, required=True, metavar="FILE", help="The file to write: a .pdf, .svg or .png.")
@click.option("--kind", type=click.Choice(["convergence", "frontier", "heatmap"]), default="convergence")
@click.option("--x", metavar="NAME", help="steps, rows or seconds. For a heat map, an axis of the grid.")
@click.option("--y", metavar="NAMES", help="Measures, such as distance,test_error. For a heat map, an axis.")
@click.option("--lines", metavar="NAMES", help="method, or the axes whose values each get a curve.")
@click.option("--colour", "--color", metavar="NAME", help="The measure that a heat map shows.")
@click.option("--width", type=float, metavar="INCHES", help="[default: 3.4 for each column of panels]")
@_tolerance
@_by
@_problem
def plot(folder: "Place", out: "Place", **options: Any) -> None:
    """Draw a figure for a paper. By default, how each method's best point converges."""
    open_results(folder).plot(**options).write(out)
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
    """Apply the best solution to the rows in DATA, and print its predictions as CSV."""
    from irsmd_dist.analysis.export import to_csv
    from irsmd_dist.analysis.predict import chosen_solutions, predictions

    results = open_results(folder)
    solutions = chosen_solutions(results, id_, problem, tolerance=tolerance, by=by)
    notes = [Note(solution.attrs["note"]) for solution in solutions if "note" in solution.attrs]
    for index, block in enumerate(predictions(results, solutions, data, notes)):
        click.echo(to_csv(block, header=not index), nl=False)
        if output_error():
            break
    for note in dict.fromkeys(notes):
        click.echo(str(note) if note.is_warning else f"Note: {note}", err=True)


def _comma_separated(_: object, __: object, text: str | None) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


@click.command()
@_folder
@click.argument("what", type=click.Choice(["summary", "traces", "solution"]))
@click.option("--format", "form", type=click.Choice(["csv", "latex", "markdown"]), default="csv")
@click.option("--columns", metavar="NAMES", callback=_comma_separated, help="The columns to show, with commas between.")
@click.option("--where", metavar="KEY=VALUE", multiple=True, help="Keep only matching rows, such as rank=1.")
@click.option("--rows", metavar="NAMES", callback=_comma_separated, help="Show the best point for each value of these.")
@click.option("--across", metavar="NAME", help="Repeat the columns for each value of this one.")
@click.option("--digits", type=click.IntRange(1, 15), default=3, show_default=True, help="For LaTeX and Markdown.")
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
    """Print a table: the summary of all points, their traces, or the best solution."""
    from irsmd_dist.analysis.export import exported_table, main_columns, to_csv
    from irsmd_dist.analysis.table_layout import select_and_pivot
    from irsmd_dist.analysis.typeset import to_latex, to_markdown

    if what != "solution" and id_ is not None:
        raise click.UsageError("--id chooses a solution. For some of the points, use --where.")
    results = open_results(folder)
    table = results.solution(id_, **order) if what == "solution" else exported_table(results, what, **order)
    if not columns and what != "solution" and (form != "csv" or across):
        columns = main_columns(results, table)
    shown = select_and_pivot(table, where, rows, across, columns)
    click.echo(
        to_csv(shown) if form == "csv" else (to_latex if form == "latex" else to_markdown)(shown, digits), nl=False
    )
    if "note" in table.attrs:
        click.echo(f"Note: {table.attrs['note']}", err=True)


COMMANDS = [best, report, plot, predict, export]

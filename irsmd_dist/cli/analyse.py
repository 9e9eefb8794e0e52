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

    Among the settings whose loss f is within --tolerance of its least value, the best are those with the lowest
    optimality gap |h - h*|. Here h is the regulariser, and h* its value at the exact solution.

    --by ranks them by another result. The tolerance plays no part with --by distance (from the exact solution) or --by
    decision_cost (the expected cost of a two-stage program's first decision).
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
    """Write a web page on the results in the folder DIR, as DIR/report.html.

    It says how good the best answer is and which settings gave it, and compares the settings in figures and tables.
    """
    out = out or folder / "report.html"
    open_results(folder).report(out, tolerance=tolerance, by=by)
    click.echo(out)


@click.command()
@_folder
@click.option("--out", type=PLACE, required=True, metavar="FILE", help="The file to write: a .pdf, .svg or .png.")
@click.option("--kind", type=click.Choice(["convergence", "frontier", "heatmap"]), default="convergence")
@click.option(
    "--x",
    metavar="NAME",
    help="The horizontal axis: steps, rows or seconds. For a heat map, a setting that the grid varies.",
)
@click.option(
    "--y",
    metavar="NAMES",
    help="The measures to plot, such as distance,test_error. For a heat map, a setting that the grid varies.",
)
@click.option(
    "--lines",
    metavar="NAMES",
    help="What gets a curve for each of its values: method, or settings that the grid varies.",
)
@click.option("--colour", "--color", metavar="NAME", help="The measure that a heat map shows.")
@click.option("--width", type=float, metavar="INCHES", help="[default: 3.4 for each column of panels]")
@_tolerance
@_by
@_problem
def plot(folder: "Place", out: "Place", **options: Any) -> None:
    """Draw a figure of the results for a paper. By default, how each method converges with its best settings."""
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
    """Apply the best model that the sweep fitted to the rows of the file DATA, and print its predictions as CSV."""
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
@click.option(
    "--rows",
    metavar="NAMES",
    callback=_comma_separated,
    help="Give each value of these columns, such as method, one row with its best point.",
)
@click.option(
    "--across", metavar="NAME", help="With --rows, show the values of this column, such as problem, side by side."
)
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
    """Print a table of the results, as CSV, LaTeX or Markdown.

    There are three tables to choose from. "summary" has a row for each choice of settings, "traces" has the
    measurements taken along each run, and "solution" has the entries of the best vector x.
    """
    from irsmd_dist.analysis.export import exported_table, main_columns, to_csv
    from irsmd_dist.analysis.table_layout import select_and_pivot
    from irsmd_dist.analysis.typeset import to_latex, to_markdown

    if what != "solution" and id_ is not None:
        raise click.UsageError(
            "--id chooses a solution, so it works only when you export `solution`. For some of the points, use --where."
        )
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

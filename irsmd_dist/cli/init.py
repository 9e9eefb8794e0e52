"""The command `irsmd init`, which prints a first sweep file for the user's data."""

import os
from pathlib import Path
from typing import Any

import click


def _int_or_text(word: str) -> int | str:
    """Convert a word to an int if it is a whole number, and otherwise return it unchanged."""
    return int(word) if word.removeprefix("-").isdecimal() else word


def _parse_list(words: tuple[str, ...]) -> list[int | str]:
    """Convert the values of a repeatable option to a list.

    An option given once is split at its commas. The values of a repeated option are not split.
    """
    return [_int_or_text(word.strip()) for word in (words[0].split(",") if len(words) == 1 else words)]


def _init_smps(path: Path, grid: bool, other_options: list[str]) -> None:
    """Print a sweep file for a two-stage program in SMPS files, refusing any option that is meant for a table."""
    from irsmd_dist.cli.starter_smps import smps_sweep_file
    from irsmd_dist.core.notes import warnings_among

    if other_options:
        raise click.UsageError(f"--{other_options[0].replace('_', '-')} does not apply to SMPS files. Leave it out.")
    text, notes = smps_sweep_file(path, grid)
    click.echo(text.encode("utf-8", "replace"), nl=False)
    for warning in warnings_among(notes):
        click.secho(str(warning), err=True, fg="yellow")


@click.command()
@click.argument("data")
@click.option("--label", metavar="COLUMN", help="The column to predict: its name, or its position from 1.")
@click.option("--classes", metavar="A[,B]", multiple=True, help='Two labels, one to set against the rest, or "each".')
@click.option("--missing", type=click.Choice(["drop", "mean", "zero"]), help="What to do with missing values.")
@click.option(
    "--loss",
    type=click.Choice(["hinge", "logistic", "squared-hinge", "squared", "absolute", "huber"]),
    help="The loss to minimise. By default it is chosen to suit the labels.",
)
@click.option("--labels", metavar="FILE", help="The labels, for a matrix that has none.")
@click.option("--drop", metavar="COLUMNS", multiple=True, help="Columns to leave out.")
@click.option("--categorical", metavar="COLUMNS", multiple=True, help="Columns to one-hot encode as written.")
@click.option("--separator", metavar="CHARACTER", help='One character, "tab" or "space".')
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--header", type=bool, metavar="true|false", help="Whether the first row names the columns.")
@click.option("--skip", type=click.IntRange(min=0), metavar="LINES", help="The number of lines above the table.")
@click.option("--encoding", metavar="NAME", help="The code page of text that is not UTF-8.")
@click.option("--index-base", type=click.IntRange(0, 1), help="The first index of a LIBSVM file.")
@click.option("--grid", is_flag=True, help="Write a grid of settings that suit the data, in place of a search.")
def init(data: str, loss: str | None, labels: str | None, grid: bool, **given: Any) -> None:
    """Print a commented sweep file for DATA, which searches for good settings for about a minute.

    DATA is a file, a folder, a glob, a URI or "sklearn:NAME". Each option but --grid sets the entry of that
    name in the file's [problem] section, and is needed only where the data leaves the choice open. DATA may also be
    one of the SMPS files of a two-stage program.

    \b
        irsmd init train.csv > sweep.toml
        irsmd sweep sweep.toml
    """
    from pydantic import ValidationError

    from irsmd_dist.cli.starter import PLACEHOLDER, Starter
    from irsmd_dist.data.options import DataOptions
    from irsmd_dist.data.smps.program import find_smps

    values = {key: value for key, value in given.items() if value not in (None, ())}
    if smps := find_smps(Path(os.path.abspath(os.path.expanduser(data)))):
        _init_smps(
            smps, grid, [key for key, value in {"loss": loss, "labels": labels, **values}.items() if value is not None]
        )
        return
    values |= {key: _parse_list(value) for key, value in values.items() if isinstance(value, tuple)}
    if values.get("classes") == ["each"]:
        values["classes"] = "each"
    try:
        DataOptions(**values)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise click.BadParameter(f"{cause}.", param_hint=f"--{first['loc'][0]}") from None
    starter = Starter(data, labels, loss, values, grid)
    # TOML is UTF-8, whatever the terminal's encoding is.
    click.echo(starter.text().encode("utf-8", "replace"), nl=False)
    for warning in starter.warnings:
        click.secho(str(warning), err=True, fg="yellow")
    if starter.open_keys:
        keys = ", ".join(starter.open_keys)
        click.echo(f'The sweep file is not ready: replace "{PLACEHOLDER}" with your choice for {keys}.', err=True)

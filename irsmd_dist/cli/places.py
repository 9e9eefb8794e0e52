"""The Click type of arguments that take a path or a URI, and opening the results folder that one names."""

from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from irsmd_dist.analysis.results import Results
    from irsmd_dist.results.places import Place


class _PathOrUri(click.Path):
    """A command-line argument that is converted to a local path or to a URI such as s3://bucket/name."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        from irsmd_dist.results.places import as_place

        return as_place(value, "DIR")


PLACE = _PathOrUri()


def open_results(folder: "Place") -> "Results":
    """Open a results folder for a command, with a note on standard error if it stores some runs more than once."""
    from irsmd_dist.analysis.results import load

    results = load(folder)
    note_repeated_runs(folder, results.repeated_runs)
    return results


def note_repeated_runs(folder: "Place", count: int) -> None:
    """Say how to clean a results folder that stores `count` runs more than once. Say nothing if `count` is 0."""
    if count:
        click.echo(
            f"Note: {folder} stores {count:,} of its runs more than once, as happens when a folder is copied twice to "
            "the same place. irsmd counts each run once, but other programs that read the Parquet files do not. "
            "To clean the folder, run its sweep again with this folder as --out, which repeats no finished run. "
            "Or copy the original afresh into an empty folder.",
            err=True,
        )

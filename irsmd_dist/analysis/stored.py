"""A results folder's runs and manifest in memory, which is all that the rest of the analysis needs."""

import os
import shlex
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import pandas as pd

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.manifest import MANIFEST, StoredProblem, read_manifest
from irsmd_dist.results.places import Uri, as_place
from irsmd_dist.results.tables import read_table


class StoredSweep:
    """The tables of a results folder, limited to the runs that had finished when it was opened."""

    def __init__(self, folder: str | os.PathLike[str] | Uri) -> None:
        place = as_place(folder, "The results folder")
        self.folder = place.absolute()
        read_manifest(place)  # so that a folder of something else is called that, and not "a table is missing"
        runs = read_table(place, "runs").to_pandas()
        # Read after the runs, so that it knows each of their problems even while a sweep adds more.
        self.manifest = read_manifest(place)
        self.runs: pd.DataFrame = runs.assign(
            **{name: float("nan") for name in self.manifest.parameters if name not in runs}
        )

    @cached_property
    def traces(self) -> pd.DataFrame:
        """The table `traces`, with a row for each checkpoint of each run."""
        return read_rows(self, "traces", self.runs["run_id"])

    @cached_property
    def solutions(self) -> pd.DataFrame:
        """The table `solutions`, with a row for each run whose x was stored."""
        return read_rows(self, "solutions", self.runs["run_id"])


def read_rows(results: StoredSweep, table: str, run_ids: Collection[str]) -> pd.DataFrame:
    """Read the rows of these runs from the table "traces" or "solutions"."""
    return read_table(results.folder, table, run_ids=set(run_ids)).to_pandas()


def stored_problem(results: StoredSweep, problem_id: str) -> StoredProblem:
    """Return what `sweep.json` records about a problem."""
    if problem_id not in results.manifest.problems:
        raise InputError(f'{results.folder / MANIFEST}: does not describe the runs\' problem "{problem_id}".')
    return results.manifest.problems[problem_id]


def command_text(results: StoredSweep, command: str, *arguments: str, **options: object) -> str:
    """Write an `irsmd` command on this results folder, quoted for a shell. Options that are None are left out."""
    folder = str(results.folder)
    if isinstance(results.folder, Path):
        with suppress(ValueError, OSError):
            relative = str(results.folder.relative_to(Path.cwd()))
            folder = f"./{relative}" if relative.startswith("-") else relative
    flags = [word for name, value in options.items() if value is not None for word in (f"--{name}", str(value))]
    return shlex.join(["irsmd", command, folder, *arguments, *flags])

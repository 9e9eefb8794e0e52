"""A results folder's runs and manifest in memory, which is all that the rest of the analysis needs."""

import os
import shlex
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.derived import derive_runs, derive_traces
from irsmd_dist.results.manifest import MANIFEST, StoredProblem, read_manifest
from irsmd_dist.results.places import Uri, as_place
from irsmd_dist.results.spare_manifests import completed_manifest
from irsmd_dist.results.tables import read_runs, read_table


class StoredSweep:
    """The tables of a results folder, limited to the runs that had finished when it was opened."""

    def __init__(self, folder: str | os.PathLike[str] | Uri) -> None:
        place = as_place(folder, "The results folder")
        self.folder = place.absolute()
        read_manifest(place)  # so that a folder of something else is called that, and not "a table is missing"
        rows, self.repeated_runs = read_runs(place)  # how many runs the folder stores more than once
        # Read after the runs, so that it knows each of their problems even while a sweep adds more.
        written = read_manifest(place)
        self.manifest = completed_manifest(place, written, rows)
        if self.repeated_runs or self.manifest != written:
            # The copy that was chosen may date from before the problem had its present label or reference.
            rows = derive_runs(rows, self.manifest)
        runs = rows.to_pandas()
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
    rows = read_table(results.folder, table, run_ids=set(run_ids))
    if table == "traces" and results.repeated_runs:
        problems = pa.table(
            {name: pa.array(list(results.runs[name]), pa.string()) for name in ("run_id", "problem_id")}
        )
        rows = derive_traces(rows, problems, results.manifest)
    return rows.to_pandas()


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

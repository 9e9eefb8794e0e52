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
    """The results of a sweep, read from its folder as DataFrames, for the runs that had finished when it was opened.

    `runs` has a row for each run, `traces` has the measurements taken along the runs, and `solutions` has their vectors
    x.
    """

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
        """The measurements taken along the runs, with a row for each step at which a run was measured."""
        return read_rows(self, "traces", self.runs["run_id"])

    @cached_property
    def solutions(self) -> pd.DataFrame:
        """The solution vectors x that the runs found, with a row for each run whose x was stored."""
        return read_rows(self, "solutions", self.runs["run_id"])


def read_rows(results: StoredSweep, table: str, run_ids: Collection[str]) -> pd.DataFrame:
    """Read from the results folder the rows that belong to the given runs, in one of its two large tables.

    `table` is "traces", the measurements taken along the runs, or "solutions", their vectors x.
    """
    rows = read_table(results.folder, table, run_ids=set(run_ids))
    if table == "traces" and results.repeated_runs:
        problems = pa.table(
            {name: pa.array(list(results.runs[name]), pa.string()) for name in ("run_id", "problem_id")}
        )
        rows = derive_traces(rows, problems, results.manifest)
    return rows.to_pandas()


def stored_problem(results: StoredSweep, problem_id: str) -> StoredProblem:
    """Return what the results folder's `sweep.json` records about a problem, such as its name and its optimum."""
    if problem_id not in results.manifest.problems:
        raise InputError(
            f'{results.folder / MANIFEST}: does not describe the runs\' problem "{problem_id}". '
            "The folder may mix the files of different sweeps. Run the sweep again in a new folder."
        )
    return results.manifest.problems[problem_id]


def command_text(results: StoredSweep, command: str, *arguments: str, **options: object) -> str:
    """Write the shell command `irsmd COMMAND FOLDER ...` for the folder of `results`, to suggest to the user.

    Each of `options` becomes `--name value`, unless it is None.
    """
    folder = str(results.folder)
    if isinstance(results.folder, Path):
        with suppress(ValueError, OSError):
            relative = str(results.folder.relative_to(Path.cwd()))
            folder = f"./{relative}" if relative.startswith("-") else relative
    flags = [word for name, value in options.items() if value is not None for word in (f"--{name}", str(value))]
    return shlex.join(["irsmd", command, folder, *arguments, *flags])

"""x* as a results folder holds it, and distances from it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.results.manifest import StoredProblem
from irsmd_dist.results.measures import relative_distances
from irsmd_dist.results.places import Place
from irsmd_dist.results.tables import from_each_part, read_part, rows_of_runs, run_ids_in


def solution_path(folder: Place, problem_id: str) -> Place:
    """Return the path of the file in a results folder that holds a problem's exact solution x*."""
    return folder / "references" / f"{problem_id}.parquet"


def read_solution(folder: Place, problem_id: str) -> Array:
    """Read a problem's exact solution x* from the results folder."""
    if not (path := solution_path(folder, problem_id)).exists():
        raise InputError(f"{path}: is missing. Run the sweep again to restore it.")
    return read_part(path)["x"][0].values.to_numpy()


def distance_origin(folder: Place, problem_id: str, problem: StoredProblem) -> Array | None:
    """Return the vector that each run's x is compared with, to give the column `distance` of the results.

    It is the exact solution x* if that is unique, or else the true x from which noisy data was generated, or None.
    """
    if problem.reference.unique:
        return read_solution(folder, problem_id)
    return np.array(problem.true_solution) if problem.measures_from_true_x() else None


def stored_distances(folder: Place, runs: pa.Table, problems: dict[str, StoredProblem]) -> dict[str, float]:
    """Compute, by run id, ‖x − x*‖/‖x*‖ for the runs that ended before the exact solution x* was known.

    Each run's final vector x is read from the results folder.
    """
    lacking = runs.filter(pc.is_null(runs["distance"])).to_pydict()
    origins = {key: distance_origin(folder, key, problems[key]) for key in set(lacking["problem_id"]) & problems.keys()}
    wanted = {
        run: origin
        for run, key in zip(lacking["run_id"], lacking["problem_id"], strict=True)
        if (origin := origins.get(key)) is not None
    }
    return distances_from(folder, wanted)


def distances_from(folder: Place, wanted: dict[str, Array]) -> dict[str, float]:
    """Compute, by run id, the relative distance of each stored solution from the vector that `wanted` has for it."""
    found: dict[str, float] = {}

    def measure(path: Place) -> None:
        if not run_ids_in(path).isdisjoint(wanted):
            rows = rows_of_runs(read_part(path, ["run_id", "x"]), wanted)
            for run_id, x in zip(rows["run_id"].to_pylist(), rows["x"], strict=True):
                (found[run_id],) = relative_distances(x.values.to_numpy()[None], wanted[run_id])

    if wanted:
        from_each_part(folder, "solutions", measure)
    return found

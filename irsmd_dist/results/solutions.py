"""x* as a results folder holds it, and distances from it."""

from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.results.manifest import StoredProblem
from irsmd_dist.results.places import Place
from irsmd_dist.results.tables import part_files, read_part, run_ids_in, with_ids


def solution_path(folder: Place, problem_id: str) -> Place:
    return folder / "references" / f"{problem_id}.parquet"


def read_solution(folder: Place, problem_id: str) -> Array:
    if not (path := solution_path(folder, problem_id)).exists():
        raise InputError(f"{path}: is missing. Run the sweep again to restore it.")
    return read_part(path)["x"][0].values.to_numpy()


def aim_of(folder: Place, problem_id: str, problem: StoredProblem) -> Array | None:
    """What `distance` is measured from: x* where it is known to be unique, or a noisy problem's true x."""
    if problem.reference.unique:
        return read_solution(folder, problem_id)
    return np.array(problem.true_solution) if problem.aims_at_true_x() else None


def distances(points: Array, aim: Array) -> Array:
    # Not through BLAS, whose threads would wait for cores that other packs are using.
    *squares, size = (np.einsum("j,j", step, step) for step in chain((x - aim for x in points), [aim]))
    return np.sqrt(np.array(squares) / (size or 1.0))


def stored_distances(folder: Place, runs: pa.Table, problems: dict[str, StoredProblem]) -> dict[str, float]:
    """For the runs that ended before their problem's x* was known, from their stored solutions."""
    lacking = runs.filter(pc.is_null(runs["distance"])).to_pydict()
    aims = {key: aim_of(folder, key, problems[key]) for key in set(lacking["problem_id"]) & problems.keys()}
    wanted = {
        run: aim
        for run, key in zip(lacking["run_id"], lacking["problem_id"], strict=True)
        if (aim := aims.get(key)) is not None
    }
    found = {}
    for path in part_files(folder, "solutions") if wanted else ():
        if not run_ids_in(path).isdisjoint(wanted):
            rows = with_ids(read_part(path, ["run_id", "x"]), wanted)
            for run_id, x in zip(rows["run_id"].to_pylist(), rows["x"], strict=True):
                (found[run_id],) = distances(x.values.to_numpy()[None], wanted[run_id])
    return found

"""The validated description of a sweep, from which a plan is made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.results.places import Place, as_place
from irsmd_dist.spec.grid import MAX_RUNS, Grid
from irsmd_dist.spec.grid_keys import to_batch
from irsmd_dist.spec.problems import ProblemTable
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.values import CheckedTable, NonNegative, one_of, to_json, to_positive, whole_number


class RunTable(CheckedTable):
    """The [run] section of a sweep file: how long runs are, how often they are repeated, and where they are computed.

    docs/sweep-file.md explains each setting.
    """

    iterations: Annotated[int | None, whole_number(1, 10**15)] = None
    seconds: Annotated[float | None, BeforeValidator(to_positive)] = None
    paths: Annotated[int, whole_number(1, MAX_RUNS)] = 1
    seed: Annotated[int, whole_number(0, 10**15)] = 0
    batch: Annotated[int | str | None, BeforeValidator(to_batch)] = None
    engine: Annotated[str, one_of(("auto", "ray", "threads"))] = "auto"
    shards: Annotated[int | None, whole_number(1, 1024)] = None
    serve: Annotated[str, one_of(("auto", "factored", "evaluated"))] = "auto"
    checkpoints: Annotated[int, whole_number(1, 10_000)] = 30
    cpus: Annotated[int | None, whole_number(1, 10**6)] = None
    nodes: Annotated[int, whole_number(1, 10**4)] = 1
    pack_width: Annotated[int | None, whole_number(1, 4096)] = None
    retries: Annotated[int, whole_number(0, 100)] = 5
    wait_seconds: NonNegative = 300.0
    save_seconds: NonNegative = 30.0
    solutions_gb: NonNegative = 4.0


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Everything that the user has asked a sweep to do, validated. No data has been opened yet."""

    name: str
    base: Path  # the folder at which relative file names start
    run: RunTable
    grids: list[Grid]
    problems: list[list[ProblemTable]]  # for each grid, one table for each combination of its problem axes
    search: SearchTable | None = None
    # In a sweep file with neither [grid] nor [search], the multiples of each parameter's default that are tried.
    default_factors: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    # In a Ray job, the new name of each file that had an absolute name and was sent along.
    moved: Mapping[str, str] = field(default_factory=dict)

    def folder(self, out: str | Path | None) -> Place:
        """Return the results folder: `out` if it is given, and otherwise results/NAME, after the sweep's name."""
        return Path("results", self.name) if out is None else as_place(out, "out")

    @property
    def own_methods(self) -> list[type[OwnMethod]]:
        """The methods in all grids that the user wrote, as opposed to the bundled ones."""
        return [method for grid in self.grids for method in grid.own_methods]

    @property
    def problem_axes(self) -> list[str]:
        """The names of the problem's own settings, such as its noise, for which the sweep file lists values to try."""
        return list(dict.fromkeys(key for grid in self.grids for key in grid.problem_axes))

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """All settings of the sweep as JSON, with ranges expanded and defaults filled in, to store with results."""
        varied = self.problem_axes
        tables = {
            "problem": {key: value for key, value in self.problems[0][0].settings().items() if key not in varied},
            "grid": [_grid_as_json(grid) for grid in self.grids],
            "run": self.run.model_dump(),
        }
        return tables | {"search": self.search.model_dump()} if self.search else tables


def _grid_as_json(grid: Grid) -> dict[str, Any]:
    """Convert a grid back to the form of a sweep file's [grid] section, as JSON.

    Each range becomes a list of its values, unless it only gives the bounds for automatic tuning.
    """
    bounds = {key: {"from": low, "to": high} for key, (low, high) in grid.bounds.items()}
    return to_json(grid.axes | bounds | {"problem": grid.problem_axes})

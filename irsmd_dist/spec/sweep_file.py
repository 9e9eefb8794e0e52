"""Read a sweep file, or the same tables given as a dict, into a validated `Sweep`, without opening any data."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError, as_path
from irsmd_dist.spec.grid import MAX_RUNS, Grid, combinations
from irsmd_dist.spec.overrides import TABLES, with_override
from irsmd_dist.spec.problems import KINDS, ProblemTable
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.sweep import RunTable, Sweep
from irsmd_dist.spec.toml_file import read_toml
from irsmd_dist.spec.values import at, check_keys, to_choice

MAX_PROBLEMS = MAX_SEARCHES = 1000
# A sweep with neither [grid] nor [search] tries these multiples of the defaults.
_DEFAULT_FACTORS = {"gamma0": (0.01, 0.1, 1, 10, 100), "lambda0": (0.01, 0.1, 1, 10)}


def read_sweep(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Sweep:
    """Read and validate a sweep, from a TOML file or a dict with the same content. Bad input raises InputError.

    `overrides` replaces some of its settings, each named as "section.setting", as in {"run.seed": 4}.
    """
    if isinstance(source, Mapping):
        name, base, prefix, tables = "sweep", Path.cwd(), "", dict(source)
    else:
        path = as_path(source, "A sweep that is not a dict")
        name, base, prefix, tables = path.stem, path.resolve().parent, f"{path}: ", read_toml(path)
    with at(prefix.strip() or "The sweep"):
        check_keys(tables, TABLES)
    if isinstance(given := tables.get("problem"), ProblemTable):
        tables["problem"] = {"kind": given.kind} | given.given()
    has_grid = "grid" in tables  # before the overrides, which may fix one key of the default grid and leave the rest
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict, such as {"run.shards": 4}.')
    for key, value in (overrides or {}).items():
        tables = with_override(tables, str(key), value)
    if not isinstance(tables.get("problem"), Mapping):
        raise InputError(
            f"{prefix}a [problem] table is needed. That is the section which says what to solve. "
            "`irsmd init` writes a sweep file with one for your data."
        )

    problem = dict(tables["problem"])
    with at(f"{prefix}[problem] kind"):
        kind = KINDS[to_choice(problem.pop("kind", "linear"), KINDS)]
    run = RunTable.read(f"{prefix}[run]", tables.get("run", {}))
    search = SearchTable.read(f"{prefix}[search]", tables["search"]) if "search" in tables else None
    grids = [
        Grid.read(f"{prefix}{title}", table, kind.model_fields, search is not None, base)
        for title, table in _grids_by_title(tables.get("grid", {})).items()
    ]
    factors = {}
    if search:
        _check_search(prefix, search, grids, run)
    elif not has_grid:
        factors = {key: multiples for key, multiples in _DEFAULT_FACTORS.items() if key not in grids[0].axes}
    runs = sum(grid.size() for grid in grids) * run.paths * math.prod(map(len, factors.values()))
    if not 0 < runs <= MAX_RUNS:
        raise InputError(
            f"{prefix}[grid] and paths make {runs:,} runs. A sweep can have from 1 to {MAX_RUNS:,}. Each combination "
            "of the values in [grid] runs run.paths times, so change the number of values or of paths."
        )
    choices = [list(combinations(grid.problem_axes)) for grid in grids]
    if (count := sum(map(len, choices))) > MAX_PROBLEMS:
        raise InputError(
            f"{prefix}[grid] makes {count:,} problems. The limit is {MAX_PROBLEMS:,}. "
            "Each combination of values of its problem.* keys is one problem, so give fewer values."
        )
    problems = [[kind.read(f"{prefix}[problem]", problem | choice) for choice in of_grid] for of_grid in choices]
    return Sweep(name=name, base=base, run=run, grids=grids, problems=problems, search=search, default_factors=factors)


def _grids_by_title(given: Any) -> dict[str, Any]:
    """Return a sweep file's grids of settings to try as a dict, keyed by what error messages call each of them.

    `given` is one grid, which is called "[grid]", or a list of grids, which are numbered.
    """
    if isinstance(given, list | tuple):
        return {f"[[grid]] {number}:": table for number, table in enumerate(given, 1)}
    return {"[grid]": given}


def _check_search(prefix: str, search: SearchTable, grids: list[Grid], run: RunTable) -> None:
    """Raise InputError if a sweep file asks for automatic tuning, `search`, that conflicts with its other settings.

    For example, it may not tune a parameter that no method in `grids` has, and neither `grids` nor `run` may limit each
    run's seconds. `prefix` starts the message, and names the file.
    """
    methods = [method for grid in grids for method in grid.methods]
    keys = [key for method in methods for key in (method.tuned() if method.is_own_method else method.parameters)]
    tunable = dict.fromkeys([*keys, "delta", "mirror"])
    with at(f"{prefix}[search] tune"):
        for key in search.tune or ():
            to_choice(key, tunable)
    if run.seconds or any("seconds" in grid.axes for grid in grids):
        raise InputError(
            f"{prefix}a search chooses the lengths of its runs, so seconds is a key of [search] alone. "
            "Remove seconds from [run] and [grid]."
        )
    if (count := sum(grid.size() for grid in grids)) > MAX_SEARCHES:
        raise InputError(
            f"{prefix}[grid] makes {count:,} searches. The limit is {MAX_SEARCHES:,}. "
            "Each combination of the values that are not tuned gets its own search, so give fewer values."
        )

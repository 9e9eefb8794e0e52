"""The sweep file: read, overridden and validated, without opening any data."""

import glob
import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from irsmd_dist.core.errors import InputError, as_path
from irsmd_dist.data.files.text import read_text
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.results.places import Place, as_place
from irsmd_dist.spec.grid import MAX_RUNS, Grid, combinations, to_batch
from irsmd_dist.spec.outer import FILE_KEYS
from irsmd_dist.spec.own_code import names_code
from irsmd_dist.spec.problems import INPUT_KEYS, KINDS, ProblemTable
from irsmd_dist.spec.search import SearchTable
from irsmd_dist.spec.values import Size, Table, at, check_keys, one_of, plain, to_choice, to_positive, whole

MAX_PROBLEMS = MAX_SEARCHES = 1000
_TABLES = ("problem", "grid", "search", "run")
# What a [problem] alone sweeps, as multiples of the defaults.
_DEFAULT_SPREAD = {"gamma0": (0.01, 0.1, 1, 10, 100), "lambda0": (0.01, 0.1, 1, 10)}


class RunTable(Table):
    iterations: Annotated[int | None, whole(1, 10**15)] = None
    seconds: Annotated[float | None, BeforeValidator(to_positive)] = None
    paths: Annotated[int, whole(1, MAX_RUNS)] = 1
    seed: Annotated[int, whole(0, 10**15)] = 0
    batch: Annotated[int | str | None, BeforeValidator(to_batch)] = None
    engine: Annotated[str, one_of(("auto", "ray", "threads"))] = "auto"
    shards: Annotated[int | None, whole(1, 1024)] = None
    serve: Annotated[str, one_of(("auto", "factored", "evaluated"))] = "auto"
    checkpoints: Annotated[int, whole(1, 10_000)] = 30
    cpus: Annotated[int | None, whole(1, 10**6)] = None
    nodes: Annotated[int, whole(1, 10**4)] = 1
    pack_width: Annotated[int | None, whole(1, 4096)] = None
    retries: Annotated[int, whole(0, 100)] = 5
    wait_seconds: Size = 300.0
    save_seconds: Size = 30.0
    solutions_gb: Size = 4.0


@dataclass(frozen=True)
class Sweep:
    name: str
    base: Path  # relative file names start here
    run: RunTable
    search: SearchTable | None
    grids: list[Grid]
    problems: list[list[ProblemTable]]  # for each grid
    spread: dict[str, tuple[float, ...]]
    resolved: dict[str, Any]
    moved: Mapping[str, str] = field(default_factory=dict)  # in a job: where the files of absolute names now lie

    def folder(self, out: str | Path | None) -> Place:
        return Path("results", self.name) if out is None else as_place(out, "out")

    @property
    def own_methods(self) -> list[type[OwnMethod]]:
        return [method for grid in self.grids for method in grid.own_methods]

    @property
    def problem_axes(self) -> list[str]:
        return list(dict.fromkeys(key for grid in self.grids for key in grid.problem_axes))


def read_sweep(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Sweep:
    if isinstance(source, Mapping):
        name, base, prefix, content = "sweep", Path.cwd(), "", dict(source)
    else:
        path = as_path(source, "A sweep that is not a dict")
        name, base, prefix, content = path.stem, path.resolve().parent, f"{path}: ", _parse(path)
    with at(prefix.strip() or "The sweep"):
        check_keys(content, _TABLES)
    if isinstance(given := content.get("problem"), ProblemTable):
        content["problem"] = {"kind": given.kind} | given.given()
    spread = {} if "grid" in content else _DEFAULT_SPREAD
    if not isinstance(overrides, Mapping | None):
        raise InputError('overrides must be a dict, such as {"run.shards": 4}.')
    for key, value in (overrides or {}).items():
        content = _override(content, str(key), value)
    if not isinstance(content.get("problem"), Mapping):
        raise InputError(f"{prefix}a [problem] table is needed.")

    problem = dict(content["problem"])
    with at(f"{prefix}[problem] kind"):
        kind = KINDS[to_choice(problem.pop("kind", "linear"), KINDS)]
    run = RunTable.read(f"{prefix}[run]", content.get("run", {}))
    search = SearchTable.read(f"{prefix}[search]", content["search"]) if "search" in content else None
    tables, keys, searched = content.get("grid", {}), kind.model_fields, search is not None
    if isinstance(tables, list | tuple):
        grids = [Grid.read(f"{prefix}[[grid]] {i}:", table, keys, searched, base) for i, table in enumerate(tables, 1)]
    else:
        grids = [Grid.read(f"{prefix}[grid]", tables, keys, searched, base)]
    spread = {key: factors for key, factors in spread.items() if key not in grids[0].axes and not search}
    if search:
        _check_search(prefix, search, grids, run)
    runs = sum(grid.size() for grid in grids) * run.paths * math.prod(map(len, spread.values()))
    if not 0 < runs <= MAX_RUNS:
        raise InputError(f"{prefix}[grid] and paths make {runs:,} runs. A sweep can have from 1 to {MAX_RUNS:,}.")
    choices = [list(combinations(grid.problem_axes)) for grid in grids]
    if (count := sum(map(len, choices))) > MAX_PROBLEMS:
        raise InputError(f"{prefix}[grid] makes {count:,} problems. The limit is {MAX_PROBLEMS:,}.")
    problems = [[kind.read(f"{prefix}[problem]", problem | choice) for choice in found] for found in choices]
    axes = {key for grid in grids for key in grid.problem_axes}
    resolved = {
        "problem": {key: value for key, value in problems[0][0].settings().items() if key not in axes},
        "grid": [
            plain(
                grid.axes
                | {key: {"from": low, "to": high} for key, (low, high) in grid.bounds.items()}
                | {"problem": grid.problem_axes}
            )
            for grid in grids
        ],
        "run": run.model_dump(),
    } | ({"search": search.model_dump()} if search else {})
    return Sweep(name, base, run, search, grids, problems, spread, resolved)


def _check_search(prefix: str, search: SearchTable, grids: list[Grid], run: RunTable) -> None:
    keys = (key for grid in grids for m in grid.methods for key in (m.tuned() if m.is_users else m.parameters))
    tunable = dict.fromkeys([*keys, "delta", "mirror"])
    with at(f"{prefix}[search] tune"):
        for key in search.tune or ():
            to_choice(key, tunable)
    if run.seconds or any("seconds" in grid.axes for grid in grids):
        raise InputError(f"{prefix}a search chooses the lengths of its runs, so seconds is a key of [search] alone.")
    if (count := sum(grid.size() for grid in grids)) > MAX_SEARCHES:
        raise InputError(f"{prefix}[grid] makes {count:,} searches. The limit is {MAX_SEARCHES:,}.")


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, the value in TOML. A bare word is text, because a shell or `ray submit` may have eaten its quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'--set "{text}": write it as KEY=VALUE, such as run.shards=4.')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value[0] in "[{\"'":
            raise InputError(f'--set "{text}": the value is not valid TOML ({error}).') from None
        if re.fullmatch(r"[-+\d.eE_ ]+(,[-+\d.eE_ ]+)+", value):
            raise InputError(f'--set "{text}": write a list as [{value}], and a decimal point as a point.') from None
        return key, value


def _override(content: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    section, *keys = key.split(".")
    if section not in _TABLES or not keys:
        raise InputError(f'--set {key}: a key starts with "problem.", "grid.", "search." or "run.".')
    if isinstance(value, str) and (keys[-1] in (*INPUT_KEYS, *FILE_KEYS, "x0") or names_code(value)):
        # A name typed in a shell means a file in the shell's folder, if there is one.
        stem = value if glob.glob(value) or "://" in value else value.rpartition(":")[0] or value
        value = str(Path.cwd() / value) if stem and (glob.glob(stem) or glob.glob(f"{stem}.*")) else value

    def in_each_grid(change: Any) -> Any:
        grids = content.get("grid", {})
        return [change(grid) for grid in grids] if isinstance(grids, list | tuple) else change(grids)

    if section == "grid":
        rivals = {"delta": ("a", "b"), "a": ("delta",), "b": ("delta",)}.get(keys[0], ())
        return content | {"grid": in_each_grid(lambda grid: _with(_without(grid, rivals), keys, value))}
    if section == "search":
        rivals = {"steps": ("seconds",), "seconds": ("steps",)}.get(keys[0], ())
        return content | {section: _with(_without(content.get(section, {}), rivals), keys, value)}
    changed = {section: _with(content.get(section, {}), keys, value)}
    # An axis of the same name would win over the override.
    if "grid" in content and section == "run":
        changed["grid"] = in_each_grid(lambda grid: _without(grid, keys))
    elif "grid" in content:
        changed["grid"] = in_each_grid(
            lambda grid: (
                _with(grid, ["problem"], _without(grid.get("problem", {}), keys[:1]))
                if isinstance(grid, Mapping)
                else grid
            )
        )
    return content | changed


def _with(table: Any, keys: list[str], value: Any) -> Any:
    table = table if isinstance(table, Mapping) else {}
    return {**table, keys[0]: _with(table.get(keys[0]), keys[1:], value) if keys[1:] else value}


def _without(table: Any, keys: Any) -> Any:
    return {key: value for key, value in table.items() if key not in keys} if isinstance(table, Mapping) else table


_HINTS = (
    (r"\d,\d", "Write a decimal point, not a comma, and no thousands marks."),
    (r'"[^"]*\\', "In a Windows path, use / or put the path in 'single quotes'."),
    (r"[“”‘’„]", 'Use straight quotes (") in place of curly ones.'),
    (r"[=\[,]\s*-?\.\d|\d\.(\s|,|\]|$)", "A decimal point needs a digit on each side."),
    (r"\d\s*;", "Separate a list's values with commas."),
    (r"=\s*(True|False)\b", "Write true and false in small letters."),
    (r"=\s*\[?\s*[A-Za-z]", "Text needs quotes."),
)


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\u00a0", " ")
    lines = text.split("\n")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a sweep file.") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{path}: is not valid TOML: {error}.") from None
        line = lines[int(found[2]) - 1].strip()
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:1000])), "")
        raise InputError(f"{path}, line {found[2]}: {line[:60]!r} is not valid TOML ({found[1]}).{hint}") from None
    for number, line in enumerate(lines, 1):
        code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", '""', line)
        # Valid TOML, but not what was meant: [0,5, 0,7] has four values, and "C:\new" a line break.
        for listed in re.findall(r"\[([^\[\]{}\"]*)\]", code):
            items = re.split(r",\s+", listed.strip())
            if len(items) > 1 and "." not in listed and any(re.fullmatch(r"-?\d+,\d+", item) for item in items):
                raise InputError(
                    f"{path}, line {number}: [{listed}] seems to have decimal commas. "
                    "Write decimal points, or put a space after every comma."
                )
        if re.search(r"^\s*(iterations|paths|batch)\s*=.*\b[1-9]\d{0,2}\.000\b(?![eE])", code):
            raise InputError(f"{path}, line {number}: write a count without a thousands mark, or as in 100_000.")
        if re.match(rf'\s*({"|".join(INPUT_KEYS)}|x0)\s*=\s*"[^"]*(?<!\\)\\[btnfr]', line):
            raise InputError(f"{path}, line {number}: a backslash in double quotes is an escape. {_HINTS[1][1]}")
    return content

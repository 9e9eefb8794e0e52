"""Read a two-stage stochastic linear program from its SMPS core, time and stoch files."""

import hashlib
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.file import digest
from irsmd_dist.data.smps.core import OBJECTIVE, RHS, CoreProgram, MpsLine, read_core, read_lines

MAX_SCENARIOS = 100_000
MAX_ENTRIES = 50_000_000  # in the constraints of all the scenarios together
_SUFFIXES = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch")}

Position = tuple[int, int]  # an entry's (row, column)
# The outcomes of one independent random element, each as its probability and the entries that it sets.
Distribution = list[tuple[float, dict[Position, float]]]


@dataclass(frozen=True)
class StochasticProgram:
    """A two-stage stochastic linear program: a base program, and the entries that each scenario replaces."""

    name: str
    core: CoreProgram
    first_columns: int  # the number of first-stage variables, which are the first columns
    probabilities: Array  # one for each scenario
    positions: list[Position]  # the entries that vary between scenarios
    values: Array  # those entries' values, with a row for each scenario
    fingerprint: str


def read_smps(stem: Path, stoch: Path | None = None) -> StochasticProgram:
    """Read a two-stage stochastic linear program from SMPS, a text format that stores it in three files.

    The "core" file has a linear program, the "time" file splits it into stages, and the "stoch" file says which of its
    entries each scenario changes. `stem` is the path that they share, with any of their suffixes or none. `stoch` names
    another file for the scenarios.
    """
    if any(stem.suffix.lower() in suffixes for suffixes in _SUFFIXES.values()):
        stem = stem.with_suffix("")
    paths = [_find_file(stem, "core"), _find_file(stem, "time"), stoch or _find_file(stem, "stoch")]
    core = read_core(paths[0])
    (first_columns, first_rows), stages = _read_stages(paths[1], core)
    for row, column in core.entries:
        if 0 <= row < first_rows and column >= first_columns:
            name = list(core.columns)[column]
            raise InputError(
                f'{paths[1]}: the second-stage column "{name}" appears in a first-stage row. A first-stage constraint '
                "may use only first-stage variables. Check where this file starts the second stage."
            )
    distributions = _read_distributions(paths[2], core, first_rows, stages)
    count = math.prod(len(distribution) for distribution in distributions)
    positions = sorted(
        {position for distribution in distributions for _, changes in distribution for position in changes}
    )
    if count > MAX_SCENARIOS or count * (len(core.entries) + len(positions) + len(core.columns)) > MAX_ENTRIES:
        size = f"{count:,}" if count < 10**12 else f"about 1e{int(math.log10(count))}"
        raise InputError(
            f"{paths[2]}: the file describes {size} scenarios. The limits are {MAX_SCENARIOS:,} scenarios and "
            f"{MAX_ENTRIES:,} entries in all. Give a sample of them in a SCENARIOS section."
        )
    contents = [digest(path) for path in paths]
    if any(len(names) > 1 for names in core.sets.values()):
        # Results of format 1 merged a section's several sets. That is another problem, so it needs another id.
        contents.append("the first sets")
    fingerprint = hashlib.sha256("".join(contents).encode()).hexdigest()
    probabilities, values = _enumerate_scenarios(distributions, positions, core)
    if np.isinf(values).any():
        raise InputError(
            f"{paths[2]}: a right-hand side is infinite in the core, and only some scenarios replace it. The core is "
            "the file with the base linear program (.cor). "
            "Make that right-hand side finite there, or give it a value in every scenario."
        )
    _free_unbounded_rows(paths[0], core, set(positions))
    return StochasticProgram(stem.name, core, first_columns, probabilities, positions, values, fingerprint)


def find_smps(path: Path) -> Path | None:
    """Return the path to give `read_smps` for the program that `path` stands for, or None if it stands for none.

    `path` may be one of the program's files, their name without a suffix, or a folder with just one program.
    """
    if os.path.isdir(path):
        stems = {file.with_suffix("") for file in path.glob("*") if file.suffix.lower() in _SUFFIXES["stoch"]}
        stems = {stem for stem in stems if _has_file(stem, "core")}
        if len(stems) > 1:
            raise InputError(f"{path}: the folder holds several SMPS programs. Name one, such as {min(stems)}.")
        return stems.pop() if stems else None
    if not os.path.exists(path):
        return path if _has_file(path, "core") else None
    kinds = [kind for kind, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes]
    # A table may have such a suffix too, so the program's core file, or else its stoch file, must be beside it.
    is_program = kinds and _has_file(path.with_suffix(""), "stoch" if kinds == ["core"] else "core")
    return path.with_suffix("") if is_program else None


def _has_file(stem: Path, kind: str) -> bool:
    """Return whether the "core", "time" or "stoch" file of an SMPS program exists under the name `stem`."""
    return any(os.path.isfile(f"{stem}{spelt}") for suffix in _SUFFIXES[kind] for spelt in (suffix, suffix.upper()))


def _free_unbounded_rows(path: Path, core: CoreProgram, random: set[Position]) -> None:
    """Switch off each constraint of the linear program `core` that has an infinite right-hand side, as in a·x ≤ ∞.

    The infinite value is replaced by 0. A constraint stays on if the scenarios of the stochastic program give it
    another right-hand side: `random` has the (row, column) of each entry that they change. If no constraint is left,
    InputError is raised for the file `path`.
    """
    for position, value in core.entries.items():
        if math.isinf(value):
            core.entries[position] = 0.0
            if position not in random:
                core.margins[position[0]] = (-math.inf, math.inf)
    if not np.isfinite(core.margins).any():
        raise InputError(f"{path}: the program needs a constraint with a finite right-hand side.")


def _find_file(stem: Path, kind: str) -> Path:
    """Find one of the three files of a stochastic program in SMPS format, trying each usual suffix after `stem`.

    `kind` is "core" for the base program, "time" for its stages, or "stoch" for its scenarios.
    """
    for suffix in _SUFFIXES[kind]:
        for path in (Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")):
            if path.is_file():
                return path
    raise InputError(
        f"{stem}: there is no {kind} file of this name ({', '.join(_SUFFIXES[kind])}). An SMPS problem is three files "
        "with one name: the base linear program (core), its stages (time) and its scenarios (stoch)."
    )


def _read_stages(path: Path, core: CoreProgram) -> tuple[tuple[int, int], list[list[str]]]:
    """Read the SMPS "time" file, which splits the linear program `core` into two stages.

    Returns the indices of the second stage's first variable and first constraint, and each stage's name as a list of
    words.
    """
    starts, names = [], []
    for line in read_lines(path, ("TIME", "PERIODS"), core):
        if "EXPLICIT" in line.section[1:] and line.section[0] == "PERIODS":
            line.refuse("EXPLICIT periods are not supported. Give each stage's first column and row.")
        line.expect(max(3, len(line.words)))
        names.append(line.words[2:])
        starts.append((core.column(line, line.words[0]), max(0, core.row(line, line.words[1]))))
    if len(starts) != 2:
        raise InputError(f"{path}: the file names {len(starts)} stages. Only two-stage programs are supported.")
    if starts[0][0] != 0 or starts[1][0] == 0:
        raise InputError(
            f"{path}: the first stage must start at the core's first column, and the second after it. The core is the "
            "file with the base linear program (.cor). Name its first variable on the first stage's line, and a later "
            "one on the second's."
        )
    return starts[1], names


def _with_stages_joined(line: MpsLine, stages: list[list[str]]) -> MpsLine:
    """Return a line of a stochastic program's file with each stage's name, such as "Stage 1", joined into one word.

    The line was split into words at blanks, which also split such names. `stages` has each stage's name as a list of
    words.
    """
    words = list(line.words)
    for stage in stages:
        for at in range(2, len(words)):
            if len(stage) > 1 and words[at : at + len(stage)] == stage:
                words[at : at + len(stage)] = [" ".join(stage)]
    return replace(line, words=words)


def _read_distributions(path: Path, core: CoreProgram, first_rows: int, stages: list[list[str]]) -> list[Distribution]:
    """Read the file that gives the random entries of a stochastic program, as independent discrete distributions.

    That is the "stoch" file of the SMPS format, and the entries are those of the linear program `core`. A distribution
    lists its outcomes, each as a probability and the entries that it sets. The first `first_rows` constraints belong to
    the first stage, and cannot be random. `stages` has each stage's name as a list of words.
    """
    distributions: dict[str, Distribution] = {}
    scenarios: dict[str, dict[Position, float]] = {"ROOT": {}}
    changes: dict[Position, float] | None = None

    def add_outcome(
        distribution: str, line: MpsLine, probability: str, values: dict[Position, float]
    ) -> dict[Position, float]:
        """Add an outcome to the named distribution, and return its `values` so that later lines can extend them."""
        if not 0 <= line.number(probability) <= 1:
            line.refuse(f"{probability} is not a probability.")
        distributions.setdefault(distribution, []).append((line.number(probability), values))
        return values

    def read_changes(line: MpsLine, words: list[str]) -> dict[Position, float]:
        """Return the entries that a line's words set, as a dict from (row, column) to value."""
        is_rhs = words[0] not in core.columns and (
            words[0] in core.sets.get("RHS", [])[:1] or words[0].upper() == "RHS"
        )
        column = RHS if is_rhs else core.column(line, words[0])
        found = {(row, column): value for row, value in core.pairs(line, words[1:])}
        if any(row != OBJECTIVE and row < first_rows for row, _ in found):
            line.refuse(
                "a first-stage row cannot be random. Remove this entry, or check where the time file (.tim) starts "
                "the second stage."
            )
        return found

    for line in read_lines(path, ("STOCH", "INDEP", "BLOCKS", "SCENARIOS"), core):
        line = _with_stages_joined(line, stages)
        (section, *options), words = line.section, line.words
        if section == "STOCH":
            line.refuse("the line is outside INDEP, BLOCKS and SCENARIOS. A heading starts in the first column.")
        if unknown := [option for option in options if option not in ("DISCRETE", "REPLACE")]:
            line.refuse(
                f"{section} {unknown[0]} is not supported. "
                "Only DISCRETE distributions that REPLACE the core file's values can be read."
            )
        if section == "INDEP":
            line.expect(4, 5)
            add_outcome(f"{words[0]} in {words[1]}", line, words[-1], read_changes(line, words[:3]))
        elif section == "BLOCKS" and words[0].upper() == "BL":
            line.expect(3, 4)
            # A block's later outcomes give only what differs from its first.
            name = f"the block {words[1]}"
            changes = add_outcome(
                name, line, words[-1], dict(distributions[name][0][1]) if name in distributions else {}
            )
        elif section == "SCENARIOS" and words[0].upper() == "SC":
            line.expect(4, 5)
            if (parent := words[2].strip("'")) not in scenarios:
                line.refuse(f'no scenario "{parent}" has been given before this line.')
            changes = scenarios[words[1]] = add_outcome("the scenarios", line, words[3], dict(scenarios[parent]))
        elif changes is None:
            line.refuse(
                "the line comes before any BL or SC line. Start each block with a BL line, and each scenario with an "
                "SC line, which gives its probability."
            )
        else:
            line.expect(3, 5)
            changes.update(read_changes(line, words))

    seen: set[Position] = set()
    for name, distribution in distributions.items():
        if abs((total := sum(probability for probability, _ in distribution)) - 1) > 2e-3:
            raise InputError(f"{path}: the probabilities of {name} sum to {total:g}, not 1.")
        entries = {position for _, values in distribution for position in values}
        if entries & seen:
            raise InputError(
                f"{path}: {name} sets an entry that another distribution sets too. "
                "The distributions are independent, so each random coefficient may belong to only one."
            )
        seen |= entries
    if not distributions:
        raise InputError(
            f"{path}: the file gives no scenario. It needs an INDEP, BLOCKS or SCENARIOS section that lists the "
            "random values."
        )
    return [[pair for pair in distribution if pair[0] > 0] for distribution in distributions.values()]


def _enumerate_scenarios(
    distributions: list[Distribution], positions: list[Position], core: CoreProgram
) -> tuple[Array, Array]:
    """List every scenario of a stochastic program, that is, every choice of one outcome from each distribution.

    Returns the scenarios' probabilities, and a matrix with a row for each scenario and a column for each random entry.
    `positions` has the (row, column) of those entries in the base program `core`, whose value holds where no outcome
    sets one.
    """
    count = math.prod(len(distribution) for distribution in distributions)
    index = {position: number for number, position in enumerate(positions)}
    values = np.tile(np.array([core.entries.get(position, 0.0) for position in positions]), (count, 1))
    probabilities, period = np.ones(count), count
    for distribution in distributions:
        period //= len(distribution)
        members = np.argsort(np.arange(count) // period % len(distribution), kind="stable").reshape(
            len(distribution), -1
        )
        for scenarios, (probability, changes) in zip(members, distribution, strict=True):
            probabilities[scenarios] *= probability
            changed = np.array([index[position] for position in changes], dtype=int)
            values[scenarios[:, None], changed] = list(changes.values())
    return probabilities / probabilities.sum(), values

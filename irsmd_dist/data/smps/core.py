"""Read the core file of an SMPS program: a linear program in MPS format, with blanks between its fields.

HiGHS can read these files, but it names no line in an error, and skips unknown rows and unreadable numbers.
"""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import format_list, format_value
from irsmd_dist.data.files.text import read_text

OBJECTIVE = -1  # the row index that stands for the objective
RHS = -1  # the column index that stands for the right-hand side
_INFINITE = 1e20
# How far each type of row (≤, ≥, =) may lie below and above its right-hand side.
_SENSES = {"L": (-math.inf, 0.0), "G": (0.0, math.inf), "E": (0.0, 0.0)}


@dataclass(frozen=True)
class MpsLine:
    """One data line of an MPS or SMPS file (text formats for linear programs), split into words.

    It also holds its file and line number, and the heading of the section that it stands in, such as ROWS.
    """

    place: str  # the file and line number, for messages
    words: list[str]
    section: list[str]  # the words of the section's heading, in capitals

    def refuse(self, cause: str) -> NoReturn:
        """Raise InputError for this line of an input file, giving the file, the line number and the fault `cause`."""
        raise InputError(f"{self.place}: {cause}")

    def expect(self, *counts: int) -> None:
        """Raise InputError unless the number of words on this line is one of `counts`."""
        if len(self.words) not in counts:
            self.refuse(f"the line has {len(self.words)} fields, where {' or '.join(map(str, counts))} are expected.")

    def number(self, word: str, bound: bool = False) -> float:
        """Parse one of this line's words as a finite float, or raise InputError.

        With `bound`, the number is a limit that may be infinite, and an absolute value of 1e20 or more means infinity.
        """
        try:
            value = math.nan if "_" in word else float(word.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if math.isnan(value) or (abs(value) >= _INFINITE and not bound):
            advice = " Write a decimal point, not a comma." if "," in word else ""
            self.refuse(f'"{word}" is not a finite number.{advice}')
        return value if abs(value) < _INFINITE else math.copysign(math.inf, value)


def read_lines(path: Path, sections: tuple[str, ...], names: Container[str] = ()) -> Iterator[MpsLine]:
    """Yield the data lines of a linear program's MPS or SMPS file, without its comments and section headings.

    A heading starts in the first column, and must be one of `sections`. `names` holds the program's row and column
    names, which may start with "$" without starting a comment. A file without the closing word ENDATA may have been cut
    short, so it is refused.
    """
    section: list[str] = []
    for number, text in enumerate(read_text(path).split("\n"), 1):
        words = text.split()
        # From the third field on, "$" starts a comment, unless it starts a name that is known.
        comments = (j for j, w in enumerate(words) if w == "$" or (j > 1 and w[0] == "$" and w not in names))
        words = words[: next(comments, None)]
        if not words or words[0].startswith("*") or text.startswith("$"):
            continue
        line = MpsLine(f"{path}, line {number}", words, section)
        if (first := words[0].upper()) == "ENDATA":
            return
        is_section_value = section[:1] in (["OBJSENSE"], ["OBJNAME"]) and len(words) == 1 and first not in sections
        if not (text[0].isspace() or is_section_value):
            if first not in sections:
                line.refuse(f'"{words[0][:40]}" is not a section that can be read here ({", ".join(sections)}).')
            section = [word.upper() for word in words]
            if first in ("OBJSENSE", "OBJNAME") and len(words) > 1:
                yield MpsLine(line.place, words[1:], section)
        elif not section:
            line.refuse("the line comes before any section heading. A heading starts in the first column.")
        else:
            yield line
    raise InputError(f"{path}: the file ends without ENDATA, so it may be cut short.")


@dataclass
class CoreProgram:
    """The linear program of which each scenario of a stochastic program is a copy with some entries changed.

    SMPS, the file format for such programs, calls it the core. It minimises cost·x within bounds on x, subject to rhs +
    below ≤ row·x ≤ rhs + above for each row of the constraint matrix, where rhs is the row's right-hand side. The
    margins `below` and `above` are both 0 for an equation, and one is infinite for a plain inequality.
    """

    rows: dict[str, int] = field(default_factory=dict)
    columns: dict[str, int] = field(default_factory=dict)
    free_rows: set[str] = field(default_factory=set)  # N rows other than the objective, which are ignored
    objective: str | None = None  # the objective row's name, if an OBJNAME section gives it
    sets: dict[str, list[str]] = field(default_factory=dict)  # the names of the sets in RHS, RANGES and BOUNDS
    entries: dict[tuple[int, int], float] = field(default_factory=dict)  # by (row, column); see OBJECTIVE and RHS
    margins: list[tuple[float, float]] = field(default_factory=list)  # (below, above) for each row
    bounds: list[list[float]] = field(default_factory=list)  # [lower, upper] for each column
    integers: set[str] = field(default_factory=set)  # the names of the columns that are declared integer
    maximises: bool = False
    given_lower: set[str] = field(default_factory=set)  # the columns to which BOUNDS gives a lower bound
    given_upper: set[str] = field(default_factory=set)

    def __contains__(self, name: object) -> bool:
        """Return whether the linear program has a row (constraint or objective) or a column (variable) of this name."""
        return name in self.rows or name in self.columns or name in self.free_rows

    def is_first_set(self, line: MpsLine, name: list[str]) -> bool:
        """Return whether a line of right-hand sides, ranges or bounds in a linear program's MPS file is to be used.

        The file may give several alternative sets of such values, each with a name, and only the first set is used.
        `name` holds the name of this line's set, or is empty if the line gives none. The name is remembered, so that
        the user can be warned of unused sets.
        """
        known = self.sets.setdefault(line.section[0], [])
        known += [each for each in name if each not in known]
        return name in ([], known[:1])

    def notes(self) -> list[Note]:
        """Return a note for each part of the file that readers of the MPS format interpret in different ways."""
        notes = [
            Note(f"{section} has several sets. Only the first, {format_value(names[0])}, is read.", is_warning=True)
            for section, names in self.sets.items()
            if len(names) > 1
        ]
        if unbounded := self.integers - self.given_lower - self.given_upper:
            text = (
                f"Integer columns without bounds are read as lying in [0, infinity): {self._listed(unbounded)}. "
                "Some solvers, such as HiGHS, take [0, 1]. To say which is meant, add a bound of type PL or BV."
            )
            notes.append(Note(text, is_warning=True))
        if negative := self.negative_without_lower_bound():
            text = "Columns with a negative upper bound and no lower bound get the lower bound -infinity, not 0"
            notes.append(Note(f"{text}: {self._listed(negative)}."))
        return notes

    def negative_without_lower_bound(self) -> set[str]:
        """Return the columns that have a negative upper bound, and to which the file gives no lower bound."""
        return {name for name in self.given_upper - self.given_lower if self.bounds[self.columns[name]][1] < 0}

    def _listed(self, columns: set[str]) -> str:
        """Return the names of some columns for a message, in the file's order."""
        return format_list([format_value(name) for name in self.columns if name in columns])

    def row(self, line: MpsLine, name: str) -> int:
        """Return the index of the constraint called `name`, or −1 for the objective.

        An unknown name raises InputError, which points to the `line` of the file that uses it.
        """
        return (
            self.rows[name]
            if name in self.rows
            else line.refuse(
                f'the core file has no row "{name}". The core file (.cor) holds the base linear '
                "program, and must declare "
                "each row under ROWS."
            )
        )

    def column(self, line: MpsLine, name: str) -> int:
        """Return the index of the variable called `name`.

        An unknown name raises InputError, which points to the `line` of the file that uses it.
        """
        return (
            self.columns[name]
            if name in self.columns
            else line.refuse(
                f'the core file has no column "{name}". The core file (.cor) holds the base linear '
                "program, and must list "
                "each variable under COLUMNS."
            )
        )

    def pairs(self, line: MpsLine, words: list[str], bound: bool = False) -> Iterator[tuple[int, float]]:
        """Parse pairs of a row's name and a number, from a linear program's file, and yield (row index, number).

        `words` holds the names and numbers in turn, and `line` is where they stand, for error messages. Rows that are
        neither a constraint nor the objective are skipped. With `bound`, a number may be infinite.
        """
        for name, word in zip(words[::2], words[1::2], strict=True):
            if name not in self.free_rows:
                yield self.row(line, name), line.number(word, bound)


def read_core(path: Path) -> CoreProgram:
    """Read a linear program in MPS format: the "core" file, which is the base of a stochastic program in SMPS."""
    core, integer = CoreProgram(), False
    for line in read_lines(path, ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"), core):
        section, words = line.section[0], line.words
        if section == "OBJSENSE":
            if not words[0].upper().startswith(("MAX", "MIN")):
                line.refuse(f"{format_value(words[0])} is neither MAX nor MIN.")
            core.maximises = words[0].upper().startswith("MAX")
        elif section == "OBJNAME":
            core.objective = words[0]
            if core.rows and core.rows.get(words[0]) != OBJECTIVE:
                line.refuse("OBJNAME must come before ROWS.")
        elif section == "ROWS":
            _add_row(core, line)
        elif section == "COLUMNS" and len(words) == 3 and words[1].upper() == "'MARKER'":
            integer = "INTORG" in words[2].upper()
        elif section == "COLUMNS":
            line.expect(3, 5)
            if words[0] not in core.columns:
                core.columns[words[0]] = len(core.bounds)
                core.bounds.append([0.0, math.inf])
            if integer:
                core.integers.add(words[0])
            _set_entries(core, line, words[1:], core.columns[words[0]])
        elif section in ("RHS", "RANGES"):
            line.expect(2, 3, 4, 5)
            named = len(words) % 2
            if not core.is_first_set(line, words[:named]):
                continue
            if section == "RANGES":
                _add_ranges(core, line, words[named:])
            else:
                _set_entries(core, line, words[named:], RHS)
        elif section == "BOUNDS":
            _add_bound(core, line)
        else:
            line.refuse(
                "the line is outside ROWS, COLUMNS, RHS, RANGES and BOUNDS. A heading starts in the first column."
            )
    if core.objective and core.rows.get(core.objective) != OBJECTIVE:
        raise InputError(f"{path}: OBJNAME names {format_value(core.objective)}, and there is no such N row.")
    if OBJECTIVE not in core.rows.values() or not core.margins or not core.columns:
        raise InputError(f"{path}: the program needs an objective (an N row), a constraint and a column.")
    for name in core.negative_without_lower_bound():
        core.bounds[core.columns[name]][0] = -math.inf
    for name, (lower, upper) in zip(core.columns, core.bounds, strict=True):
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise InputError(f'{path}: no value of "{name}" lies between its bounds, {lower:g} and {upper:g}.')
    return core


def _add_row(core: CoreProgram, line: MpsLine) -> None:
    """Add to the linear program `core` the objective or constraint that a line of an MPS file's ROWS section names."""
    line.expect(2)
    sense, name = line.words[0].upper(), line.words[1]
    if name in core.rows:
        line.refuse(f'the row "{name}" is declared twice.')
    if sense == "N" and (OBJECTIVE in core.rows.values() or core.objective not in (None, name)):
        core.free_rows.add(name)
    elif sense == "N":
        core.rows[name] = OBJECTIVE
    elif sense in _SENSES:
        core.rows[name] = len(core.margins)
        core.margins.append(_SENSES[sense])
    else:
        line.refuse(f'"{line.words[0]}" is not a row type (N, L, G or E).')


def _set_entries(core: CoreProgram, line: MpsLine, words: list[str], column: int) -> None:
    """Store the coefficients that one line of an MPS file gives for one `column` of the linear program `core`.

    `words` alternate between a row's name and a number. The column −1 stands for the right-hand side.
    """
    for row, value in core.pairs(line, words, bound=column == RHS):
        if core.entries.setdefault((row, column), value) != value:
            line.refuse("the line gives a second, different value for the same row.")
        if math.isinf(value) and (row == OBJECTIVE or -value not in core.margins[row]):
            line.refuse(
                "an infinite right-hand side can only free an L row (+infinity) or a G row (-infinity). "
                "That is, it must switch off a ≤ or a ≥ constraint. Give a finite number here."
            )


def _add_ranges(core: CoreProgram, line: MpsLine, words: list[str]) -> None:
    """Apply a line of an MPS file's RANGES section, which gives constraints both a lower and an upper limit.

    `words` alternate between the name of a constraint in the linear program `core` and the size of its range.
    """
    for row, size in core.pairs(line, words, bound=True):
        if row == OBJECTIVE:
            line.refuse("the objective cannot have a range. Remove the objective's row from the RANGES section.")
        below, above = core.margins[row]
        downwards = size < 0 if below == above else above == 0
        core.margins[row] = (-abs(size), 0.0) if downwards else (0.0, abs(size))


def _add_bound(core: CoreProgram, line: MpsLine) -> None:
    """Set a variable's lower or upper bound in the linear program `core`, from a line of an MPS file's BOUNDS."""
    kind, words = line.words[0].upper(), line.words
    fixed = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0)}
    if kind in fixed:
        line.expect(2, 3, 4)
        # Three fields are a set and a column, or a column and a value that is ignored.
        column_at = (
            1 if len(words) == 2 or (len(words) == 3 and words[2] not in core and words[1] in core.columns) else 2
        )
        new = fixed[kind]
    elif kind in ("LO", "LI", "UP", "UI", "FX"):
        line.expect(3, 4)
        column_at, value = len(words) - 2, line.number(words[-1], bound=True)
        new = (None if kind[0] == "U" else value, None if kind[0] == "L" else value)
    else:
        line.refuse(f'the bound type "{words[0]}" is not supported. Use LO, UP, FX, FR, MI, PL, BV, LI or UI.')
    if not core.is_first_set(line, words[1:column_at]):
        return
    bounds = core.bounds[core.column(line, words[column_at])]
    bounds[:] = [old if value is None else value for old, value in zip(bounds, new, strict=True)]
    for given, bound in zip((core.given_lower, core.given_upper), new, strict=True):
        if bound is not None:
            given.add(words[column_at])
    if kind in ("LI", "UI", "BV"):
        core.integers.add(words[column_at])

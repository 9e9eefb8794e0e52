"""Parse a sweep file as TOML, and explain common typing mistakes, including those that are valid TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.text import read_text
from irsmd_dist.spec.problems import INPUT_KEYS

_WINDOWS_PATH_HINT = "In a Windows path, use / or put the path in 'single quotes'."
# A line that is not valid TOML gets the hint of the first pattern that it matches.
_HINTS = (
    (r"\d,\d", "Write a decimal point, not a comma, and no thousands marks."),
    (r'"[^"]*\\', _WINDOWS_PATH_HINT),
    (r"[“”‘’„]", 'Use straight quotes (") in place of curly ones.'),
    (r"[=\[,]\s*-?\.\d|\d\.(\s|,|\]|$)", "A decimal point needs a digit on each side."),
    (r"\d\s*;", "Separate a list's values with commas."),
    (r"=\s*(True|False)\b", "Write true and false in small letters."),
    (r"=\s*\[?\s*[A-Za-z]", "Text needs quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a sweep file into a dict, or raise an InputError that names the faulty line and suggests a cure."""
    text = read_text(path).replace("\u00a0", " ")  # text pasted from a web page may have non-breaking spaces
    lines = text.split("\n")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a sweep file.") from None
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if not found:
            raise InputError(f"{path}: is not valid TOML: {error}.") from None
        cause, number = found[1], int(found[2])
        line = lines[number - 1].strip()
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:1000])), "")
        raise InputError(f"{path}, line {number}: {line[:60]!r} is not valid TOML ({cause}).{hint}") from None
    for number, line in enumerate(lines, 1):
        if mistake := _likely_mistake(line):
            raise InputError(f"{path}, line {number}: {mistake}")
    return tables


def _likely_mistake(line: str) -> str | None:
    r"""Return a message if a line of valid TOML probably does not mean what its writer meant, and otherwise None.

    For example, [0,5, 0,7] has four values, 100.000 is one hundred, and "C:\new" holds a line break.
    """
    code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", '""', line)  # without its strings and its comment
    for listed in re.findall(r"\[([^\[\]{}\"]*)\]", code):
        items = re.split(r",\s+", listed.strip())
        if len(items) > 1 and "." not in listed and any(re.fullmatch(r"-?\d+,\d+", item) for item in items):
            return f"[{listed}] seems to have decimal commas. Write decimal points, or put a space after every comma."
    if re.search(r"^\s*(iterations|paths|batch)\s*=.*\b[1-9]\d{0,2}\.000\b(?![eE])", code):
        return "write a count without a thousands mark, or as in 100_000."
    if re.match(rf'\s*({"|".join(INPUT_KEYS)}|x0)\s*=\s*"[^"]*(?<!\\)\\[btnfr]', line):
        return f"a backslash in double quotes is an escape. {_WINDOWS_PATH_HINT}"
    return None

"""Write a first sweep file for a two-stage stochastic program in SMPS files."""

from pathlib import Path

from irsmd_dist.cli.starter import toml_comment, toml_value
from irsmd_dist.core.notes import Note
from irsmd_dist.data.smps.program import read_smps

_SEARCH = """# The search tunes the method's settings, for the first-stage decision with the least expected cost.
[search]
# For a closer answer, raise the time and run the sweep again: the search continues from its stored results.
seconds = 60
"""
_GRID = """# Each key takes one value, a list or a range. The sweep runs every combination.
# The program is scaled before it is solved, so these ranges do not depend on its units.
[grid]
gamma0 = [0.1, 0.3, 1, 3]
lambda0 = [1, 3, 10, 30]
r = [-4, -1]

[run]
iterations = 2_000_000
paths = 2
"""


def smps_sweep_file(path: Path, grid: bool) -> tuple[str, list[Note]]:
    """Read the SMPS program that a file belongs to, and return the text of a sweep file and the reader's notes."""
    program = read_smps(path)
    first, notes = program.first_columns, program.core.notes()
    summary = (
        f"{program.name}: a two-stage program with {len(program.probabilities):,} scenarios, and {first:,} "
        f"first-stage and {len(program.core.columns) - first:,} second-stage variables."
    )
    head = "".join(toml_comment(str(line)) for line in [summary, *notes])
    return (
        f"""{head}
[problem]
kind = "two-stage"
# The core, time and stoch files share this name, apart from their suffixes.
smps = {toml_value(path.as_posix())}

{_GRID if grid else _SEARCH}""",
        notes,
    )

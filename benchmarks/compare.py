"""Which method comes nearest on which problem, each tuned by a search of the same time on one core.

python -m benchmarks.compare [--illc1033 MATRIX RHS] [--agaricus FILE]
"""

import multiprocessing
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import click
import pandas as pd

import irsmd_dist
from irsmd_dist.core.cores import usable_cores
from irsmd_dist.methods.table import METHODS
from irsmd_dist.planning.plan import Plan
from irsmd_dist.spec.sweep_file import read_sweep

_SWEEPS = Path(__file__).parents[1] / "sweeps"

Tables = dict[str, Any]


def _shipped(name: str, **arguments: int) -> Tables:
    """Return the tables of a sweep file in sweeps/field, with the given arguments for its problem's factory."""
    tables = tomllib.loads((_SWEEPS / f"field/{name}.toml").read_text())
    own = {"factory": f"{_SWEEPS}/field/{tables['problem']['factory']}", "arguments": arguments}
    return {"problem": tables["problem"] | own, "grid": {"x0": tables["grid"].get("x0", 0)}}


def _distances(work: tuple[Tables, float]) -> pd.Series:
    """Tune every method that suits a problem for the given seconds, and return each one's best distance from x*."""
    tables, seconds = work
    (problem,) = Plan(read_sweep(tables)).problems.values()
    grid = tables["grid"] | {"method": [name for name, kind in METHODS.items() if problem.traits() >= set(kind.needs)]}
    with tempfile.TemporaryDirectory() as folder:
        run = {"engine": "threads", "cpus": 1}
        # No search should pay for compiling.
        irsmd_dist.sweep(tables | {"grid": grid | {"x0": [0, 0.1, 0.2], "iterations": 2}, "run": run}, folder)
        results = irsmd_dist.sweep(tables | {"grid": grid, "search": {"seconds": seconds}, "run": run}, folder)
        return results.summary(by="distance").groupby("method")["distance"].first()


@click.command()
@click.option("--illc1033", type=Path, nargs=2)
@click.option("--agaricus", type=Path)
@click.option("--seconds", default=4.0, show_default=True, help="Of each method's search.")
def main(illc1033: tuple[Path, Path] | None, agaricus: Path | None, seconds: float) -> None:
    """Print a table of each method's distance from x*, in percent, on each problem."""
    phillips = tomllib.loads((_SWEEPS / "compare.toml").read_text())["problem"]
    problems = {"phillips": {"problem": phillips, "grid": {"x0": 10}}}
    problems |= {name: _shipped(name) for name in ("regression", "logistic", "smooth")}
    problems["deblurring"] = _shipped("deblurring", size=64)
    if illc1033:
        problem = {"kind": "inverse", "matrix": illc1033[0], "rhs": illc1033[1], "l1": 0, "mu_h": 1}
        problems["illc1033"] = {"problem": problem, "grid": {}}
    if agaricus:
        problems["agaricus"] = {"problem": {"data": agaricus, "set": {"box": [-10, 10]}}, "grid": {}}
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        found = pool.map(_distances, [(tables, seconds) for tables in problems.values()], chunksize=1)
    print(f"| method | {' | '.join(problems)} |\n|---|{'--:|' * len(problems)}")
    for name in METHODS:
        texts = (f"{float(f'{100 * column[name]:.2g}'):g}" if name in column else "" for column in found)
        cells = (
            f"**{text}**" if column.get(name) == column.min() else text
            for text, column in zip(texts, found, strict=True)
        )
        print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()

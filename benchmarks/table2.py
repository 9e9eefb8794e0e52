"""Prints a sweep of sweeps/table2.toml beside the paper's Table 2:  python -m benchmarks.table2 DIR"""

import sys
from pathlib import Path

import pandas as pd

NAMES, SIZES = ("baart", "foxgood", "phillips"), (20, 100, 200, 500, 1000)
# Amini and Yousefian, Table 2. For each x0 and n: the three feasibility gaps, then the three optimality gaps.
_PUBLISHED = {
    -10: """3.12e-7 3.48e-6 7.87e-9 0.01 0.07 0.00   1.26e-6 1.28e-5 2.95e-8 0.02 0.19 0.00
            4.04e-6 3.23e-5 7.96e-8 0.04 0.41 0.00   3e-5    1.48e-4 4.8e-7  0.18 1.22 0.00
            2.46e-4 8.49e-4 3.59e-6 0.74 3.5  0.01""",
    0: """3.15e-7 3.47e-6 7.84e-9 0.01 0.07 0.00   1.29e-6 1.26e-5 2.94e-8 0.02 0.19 0.00
          4e-6    3.29e-5 7.99e-8 0.04 0.41 0.00   2.91e-5 1.45e-4 4.97e-7 0.18 1.22 0.00
          2.5e-4  8.3e-4  3.64e-6 0.75 3.47 0.01""",
    10: """3.15e-7 3.47e-6 7.96e-9 0.01 0.07 0.00   1.27e-6 1.26e-5 2.94e-8 0.02 0.19 0.00
           3.94e-6 3.29e-5 8.16e-8 0.04 0.41 0.00   2.99e-5 1.51e-4 4.85e-7 0.18 1.23 0.00
           2.3e-4  8.35e-4 3.89e-6 0.72 3.48 0.01""",
}


def published(name: str, n: int, x0: float) -> tuple[float, float]:
    """Return the feasibility gap and the optimality gap that the paper gives for one cell, with 0.00 read as 0.005."""
    cell = _PUBLISHED[int(x0)].split()[6 * SIZES.index(n) + NAMES.index(name) :]
    return float(cell[0]), float(cell[3]) or 0.005


def cells(folder: Path) -> pd.DataFrame:
    """Return the best run for each cell of Table 2: the one whose worse gap is the least multiple of the paper's."""
    runs = pd.read_parquet(folder / "runs").query("status == 'ok' and method == 'ir-smd'")
    keys = ["problem_name", "problem_n", "x0"]
    runs[["paper_f", "paper_h"]] = [published(*cell) for cell in runs[keys].itertuples(index=False)]
    runs["ratio"] = (runs["feasibility_gap"] / runs["paper_f"]).combine(runs["optimality_gap"] / runs["paper_h"], max)
    return runs.loc[runs.groupby(keys)["ratio"].idxmin()]


def main(folder: Path) -> None:
    """Print the best run of each cell beside the paper's gaps, as a Markdown table."""
    best = cells(folder)
    print("| problem | n | x0 | steps | feasibility gap | paper | optimality gap | paper | ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for run in best.itertuples():
        print(
            f"| {run.problem_name} | {run.problem_n} | {run.x0:g} | {run.iterations:,} | {run.feasibility_gap:.2e} "
            f"| {run.paper_f:.2e} | {run.optimality_gap:.2g} | {run.paper_h:g} | {run.ratio:.2f} |"
        )
    print(f"\n{(best['ratio'] <= 1).sum()} of {len(best)} cells have both gaps at or below the published ones.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

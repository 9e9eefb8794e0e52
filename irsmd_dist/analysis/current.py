"""Choose the runs that are ranked: those of the user's latest code, within the limits of the latest search."""

from typing import Any

import pandas as pd

from irsmd_dist.results.manifest import Manifest


def current_runs(runs: pd.DataFrame, manifest: Manifest, keep_old_problems: bool = False) -> pd.DataFrame:
    """Drop the runs of old versions of the user's code, and those whose settings the latest search rules out.

    With `keep_old_problems`, the runs of a problem whose functions have since been edited are kept.
    """
    keep = pd.Series(True, runs.index)
    for name, digests in manifest.current_methods.items():
        keep &= (runs["method"] != name) | runs["method_digest"].isin(digests)
    if not keep_old_problems:
        keep &= ~runs["problem_id"].isin([key for key, problem in manifest.problems.items() if problem.superseded])
    if manifest.sweep.get("search"):
        keep &= ~_ruled_out_by_search(runs, manifest)
    return runs if keep.all() else runs[keep]


def _ruled_out_by_search(runs: pd.DataFrame, manifest: Manifest) -> pd.Series:
    """Flag the runs of the latest search's methods and problems whose settings none of its [grid] tables allows."""
    searched, allowed = pd.Series(False, runs.index), pd.Series(False, runs.index)
    for grid in manifest.sweep["grid"]:
        for method in _method_names(grid, manifest):
            of_method = runs["method"] == method
            fits = _fits_grid(runs[of_method], grid, [*manifest.limits.get(method, ()), "delta"])
            searched |= of_method
            allowed |= fits.reindex(runs.index, fill_value=False)
    if manifest.sweep["search"].get("theorem1"):
        allowed &= (runs["method"] != "ir-smd") | runs["theorem1"].eq(True)
    if manifest.latest_problems:
        searched &= runs["problem_id"].isin(manifest.latest_problems)
    return searched & ~allowed


def _method_names(grid: dict[str, Any], manifest: Manifest) -> list[str]:
    """Return the names, as in the column `method`, of the methods of a [grid] table in `sweep.json`."""
    names = {written: name for name, versions in manifest.own_methods.items() for written in versions.values()}
    return [names.get(written, written) for written in grid.get("method", ["ir-smd"])]


def _fits_grid(runs: pd.DataFrame, grid: dict[str, Any], parameters: list[str]) -> pd.Series:
    """Flag one method's runs whose parameters lie within a [grid] table's bounds, and among its listed values."""
    fits = pd.Series(True, runs.index)
    for key in parameters:
        if key in grid and key in runs and runs[key].notna().any():
            given = grid[key]
            fits &= runs[key].between(given["from"], given["to"]) if isinstance(given, dict) else runs[key].isin(given)
    return fits

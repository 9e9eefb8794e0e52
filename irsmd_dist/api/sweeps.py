"""Running a whole sweep, from its sweep file to its finished results folder."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from irsmd_dist.analysis.results import Results, load
from irsmd_dist.api.placement import Placement, choose_placement
from irsmd_dist.api.preparing import prepare_sweep
from irsmd_dist.api.running import run_in_threads, run_on_ray
from irsmd_dist.api.watching import python_listener
from irsmd_dist.core.status import Status
from irsmd_dist.engine.listener import Listener
from irsmd_dist.results.places import Place
from irsmd_dist.runtime.address import chosen_address, is_job_address, is_private
from irsmd_dist.runtime.private import prepare_for_private_ray
from irsmd_dist.spec.sweep import Sweep
from irsmd_dist.spec.sweep_file import read_sweep


def sweep(
    source: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    address: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Results:
    """Run a method with many settings of its parameters, store the runs in a folder, and return the results.

    Runs that the folder already holds are not computed again. If runs fail, a RuntimeWarning says so, and their
    rows give the cause in the column `message`. In a notebook a progress bar is shown.

    Args:
        source: The path of a sweep file, or its tables as a dict. In a dict, "problem" may also be an object such
            as `LinearProblem`.
        out: The results folder, as a path or a URI. The default is `results/NAME`, after the sweep file's name.
        address: The Ray cluster to use: "auto", "HOST:PORT", "http://HOST:8265", or "local" for this machine. The
            default is the variable RAY_ADDRESS, or else this machine.
        overrides: Values that replace keys of the sweep file, such as `{"run.shards": 4}`.

    Returns:
        The results of all the runs in the folder.

    Example:
        >>> import irsmd_dist
        >>> tables = {
        ...     "problem": {"data": [[1.0, 0.0], [0.0, 1.0]], "labels": [1, -1], "reference": "none"},
        ...     "grid": {"gamma0": [0.1, 1.0]},
        ...     "run": {"iterations": 100},
        ... }
        >>> results = irsmd_dist.sweep(tables, "out", overrides={"run.engine": "threads"})
        >>> sorted(results.runs["gamma0"])
        [0.1, 1.0]
    """
    described = read_sweep(source, overrides)
    folder = described.folder(out)
    run_ids = run_sweep(described, folder, chosen_address(address, described.run), python_listener())
    results = load(folder)
    failed = results.runs[(results.runs["status"] == Status.FAILED) & results.runs["run_id"].isin(run_ids)]
    if len(failed):
        text = f"{len(failed):,} of {len(run_ids):,} runs failed, for instance: {failed['message'].iloc[0]}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return results


def run_sweep(
    described: Sweep, folder: Place, address: str | None, listener: Listener, owns_process: bool = False
) -> set[str]:
    """Choose where a sweep runs, compute what its results folder lacks, and return the ids of all the sweep's runs.

    `described` is the sweep as read from its file, and `address` is that of the Ray cluster to use, if any. The choice
    is made before the folder is locked or written. `owns_process` says that this process does nothing else, so that it
    may start Ray itself, and need not leave that to a child process.
    """
    if address and is_job_address(address):
        from irsmd_dist.api.remote.job import run_as_job

        return run_as_job(described, folder, address, listener)
    if owns_process and is_private(address):
        prepare_for_private_ray()
    prepared = prepare_sweep(described, folder, listener)
    match choose_placement(prepared, address):
        case Placement.THREADS:
            return run_in_threads(prepared, listener)
        case Placement.RAY:
            return run_on_ray(prepared, address, listener)
        case Placement.CHILD_PROCESS:
            from irsmd_dist.api.remote.child import run_in_child

            return run_in_child(prepared, listener)

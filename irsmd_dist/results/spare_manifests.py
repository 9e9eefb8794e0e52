"""Spare copies of `sweep.json`, which keep a sweep's runs readable if another sweep overwrites that file.

Two sweeps can write to one folder if its lock fails, and `sweep.json` then describes only the last one's problems and
methods. So each sweep also keeps its manifest in the workspace, under a name that depends on what it describes.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa

from irsmd_dist.results.manifest import Manifest
from irsmd_dist.results.places import Place, names_in
from irsmd_dist.results.schema import RUNS
from irsmd_dist.results.workspace import WORKSPACE

_SPARES = "manifests"  # the workspace's folder of spare manifests


def spare_path(folder: Place, manifest: Manifest) -> Place:
    """Return the file for a manifest's spare copy, which only a manifest of the same problems and methods shares."""
    described = json.dumps([sorted(manifest.problems), _added_columns(manifest), sorted(_digests(manifest))])
    return folder / WORKSPACE / _SPARES / f"{hashlib.sha256(described.encode()).hexdigest()[:16]}.json"


def completed_manifest(folder: Place, manifest: Manifest, runs: pa.Table) -> Manifest:
    """Return the manifest with what it lacks to describe these runs, taken from the spare copies.

    A manifest that lacks nothing is returned itself.
    """
    problem_ids = set(runs["problem_id"].unique().to_pylist()) - manifest.problems.keys()
    digests = set(runs["method_digest"].unique().drop_null().to_pylist()) - _digests(manifest)
    columns = set(runs.column_names) - {*RUNS.names, *_added_columns(manifest)}
    if not (problem_ids or digests or columns):
        return manifest
    whole = manifest.model_copy(deep=True)
    for spare in _spares(folder):
        for key in sorted(problem_ids & spare.problems.keys() - whole.problems.keys()):
            problem = spare.problems[key]
            if any(problem.label == other.label for other in whole.problems.values()):
                problem.label += f" {key[:6]}"
            whole.problems[key] = problem
        for name, sources in spare.own_methods.items():
            for digest in digests & sources.keys():
                whole.own_methods.setdefault(name, {})[digest] = sources[digest]
        lacking = columns.difference(_added_columns(whole))
        whole.parameters += [name for name in spare.parameters if name in lacking]
        whole.text_parameters += [name for name in spare.text_parameters if name in lacking]
        whole.problem_axes += [key for key in spare.problem_axes if f"problem_{key}" in lacking]
        whole.limits = spare.limits | whole.limits
    return whole


def _spares(folder: Place) -> Iterator[Manifest]:
    """Yield each spare manifest of a results folder that can be read."""
    home = folder / WORKSPACE / _SPARES
    for name in names_in(home):
        with suppress(OSError, ValueError):
            yield Manifest.model_validate_json((home / name).read_bytes())


def _added_columns(manifest: Manifest) -> list[str]:
    """Return the columns that the manifest's methods and problem axes add to the table `runs`."""
    return [*manifest.parameters, *(f"problem_{key}" for key in manifest.problem_axes)]


def _digests(manifest: Manifest) -> set[str]:
    """Return the `method_digest` of each version of each of the user's own methods."""
    return {digest for sources in manifest.own_methods.values() for digest in sources}

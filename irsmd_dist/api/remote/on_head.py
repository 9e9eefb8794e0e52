"""The script that a Ray job runs on the cluster's head node, as `run`, `send KEY OFFSET` or `forget KEY`.

It must start on any Python that Ray supports, so it imports the package only after checking the versions.
"""

import base64
import json
import pickle
import platform
import shutil
import signal
import sys
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

RESULTS_ON_HEAD = Path.home() / "irsmd-jobs"  # results are kept here, because Ray deletes a job's working folder
CHUNK_BYTES = 48 << 20
_OLDEST_PYTHON = [3, 11]


def mismatches(request: dict) -> list[str]:
    """Return a phrase for each way in which this machine's Python or libraries fall short of what a job needs.

    `request` comes with the job, and lists the versions that it needs.
    """
    from packaging.requirements import Requirement

    found, python = [], list(sys.version_info[:2])
    if python < _OLDEST_PYTHON or request["python"] not in (None, python):
        wanted = "{}.{}".format(*request["python"] or _OLDEST_PYTHON)
        reason = ", as on the sending machine, for what is given in memory" if request["python"] else " or later"
        found.append(f"it has Python {platform.python_version()}, and needs {wanted}{reason}")
    for needed in map(Requirement, request["requires"]):
        try:
            if not needed.specifier.contains(version(needed.name), prereleases=True):
                found.append(f"it has {needed.name} {version(needed.name)}, and needs {needed}")
        except PackageNotFoundError:
            found.append(f"it lacks {needed}")
    return found


def run() -> int:
    """On a Ray cluster, run the sweep that was uploaded to the current folder, and return the job's exit status."""
    here = Path.cwd()
    request = json.loads((here / "request.json").read_text())
    if found := mismatches(request):
        # This is what `encode_event` makes of a `Failure`. The package cannot be imported here.
        message = f"The cluster's head node cannot run this sweep: {'; '.join(found)}."
        print("@irsmd " + json.dumps(["failure", {"kind": "bad_input", "message": message}]))
        return 1

    from irsmd_dist.api.preparing import prepare_sweep
    from irsmd_dist.api.remote.events import EventWriter
    from irsmd_dist.api.running import run_on_ray
    from irsmd_dist.results.places import as_place

    folder = RESULTS_ON_HEAD / request["key"]

    def sweep() -> set[str]:
        """Run the uploaded sweep, pack its results into a tar file for fetching, and return the ids of its runs."""
        if not request["out"] and not folder.exists() and (here / "results").exists():
            shutil.copytree(here / "results", folder.with_suffix(".draft"), dirs_exist_ok=True)
            folder.with_suffix(".draft").rename(folder)
        described = replace(pickle.loads((here / "sweep.pickle").read_bytes()), base=here / request["base"])
        out = as_place(request["out"] or folder, "out")
        run_ids = run_on_ray(prepare_sweep(described, out, writer), "auto", writer)
        if not request["out"]:
            shutil.make_archive(str(folder), "tar", folder)
        return run_ids

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    writer = EventWriter()
    return writer.run_and_report(sweep)


def send(key: str, offset: str) -> None:
    """Print one piece of a finished sweep's tar file of results in base64, starting at the byte `offset`.

    `key` is the name under which the cluster keeps the results. Ray's job API cannot fetch a file, so they travel back
    in the logs of jobs.
    """
    with (RESULTS_ON_HEAD / f"{key}.tar").open("rb") as file:
        file.seek(int(offset))
        chunk = base64.b64encode(file.read(CHUNK_BYTES)).decode()
        print(f"\n@chunk {'more' if file.read(1) else 'last'} {chunk} end")


def forget(key: str) -> None:
    """Delete the cluster's copy of a sweep's results, kept under the name `key`, once they have been fetched."""
    shutil.rmtree(RESULTS_ON_HEAD / key, ignore_errors=True)
    (RESULTS_ON_HEAD / f"{key}.tar").unlink(missing_ok=True)


if __name__ == "__main__":
    sys.exit(globals()[sys.argv[1]](*sys.argv[2:]))

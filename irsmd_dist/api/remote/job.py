"""Running a sweep as a Ray job: send it from this machine, watch it, and fetch its results.

The cluster's head node keeps the results under a key that is derived from the local folder. So the same command finds
its job again, or resumes from what a stopped job left.
"""

import base64
import re
import secrets
import shlex
import socket
import tarfile
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from irsmd_dist.api.remote.archive import ON_HEAD, JobArchive, results_in
from irsmd_dist.api.remote.events import EventReader
from irsmd_dist.core.errors import InputError, SweepError
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.listener import Listener
from irsmd_dist.results.manifest import MANIFEST, stored_manifest
from irsmd_dist.results.places import Place, Uri
from irsmd_dist.results.workspace import IN_USE, Workspace
from irsmd_dist.runtime.job_api import ENDED, JobApi
from irsmd_dist.spec.hashing import short_hash
from irsmd_dist.spec.sweep import Sweep

_POLL_SECONDS = 1.0


def run_as_job(sweep: Sweep, folder: Place, address: str, listener: Listener) -> set[str]:
    """Run a sweep as a job on the Ray cluster at an HTTP address, and return the ids of all the sweep's runs.

    The results are fetched into `folder`, unless that is a URI, to which the job writes directly.
    """
    stored_manifest(folder)  # refuses a folder that holds other files
    contents, api = JobArchive(sweep, folder), JobApi(address, sweep.run.wait_seconds, listener.note)
    with ExitStack() as exits:
        workspace = Workspace(folder)
        if isinstance(folder, Uri):
            key = short_hash(str(folder))
        else:
            exits.enter_context(workspace.locked())
            key = short_hash(socket.gethostname(), str(folder.resolve()), contents.results_digest)
        name = _running_job(api, key, contents, folder) or _submit_sweep(api, key, contents)
        listener.note(Note(f"Job {name} runs the sweep on the cluster at {address}, which has Ray {api.ray_version}."))
        run_ids = _watch_job(api, name, listener)
        if isinstance(folder, Path):
            listener.note(Note("Fetching the results from the cluster."))
            with tempfile.TemporaryFile(dir=str(workspace.home)) as archive:
                _fetch(api, key, archive)
                _unpack(archive, folder, workspace)
            with suppress(SweepError):
                _submit_command(api, "forget", key)
    return run_ids


def _running_job(api: JobApi, key: str, contents: JobArchive, folder: Place) -> str | None:
    """Return the name of the cluster's job that is already running the sweep in `contents`, or None.

    `api` is the connection to the cluster, and `key` is the hash by which jobs identify the results `folder`. Raise
    InputError if a job of a different sweep is writing to the same folder.
    """
    for job in api.jobs():
        metadata = job.get("metadata") or {}
        if metadata.get("irsmd_folder") == key and job["status"] not in ENDED:
            if metadata.get("irsmd_sweep") != contents.digest:
                raise InputError(f"{folder}: {IN_USE} It is the job {job['submission_id']}.")
            return job["submission_id"]
    return None


def _submit_sweep(api: JobApi, key: str, contents: JobArchive) -> str:
    """Upload `contents`, a sweep and its files, to the cluster, start a job that runs it, and return its name.

    `key` names the folder on the cluster that gets the results.
    """
    with tempfile.TemporaryDirectory(prefix="irsmd-job-") as scratch:
        contents.write(archive := Path(scratch, "job.zip"), key)
        uploaded = api.upload(archive)
    name = f"irsmd-{secrets.token_hex(6)}"
    api.submit(name, f"python {ON_HEAD.name} run", uploaded, irsmd_folder=key, irsmd_sweep=contents.digest)
    return name


def _watch_job(api: JobApi, name: str, listener: Listener) -> set[str]:
    """Follow the Ray job `name` until it ends, and return the ids of its sweep's runs.

    The job's messages and progress go to `listener`, which shows them to the user. Ctrl-C stops the job.
    """
    reader, lines_read = EventReader(listener), 0
    try:
        while True:
            job = api.job(name)
            lines = api.log(name).split("\n")[:-1]  # the last line may be unfinished
            for line in lines[lines_read:]:
                reader.read_line(line)
            lines_read = max(lines_read, len(lines))
            if job["status"] in ENDED:
                return reader.run_ids(f"The job {name} has {job['status'].lower()}. {_cause(job.get('message'))}")
            time.sleep(_POLL_SECONDS)
    except KeyboardInterrupt:
        api.stop(name)
        while api.job(name)["status"] not in ENDED:
            time.sleep(_POLL_SECONDS)
        raise


def _cause(message: str | None) -> str:
    """Return the first line of Ray's message about an ended job, without the logs that Ray appends."""
    return (message or "").partition("\n")[0].partition(", last available logs")[0]


def _submit_command(api: JobApi, *arguments: str) -> str:
    """Start a small job on the cluster that sends or deletes a sweep's results, and return the job's name.

    `arguments` are the command line of the script that the job runs, `on_head.py`. For example, "forget" and the name
    under which the cluster keeps the results deletes them.
    """
    name = f"irsmd-{arguments[0]}-{secrets.token_hex(6)}"
    api.submit(name, shlex.join(["python", "-c", ON_HEAD.read_text(encoding="utf-8"), *arguments]))
    return name


def _fetch(api: JobApi, key: str, archive: IO[bytes]) -> None:
    """Download the tar file of a finished sweep's results from the cluster into the open file `archive`.

    `key` is the name under which the cluster keeps them. Each piece of the file is fetched by a small job of its own.
    """
    while True:
        name = _submit_command(api, "send", key, str(archive.tell()))
        while api.job(name)["status"] not in ENDED:
            time.sleep(_POLL_SECONDS / 4)
        if not (found := re.search(r"^@chunk (more|last) (\S*) end$", api.log(name), re.MULTILINE)):
            raise SweepError(f"The results could not be fetched from the head: see the log of the job {name}.")
        try:
            archive.write(base64.b64decode(found[2]))
            archive.flush()
        except OSError as error:
            raise SweepError(f"The fetched results cannot be written ({error.strerror}).") from None
        if found[1] == "last":
            archive.seek(0)
            return


def _unpack(archive: IO[bytes], folder: Path, workspace: Workspace) -> None:
    """Replace the files in `folder`, the results on the user's machine, with those fetched from a cluster.

    `archive` is the fetched tar file, and `workspace` is the object that holds the folder's lock and changes its files.
    A run counts as stored only if the table `runs` lists it. So that table is deleted first and moved in last, and the
    folder is consistent even if this is interrupted.
    """
    before = results_in(folder)
    try:
        with tempfile.TemporaryDirectory(dir=str(workspace.home)) as scratch, tarfile.open(fileobj=archive) as tar:
            tar.extractall(scratch, filter="data")
            fetched = results_in(Path(scratch))
            for name in sorted(before.keys() - fetched.keys(), key=lambda name: not name.startswith("runs/")):
                workspace.delete([folder / name])
            for name in sorted(fetched, key=lambda name: (name.startswith("runs/"), name != MANIFEST)):
                workspace.move(fetched[name], folder / name)
    except (OSError, tarfile.TarError) as error:
        raise SweepError(
            f"{folder}: the fetched results cannot be unpacked ({error}). "
            "Check that the disk has room, and run the same command again."
        ) from None

"""A client of Ray's REST API for jobs, which survives a lost connection.

Ray's own client has no time limit on a request, lets RAY_ADDRESS overrule the address that it is given, and needs
`ray[default]`. The REST interface is the same in all versions.
"""

import hashlib
import http.client
import json
import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError, SweepError, printable
from irsmd_dist.core.notes import Note

Job = dict[str, Any]  # Ray's description of a job

ENDED = ("SUCCEEDED", "FAILED", "STOPPED")  # the statuses of a job that is over
_REQUEST_SECONDS = 60
_GATEWAY_FAULTS = (502, 503, 504)  # a proxy gets no answer from the server, which counts as a lost connection


class JobApi:
    """A client that submits, watches and stops jobs on a Ray cluster over HTTP.

    Once the server has answered, a request that fails is repeated for up to `patience` seconds, and `note` is called to
    tell the user.
    """

    def __init__(self, address: str, patience: float, note: Callable[[Note], None]) -> None:
        self.address, self._note = address.rstrip("/"), note
        self._token: str | None = None
        self._patience = 0.0
        try:
            self.ray_version: str = self._request("GET", "version")["ray_version"]
        except InputError:
            raise
        except (SweepError, KeyError, TypeError, ValueError) as error:
            cause = error.__cause__ or "its answer is not that of Ray"
            raise InputError(f"--address {address}: no Ray job server answers there ({cause}).") from None
        self._patience = patience

    def upload(self, archive: Path) -> str:
        """Upload a zip file to the cluster, and return the URI by which a job can use it as its working folder."""
        content = archive.read_bytes()
        name = f"irsmd_{hashlib.sha256(content).hexdigest()[:32]}.zip"
        self._request("PUT", f"packages/gcs/{name}", content)
        return f"gcs://{name}"

    def submit(self, name: str, command: str, folder: str | None = None, **metadata: str) -> None:
        """Start a job with the given name that runs a shell command, in the uploaded `folder` if one is given."""
        job = {"submission_id": name, "entrypoint": command, "metadata": metadata}
        try:
            self._request(
                "POST", "jobs/", json.dumps(job | {"runtime_env": {"working_dir": folder} if folder else {}}).encode()
            )
        except SweepError:
            # The first try may have arrived, and only its answer been lost.
            if all(other["submission_id"] != name for other in self.jobs()):
                raise

    def jobs(self) -> list[Job]:
        """Return Ray's description of every job on the cluster."""
        return self._request("GET", "jobs/")

    def job(self, name: str) -> Job:
        """Return Ray's description of one job, which includes its status."""
        return self._request("GET", f"jobs/{name}")

    def log(self, name: str) -> str:
        """Return everything that a job has printed so far."""
        return self._request("GET", f"jobs/{name}/logs")["logs"]

    def stop(self, name: str) -> None:
        """Ask the cluster to stop a job, without waiting for the job to end."""
        self._request("POST", f"jobs/{name}/stop")

    def _request(self, method: str, path: str, body: bytes | None = None) -> Any:
        """Send an HTTP request and return its JSON answer, trying again while the connection is down."""
        lost_at = None
        while True:
            try:
                answer = self._send(method, path, body)
                if lost_at:
                    self._note(Note("The connection is back."))
                return answer
            except urllib.error.HTTPError as error:
                if error.code in (401, 403) and self._token is None and (token := _token()):
                    self._token = token
                    continue
                if error.code not in _GATEWAY_FAULTS:
                    raise self._refusal(error) from error
                fault: Exception = error
            except (OSError, http.client.HTTPException) as error:
                fault = error
            if not lost_at and self._patience:
                self._note(Note(f"The connection to {self.address} is lost, but the job goes on. Trying to reconnect."))
            lost_at = lost_at or time.monotonic()
            if time.monotonic() - lost_at >= self._patience:
                raise SweepError(
                    f"{self.address} has not answered for {self._patience:g} s (run.wait_seconds). The job goes on."
                ) from fault
            time.sleep(1)

    def _send(self, method: str, path: str, body: bytes | None) -> Any:
        """Send an HTTP request once, and return its JSON answer."""
        request = urllib.request.Request(f"{self.address}/api/{path}", body, method=method)
        request.add_header("Content-Type", "application/octet-stream" if method == "PUT" else "application/json")
        if self._token:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        # The time limit covers sending the whole body, so it grows with the body's size.
        with urllib.request.urlopen(request, timeout=_REQUEST_SECONDS + len(body or b"") / 1e5) as response:
            return json.loads(response.read() or "null")

    def _refusal(self, error: urllib.error.HTTPError) -> Exception:
        """Convert the server's HTTP error into an exception whose message tells the user what to do."""
        if error.code in (401, 403):
            what = "refuses this machine's token" if self._token else "asks for a token"
            return InputError(f"{self.address} {what}. Put the cluster's token in RAY_AUTH_TOKEN or ~/.ray/auth_token.")
        text = error.read().decode(errors="replace").strip()
        if error.code == 413 or "Request Entity Too Large" in text or "Maximum request body size" in text:
            cure = "Put the data at a URI, or at an absolute path that only the cluster has; and give a URI as --out."
            return InputError(f"{self.address}: the sweep's files are more than Ray takes for a job. {cure}")
        return SweepError(f"{self.address} answered {error.code}: {printable(text.rpartition(chr(10))[2][:300])}")


def _token() -> str:
    """Return the cluster's authentication token from the places where Ray looks for it, or an empty string."""
    with suppress(OSError):
        path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()
        return (os.environ.get("RAY_AUTH_TOKEN") or path.read_text()).strip()
    return ""

"""The ways in which a run can end."""

from enum import StrEnum


class Status(StrEnum):
    """How a run ended: normally ("ok"), with iterates that blew up ("diverged"), or with an error ("failed")."""

    OK = "ok"
    DIVERGED = "diverged"  # the settings are at fault, so this counts as a result and the run is not repeated
    FAILED = "failed"  # the user's code or a process is at fault, so the sweep's next start repeats the run

    __repr__ = str.__repr__

"""The `irsmd` command. Each subcommand imports what it needs, so that `--help` is quick."""

import signal
import sys
from collections.abc import Sequence

import click

from irsmd_dist import __version__
from irsmd_dist.cli.analyse import COMMANDS
from irsmd_dist.cli.init import init
from irsmd_dist.cli.status import status
from irsmd_dist.cli.streams import forgiving_streams, output_error
from irsmd_dist.cli.sweep import OWNS_PROCESS, sweep
from irsmd_dist.core.errors import InputError, SweepError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@click.group(commands=[sweep, init, status, *COMMANDS], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def irsmd() -> None:
    """Among the minimisers of a loss f, find the one with the least regulariser h.

    The method is iterative regularized stochastic mirror descent (IR-SMD). A sweep runs it with many settings of its
    parameters, in parallel on this machine or on a Ray cluster.
    """


def main(arguments: Sequence[str] | None = None, address: str | None = None) -> None:
    """Run the `irsmd` command, print any error as one message, and exit with the command's status.

    `arguments` are the words of the command line, by default the process's own. `address` is that of the cluster of
    machines, managed by the library Ray, on which `irsmd sweep` runs unless its option --address names another.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with forgiving_streams():
        status = _run_command(arguments, address)
        # A closed pipe is no error: its reader, such as `head`, has had enough.
        if (error := output_error()) and not isinstance(error, BrokenPipeError):
            click.echo(f"Error: standard output cannot be written ({error.strerror}), so it is incomplete.", err=True)
            status = status or FAILED
    sys.exit(status)


def _run_command(arguments: Sequence[str] | None, address: str | None) -> int | None:
    """Run the subcommand that the arguments name, print any error as one message, and return the exit status."""
    try:
        defaults = {"sweep": {"address": address}} if address else None
        role = OWNS_PROCESS if arguments is None else None
        status = irsmd.main(arguments, "irsmd", standalone_mode=False, default_map=defaults, obj=role)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (InputError, SweepError) as error:
        click.echo(f"Error: {error}", err=True)
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    except MemoryError as error:
        click.echo(f"Error: there is not enough memory. {error}", err=True)
        status = FAILED
    except (click.Abort, KeyboardInterrupt):
        status = INTERRUPTED
    except OSError as error:  # such as a full disk under a library's cache or temporary files
        where = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {where}{error.strerror or error}.", err=True)
        status = FAILED
    return status

"""The command `irsmd status`, which says how far the sweep in a results folder has come."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from irsmd_dist.cli.places import PLACE, note_repeated_runs
from irsmd_dist.core.errors import printable
from irsmd_dist.core.status import Status

if TYPE_CHECKING:
    import pandas as pd

    from irsmd_dist.results.places import Place

_MOST_MESSAGES = 20  # different messages of failed runs that are printed


@click.command()
@click.argument("folder", metavar="DIR", type=PLACE)
def status(folder: "Place") -> int:
    """Show a sweep's progress and failures, also while it runs."""
    from irsmd_dist.analysis.current import current_runs
    from irsmd_dist.engine.wording import counted, progress_sentences
    from irsmd_dist.results.manifest import read_manifest
    from irsmd_dist.results.run_index import index_runs
    from irsmd_dist.results.states import StateFiles
    from irsmd_dist.results.tables import read_runs
    from irsmd_dist.results.workspace import Workspace

    manifest, workspace = read_manifest(folder), Workspace(folder)
    rows, repeated = read_runs(folder)
    note_repeated_runs(folder, repeated)
    runs = rows.to_pandas()
    incomplete = len(index_runs(folder, manifest.has_all_solutions()).incomplete)
    is_running = workspace.is_locked()
    if is_running:
        click.echo(" ".join(["Running.", *progress_sentences(workspace.read_progress())]))
    elif len(runs) < manifest.planned_runs or manifest.searching:
        saved = sum(len(lane) for members in StateFiles(workspace).members() for lane in members.lanes)
        how = f", with the state of {counted(saved, 'unfinished run')} saved" if saved else " before the end"
        click.echo(f"Stopped{how}. Run the sweep again to go on.")
    elif not incomplete:
        click.echo("Finished.")
    if incomplete:
        lost = f"the file with the traces or solutions of {counted(incomplete, 'run')} is missing"
        click.echo(f"Incomplete: {lost}. Run the sweep again to restore them.")
    counts = runs["status"].value_counts()
    tally = ", ".join(f"{counts.get(name, 0):,} {name}" for name in Status)
    if is_running or manifest.searching:
        # No total is given: a search has none yet, and a running sweep stores its finished runs only now and then.
        click.echo(f"The folder holds {counted(len(runs), 'run')} so far: {tally}.")
    else:
        click.echo(f"{len(runs):,} of {max(manifest.planned_runs, len(runs)):,} runs: {tally}.")
    current = current_runs(runs, manifest)
    if outdated := len(runs) - len(current):
        click.echo(f"Old code, or settings outside the latest search, made {outdated:,} of them. Those are not ranked.")
    for line in failure_lines(current):
        click.echo(line)
    return 0


def failure_lines(runs: "pd.DataFrame") -> Iterator[str]:
    """Yield lines that tell the user which runs went wrong: one example of divergence, and each distinct error.

    `runs` is the table of results, with a row for each run.
    """
    from irsmd_dist.engine.wording import counted

    diverged = runs.loc[runs["status"] == Status.DIVERGED, "message"]
    if len(diverged):
        example = ". In one of them" if len(diverged) > 1 else ""
        yield f"{counted(len(diverged), 'run')} diverged{example}: {diverged.iloc[0]}"
    failures = runs.loc[runs["status"] == Status.FAILED, "message"].value_counts()
    for message, count in failures.head(_MOST_MESSAGES).items():
        yield f"{counted(count, 'run')} failed: {printable(str(message))}"
    if len(failures) > _MOST_MESSAGES:
        yield f"The column `message` of the table `runs` has {counted(len(failures) - _MOST_MESSAGES, 'other error')}."
    if len(failures):
        yield "Run the sweep again to retry the failed runs."

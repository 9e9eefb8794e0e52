"""The command `irsmd sweep`, which runs a sweep file and prints the verdict."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from irsmd_dist.cli.places import open_results
from irsmd_dist.core.collector import collector_paused
from irsmd_dist.core.errors import SweepError
from irsmd_dist.core.status import Status

if TYPE_CHECKING:
    from irsmd_dist.api.preparing import PreparedSweep

# Click's context object when `irsmd` is the whole program, and so may start a private Ray in this very process.
OWNS_PROCESS = "owns the process"


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(), metavar="DIR", help="The results folder, or a URI.  [default: results/NAME]")
@click.option(
    "--address",
    metavar="ADDR",
    help='A Ray cluster, as "auto", HOST:PORT, http://HOST:8265 or "local".  [default: RAY_ADDRESS, or this machine]',
)
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a key, such as run.shards=4.")
@click.option("--dry-run", is_flag=True, help="Check FILE, its data and DIR, and count the runs, but run nothing.")
@click.pass_obj
def sweep(
    role: object, file: Path, out: str | None, address: str | None, overrides: tuple[str, ...], dry_run: bool
) -> int:
    """Run the sweep that FILE describes, skipping runs that are already stored.

    FILE is a TOML file with a problem and the settings to try on it. `irsmd init` writes one for your data.
    """
    with collector_paused():
        from irsmd_dist.api.preparing import prepare_sweep
        from irsmd_dist.api.sweeps import run_sweep
        from irsmd_dist.cli.progress import progress_display
        from irsmd_dist.cli.ranking import print_ranking
        from irsmd_dist.cli.status import failure_lines
        from irsmd_dist.runtime.address import chosen_address, is_job_address
        from irsmd_dist.spec.overrides import parse_override
        from irsmd_dist.spec.sweep_file import read_sweep

    described = read_sweep(file, dict(map(parse_override, overrides)))
    folder, address = described.folder(out), chosen_address(address, described.run)
    if dry_run:
        with progress_display() as listener:
            prepared = prepare_sweep(described, folder, listener)
        for name, count in _dry_run_counts(prepared).items():
            click.echo(f"{name}: {count}")
        click.echo(f"\n{_dry_run_explanation(prepared)}", err=True)  # so that programs can read the table alone
        return 0
    kept = "kept on the cluster" if is_job_address(address) and isinstance(folder, Path) else f"in {folder}"
    go_on = f"The finished runs are {kept}. Run the same command again to go on."
    try:
        with progress_display() as listener:
            run_ids = run_sweep(described, folder, address, listener, role == OWNS_PROCESS)
    except KeyboardInterrupt:
        click.echo(f"The sweep was interrupted. {go_on}", err=True)
        raise
    except SweepError as error:
        raise SweepError(f"{error} {go_on}") from None
    results = open_results(folder)
    planned = results.runs[results.runs["run_id"].isin(run_ids)]
    for line in failure_lines(planned):
        click.echo(line, err=True)
    click.echo(f"Results are in {folder}\n")
    print_ranking(results)
    return int((planned["status"] == Status.FAILED).any())


def _dry_run_counts(prepared: "PreparedSweep") -> dict[str, str]:
    """Return what `irsmd sweep --dry-run` prints about the size of a sweep, as a text for each heading.

    It counts the problems, the choices of settings and the runs. If the sweep searches for its own settings, it gives
    the number of searches, their budget and the parameters that they tune.
    """
    from irsmd_dist.search import search_specifications

    plan = prepared.plan
    if search := plan.sweep.search:
        searches = search_specifications(plan)
        budget = f"{search.steps:,} steps" if search.steps else f"{search.seconds:g} s"
        tuned = dict.fromkeys(key for each in searches.values() for key in each.tuned)
        return {
            "Problems": f"{len(plan.cases):,}",
            "Searches": f"{len(searches):,}, of {budget} each",
            "Tuned": ", ".join(tuned) or "nothing",
        }
    points = plan.points.values()
    counts = {
        "Problems": len(plan.cases),
        "Points": len(points),
        "Points that meet Theorem 1": sum(point.guarantee.theorem1 for point in points),
        "Points that meet Theorem 2": sum(point.guarantee.theorem2 for point in points),
        "Paths": plan.sweep.run.paths,
        "Runs": len(plan.runs),
    }
    if stored := len(plan.runs) - len(prepared.missing):
        counts["Runs already stored"] = stored
    return {name: f"{count:,}" for name, count in counts.items()}


def _dry_run_explanation(prepared: "PreparedSweep") -> str:
    """Return the closing text of `irsmd sweep --dry-run`: what its counts mean, and what the real sweep would do."""
    from irsmd_dist.engine.wording import counted

    plan = prepared.plan
    if plan.sweep.search:
        meaning = "Each search chooses values of the tuned parameters, round by round, until its budget is spent."
        action = "run the search"
    else:
        meaning = "A point is one setting of the parameters, and a run is one point on one path of random samples."
        action = f"compute {counted(len(prepared.missing), 'run')}"
    if not (plan.sweep.search or prepared.missing):
        return f"{meaning}\nThe sweep is valid, and {prepared.folder} holds all its runs already."
    return f"{meaning}\nThe sweep is valid, and nothing was written. Leave out --dry-run to {action}."
